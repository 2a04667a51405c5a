# Keys are declared, with their types, defaults and help, in dmfa_lightning/training/keys.py and core/settings.py.
# The files of a group hold only what differs from those. `dmfa train --help` lists them all.
defaults:
  - declared_keys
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

hydra:
  output_subdir: null
  job:
    name: dmfa
    chdir: false
