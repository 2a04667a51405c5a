#!/bin/bash
# A sweep as a job array, then the winner's refit as a job of its own. Activate the environment that has dmfa, then:
#
#   sbatch --partition=NAME --account=NAME --time=8:00:00 launch/sweep.sbatch \
#       data=porto arch=10x5-10x2,10x8-5x3,20x5-5x2 out=runs/porto hydra.launcher.timeout_min=30
#
# This small job prepares the data, submits the others to its own partition and account, and waits for them, so nothing
# runs on the login node. Their size is set by trainer.devices, trainer.num_nodes and the hydra.launcher keys:
# timeout_min, gpus_per_node, cpus_per_task, mem_gb, partition and account.

#SBATCH --job-name=dmfa-sweep
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=8:00:00
# Two minutes before the time limit, the sweep requeues itself, and then skips the candidates that have finished.
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

export OMP_NUM_THREADS=$SLURM_CPUS_PER_TASK

# The jobs that this one submits inherit its variables, and srun would take these as their requests.
unset "${!SLURM_MEM_@}" "${!SLURM_CPU_BIND@}" "${!SLURM_GPUS@}" SLURM_CPUS_PER_TASK SLURM_TRES_PER_TASK \
    SLURM_NTASKS SLURM_NPROCS SLURM_NTASKS_PER_NODE

exec dmfa train -m hydra/launcher=slurm \
    hydra.launcher.partition="$SLURM_JOB_PARTITION" hydra.launcher.account="${SLURM_JOB_ACCOUNT:-null}" "$@"
