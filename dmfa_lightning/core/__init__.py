"""The mathematics, as torch functions on typed tensors. No Lightning, Hydra, W&B or files."""
