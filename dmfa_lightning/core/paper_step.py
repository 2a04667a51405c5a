"""The paper's local step (Algorithm 2 of its supplement, with the misprints corrected).

Under the posterior mode, a row takes its single most probable path. Layer by layer, each factor then gets its own
Gaussian: the marginal of the exact conditional given the mean of the layer above. This `q` is not the optimum of the
ELBO, so the bound is added up term by term.
"""

import torch
from torch import Tensor

from dmfa_lightning.core import accumulate, tails
from dmfa_lightning.core.blocks import blocks
from dmfa_lightning.core.distributions import LOG_2PI, diagonal
from dmfa_lightning.core.estimates import posterior_mode
from dmfa_lightning.core.global_step import squared_residuals
from dmfa_lightning.core.model import Layer, Model, Posterior
from dmfa_lightning.core.pairs import Network, Pairs, Scores, score
from dmfa_lightning.core.statistics import Batch, LayerStatistics, Statistics
from dmfa_lightning.core.trees import map_tensors


def paper_local_step(posterior: Posterior, model: Model, batch: Batch, floor: Tensor) -> Statistics:
    network = Network.of([posterior_mode(layer) for layer in posterior], floor, model.tail_degrees)
    factorised = tuple(layer._replace(covariance=_marginals(layer.covariance)) for layer in network.deep_layers)
    network = network._replace(deep_layers=factorised)
    sums = None
    for rows, pairs in blocks(network, batch):
        block_sums = _block(network, pairs, batch.weights[rows])
        sums = block_sums if sums is None else map_tensors(torch.add, sums, block_sums)
    assert sums is not None
    first, moments, bound = sums
    layers = (first, *accumulate.deep_layers(network, moments, correlated=False))

    size = moments.size
    for layer in network.deep_layers:
        size = size.view(layer.covariance.shape[:2])
        bound = bound + (size * _entropy(layer.covariance)).sum()
        size = size.sum(0)
    bound = bound + sum(map(_expected_log_likelihood, posterior, layers)) + _last_factors_prior(layers, moments)
    return Statistics(layers, bound, batch.weights.sum())


def _block(network: Network, pairs: Pairs, weights: Tensor) -> tuple[LayerStatistics, accumulate.FactorMoments, Tensor]:
    """A block's sums, and the terms of its bound that the statistics do not give."""
    conditional = pairs.components.conditional
    conditional = conditional._replace(covariance=_marginals(conditional.covariance))
    pairs = pairs._replace(components=pairs.components._replace(conditional=conditional))
    scores = score(pairs, network.tail_degrees)
    chosen = _best_path(pairs, scores, len(network.first.mean)) * pairs.by_slot(weights, 0)

    terms = _entropy(conditional.covariance)[..., None]
    if (degrees := network.tail_degrees) is not None:
        omega = tails.row_weight(scores.energy, pairs.components.observed, degrees)
        terms = terms + pairs.components.observed * omega.mean_log / 2 - omega.divergence(degrees / 2, degrees / 2)
    return *accumulate.first_layer(network, pairs, scores, chosen), (chosen * terms).sum()


def _best_path(pairs: Pairs, scores: Scores, components: int) -> Tensor:
    by_component = pairs.by_component(scores.log_evidence.amax(1), components, -torch.inf)
    component, subpath = accumulate.most_probable(pairs, by_component, scores.log_evidence)
    subpaths = torch.arange(scores.log_evidence.shape[1], device=subpath.device)
    in_component = pairs.by_slot(component, -1) == pairs.component[:, None, None]
    return in_component & (pairs.by_slot(subpath, -1) == subpaths[:, None])


def _marginals(covariance: Tensor) -> Tensor:
    return torch.diag_embed(diagonal(covariance))


def _entropy(covariance: Tensor) -> Tensor:
    return (diagonal(covariance)[..., :-1].log() + 1 + LOG_2PI).sum(-1) / 2


def _expected_log_likelihood(layer: Layer, statistics: LayerStatistics) -> Tensor:
    normaliser = statistics.observed * (layer.precision.mean_log - LOG_2PI)
    gaussian = (normaliser - layer.precision.mean * squared_residuals(layer, statistics)).sum() / 2
    return gaussian + statistics.size @ layer.weights.mean_log


def _last_factors_prior(layers: tuple[LayerStatistics, ...], first: accumulate.FactorMoments) -> Tensor:
    # The first layer's own `second` leaves out the rows with a gap in each column.
    second = layers[-1].second.sum((0, 1)) if len(layers) > 1 else (first.means + first.spread).sum(0)
    return -(diagonal(second)[:-1] + first.size.sum() * LOG_2PI).sum() / 2
