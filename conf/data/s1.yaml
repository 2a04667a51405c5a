# The paper's scenario S1: five sparse Gaussians in 15 features, beside 15 of noise.
_target_: dmfa_lightning.datamodules.scenarios.BuiltInSource
name: s1
replicate: 0  # the seed of the simulation
