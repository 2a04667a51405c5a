# The paper's scenario S2: 235 cyclic genes in ten classes of unequal size.
_target_: dmfa_lightning.datamodules.scenarios.BuiltInSource
name: s2
replicate: 0  # the seed of the simulation
