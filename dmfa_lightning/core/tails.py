"""From a path's energy `m` to its log evidence, for Gaussian and for Student-t tails.

With Student-t tails a weight `omega ~ Gamma(v/2, v/2)` for each row scales every precision on its path. Given the path,
its posterior is `Gamma((v + d)/2, (v + m)/2)`, where `d` counts the row's observed features.
"""

import math

import torch
from torch import Tensor

from dmfa_lightning.core.distributions import Gamma


def log_evidence(log_scale: Tensor, energy: Tensor, observed: Tensor, degrees: float | None) -> Tensor:
    if degrees is None:
        return torch.add(log_scale, energy, alpha=-0.5)
    shape = (degrees + observed) / 2
    log_normaliser = (
        shape.lgamma() - math.lgamma(degrees / 2) + degrees / 2 * math.log(degrees) + observed / 2 * math.log(2)
    )
    return torch.addcmul(log_scale + log_normaliser, -shape, (degrees + energy).log())


def row_weight(energy: Tensor, observed: Tensor, degrees: float) -> Gamma:
    """The posterior of `omega`."""
    return Gamma((degrees + observed) / 2, (degrees + energy) / 2)
