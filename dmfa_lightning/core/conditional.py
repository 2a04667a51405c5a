"""Draws of a row's missing values from the fitted density, given its observed ones.

The draw follows the model: a path, with Student-t tails the row's weight `omega`, then the first layer's factors, and
at last the noise. Each is drawn from its exact conditional given the observed values and the draws before it.
"""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from dmfa_lightning.core import tails
from dmfa_lightning.core.blocks import blocks
from dmfa_lightning.core.pairs import Network, Pairs, factor_means, score
from dmfa_lightning.core.statistics import Batch


def draw_gaps(network: Network, values: Tensor, draws: int, random: np.random.Generator) -> Tensor:
    """[draw, gap], for standardised rows that all have a gap. The gaps are counted along each row in turn."""
    parts = [torch.stack(list(_draws(network, pairs, draws, random))) for _, pairs in blocks(network, Batch.of(values))]
    return torch.cat(parts, dim=1)


def _draws(network: Network, pairs: Pairs, draws: int, random: np.random.Generator) -> Iterator[Tensor]:
    assert pairs.present is not None
    first, degrees, scores = network.first, network.tail_degrees, score(pairs, network.tail_degrees)
    rows, subpaths = len(pairs.present), scores.energy.shape[1]
    cumulative = pairs.by_component(scores.log_evidence).flatten(0, 1).softmax(0).cumsum(0)  # [path, row]
    means = factor_means(pairs, scores)[..., 0]  # [component and row, subpath, factor + 1]
    gap_rows, gap_features = (pairs.present == 0).nonzero().T

    def normal(*shape: int) -> Tensor:
        return torch.from_numpy(random.normal(size=shape))

    for _ in range(draws):
        path = (cumulative[:-1] <= torch.from_numpy(random.random(rows))).sum(0)
        component = path // subpaths
        chosen = component * rows + torch.arange(rows), path % subpaths
        spread = torch.ones(rows, dtype=torch.float64)  # 1 / sqrt(omega)
        if degrees is not None:
            omega = tails.row_weight(scores.energy[chosen][:, 0], pairs.present.sum(1), degrees)
            spread = (omega.rate / torch.from_numpy(random.gamma(omega.shape.numpy()))).sqrt()
        root = torch.linalg.cholesky(pairs.components.conditional.covariance[chosen][:, :-1, :-1])
        factors = means[chosen]
        factors[:, :-1] += spread[:, None] * (root @ normal(*root.shape[:2], 1))[..., 0]
        cells = component[gap_rows], gap_features
        noise = spread[gap_rows] * normal(len(gap_rows)) / first.precision[cells].sqrt()
        yield (first.mean[cells] * factors[gap_rows]).sum(1) + noise
