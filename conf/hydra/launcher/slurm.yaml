# A sweep as a SLURM array, then the refit as a job of its own. Set hydra.launcher.partition, .account and .timeout_min.
defaults: [submitit_slurm, _self_]
tasks_per_node: ${trainer.devices}
nodes: ${trainer.num_nodes}
cpus_per_task: 2
max_num_timeout: 10  # how often a job that runs out of time is requeued
