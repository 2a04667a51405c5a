#!/bin/bash
# One node, with a rank for each of its GPUs. Activate the environment that has dmfa, then:
#
#   sbatch --partition=NAME --account=NAME --time=2:00:00 launch/node.sbatch experiment=porto out=runs/porto
#
# An option before the script's name overrides the #SBATCH line below. What follows the name goes to `dmfa train`.

#SBATCH --job-name=dmfa
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=8
#SBATCH --mem=16G
#SBATCH --time=1:00:00
# Two minutes before the time limit, the run saves a checkpoint and requeues itself.
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

export OMP_NUM_THREADS=$SLURM_CPUS_PER_TASK  # shared out among the ranks

# exec, so that the signal reaches the run and not this shell.
exec dmfa train trainer.devices="${SLURM_GPUS_ON_NODE:-1}" "$@"
