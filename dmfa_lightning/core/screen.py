"""A cheap upper bound on each component's evidence, which rules out most of a large mixture for any one row.

A row's *sketch* is `a = P' y`, its place along a few directions. For any `P`, a sketch is no more surprising than its
row: `r' diag(lam) r >= (P' r)' inverse(P' diag(1 / lam) P) (P' r)`. So the energy of the sketch, under the component's
marginal, is at most that of the row. It is a sum of squares with one term for each direction, and every partial sum is
a bound too. Poor directions cost time, and never accuracy.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from dmfa_lightning.core.compiled import as_array
from dmfa_lightning.core.distributions import inverse_cholesky
from dmfa_lightning.core.estimates import Estimate
from dmfa_lightning.core.pairs import Network

ORDERING_DIRECTIONS, ORDERING_BITS = 4, 8


class Screen(NamedTuple):
    """On every path of a component, a complete row's energy is at least `least + |whitener [1; a]|^2`."""

    directions: Tensor  # P  [feature, direction]
    whitener: Tensor  # [component, direction, 1 + direction]: lower triangular, but for its first column
    least: Tensor  # [component]

    @classmethod
    def of(cls, network: Network, count: int) -> "Screen":
        first, (projection, precision, _, _) = network.first, network.components
        directions = _directions(first, count)

        # All of the energy but the residuals is `x' penalty x`, which is `least + |inverse(root') (z - peak)|^2`.
        penalty = network.gram - projection @ first.mean + _under_all(network.below.energy)
        root = _inverse_roots(penalty[:, :-1, :-1])
        pull = root @ penalty[:, :-1, -1:]
        least = penalty[:, -1, -1] - pull.square().sum((1, 2)) + precision[:, 0] @ network.floor

        sketched = first.mean.mT @ directions
        loadings = root @ sketched[:, :-1]
        mean = sketched[:, -1:] - pull.mT @ loadings
        noise = (1 / precision[:, 0]) @ (directions[:, :, None] * directions[:, None]).flatten(1)
        whitener = _inverse_roots(loadings.mT @ loadings + noise.unflatten(1, (count, count)))
        return cls(directions, torch.cat([-whitener @ mean.mT, whitener], dim=-1), least)


def _inverse_roots(matrices: Tensor) -> Tensor:
    """`inverse_cholesky`, several times sooner. Only the compiled loops use a screen, so they are there to be had."""
    from dmfa_lightning.core.compiled import calls

    return torch.from_numpy(calls.inverse_cholesky(as_array(matrices)))


def _directions(first: Estimate, count: int) -> Tensor:
    """Roughly the principal axes of the components' means, in units of the noise, and the widest first."""
    weights = first.log_weight.softmax(0)
    unit = (weights @ first.log_precision / 2).exp()
    means = first.mean[..., -1]
    spread = ((means - weights @ means) * unit * weights.sqrt()[:, None]).nan_to_num(0, 0, 0)
    axes = torch.from_numpy(np.random.default_rng(0).normal(size=(len(unit), count)))
    for _ in range(3):
        axes = torch.linalg.qr(spread.T @ (spread @ axes)).Q
    return unit[:, None] * axes


def _under_all(energies: Tensor) -> Tensor:
    """A quadratic form that is below every subpath's: their parallel sum, which for a single one is itself.

    The last entry of `x` is one, so a one in the corner makes each form invertible, and only adds a constant.
    """
    corner = pad(energies.new_ones(1, 1), (energies.shape[-1] - 1, 0) * 2)
    roots = inverse_cholesky(energies + corner)
    root = inverse_cholesky((roots.mT @ roots).sum(0))
    return root.T @ root - corner


def places_on_curve(sketches: np.ndarray) -> np.ndarray:
    """[row]: its place on a Z-order curve. Rows that are near on it leave much the same components to be scored."""
    leading = np.nan_to_num(sketches[:, :ORDERING_DIRECTIONS])
    low, high = np.quantile(leading[:: 1 + len(leading) // 512], [0.01, 0.99], axis=0)
    cells = ((leading - low) / ((high - low).max() or 1)).clip(0, 1) * (2**ORDERING_BITS - 1)
    bits = np.arange(ORDERING_BITS)
    spaced = (np.arange(2**ORDERING_BITS)[:, None] >> bits & 1) @ (1 << ORDERING_DIRECTIONS * bits)
    return spaced[cells.astype(np.intp)] @ (1 << np.arange(ORDERING_DIRECTIONS)[::-1])
