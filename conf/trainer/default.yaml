accelerator: auto  # CUDA where there is one, otherwise the CPU
devices: 1  # ranks on each node
num_nodes: 1
max_steps: 5000  # training stops sooner if it converges
checkpoint_seconds: 60
