defaults:
  - _self_
  - data: digits
  - model: auto
  - inference: structured
  - trainer: default
  - logger: wandb
  - experiment: null
  - override hydra/launcher: joblib
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

arch: auto  # KxD for each layer, as in 10x5-10x2; or auto; or grid, the paper's exhaustive sweep
clusters: auto  # with arch=auto or grid: the first layer's K; or auto; or overfitted, the paper's way
standardize: true  # centre each feature and scale it to unit variance
seed: 0
out: null  # the output folder; by default a new dated one under runs/

sweep:
  steps: 250  # of each short run
  halving: false  # after a fifth of the steps, go on with only the best quarter
  refit: true  # fit the winner to convergence, in best/

hydra:
  output_subdir: null
  job:
    name: dmfa
    chdir: false
