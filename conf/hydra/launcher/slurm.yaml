# A sweep as a SLURM array, then the refit as a job of its own. See docs/many-machines.md.
# Set hydra.launcher.partition, .account, .timeout_min, .mem_gb and .gpus_per_node for your cluster.
defaults: [submitit_slurm, _self_]
tasks_per_node: ${trainer.devices}
nodes: ${trainer.num_nodes}
cpus_per_task: 2
max_num_timeout: 10  # lets submitit requeue a job that is signalled before training takes over the signals
submitit_folder: ${hydra.sweep.dir}/../slurm/%j  # the jobs' logs, under out
setup:
  - export OMP_NUM_THREADS=${hydra.launcher.cpus_per_task} SRUN_CPUS_PER_TASK=${hydra.launcher.cpus_per_task}
  - export SLURM_KILL_BAD_EXIT=1
