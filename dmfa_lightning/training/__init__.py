"""One run under Lightning: the module, its ranks, checkpoints, logging and the final pass."""
