#!/bin/bash
# Several nodes, with a task for each rank. Activate the environment that has dmfa, then:
#
#   sbatch --partition=NAME --account=NAME --time=2:00:00 --nodes=4 launch/nodes.sbatch experiment=porto out=runs/porto
#
# An option before the script's name overrides the #SBATCH line below. What follows the name goes to `dmfa train`.
# Keep --ntasks-per-node equal to --gpus-per-node. Without GPUs, remove that line and use one task for each node.

#SBATCH --job-name=dmfa
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=2
#SBATCH --mem=16G
#SBATCH --time=1:00:00
# Two minutes before the time limit, the run saves a checkpoint and requeues itself.
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

export OMP_NUM_THREADS=$SLURM_CPUS_PER_TASK

# If a rank fails before the ranks have met, only srun can end the others.
srun --kill-on-bad-exit=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    dmfa train trainer.devices="$SLURM_NTASKS_PER_NODE" trainer.num_nodes="$SLURM_JOB_NUM_NODES" "$@"
