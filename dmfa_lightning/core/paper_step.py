"""The paper's local step (Algorithm 2 of its supplement, with the misprints corrected).

Under point values, a row takes its single most probable path. Layer by layer, each factor then gets its own
Gaussian: the marginal of the exact conditional given the mean of the layer above. This `q` is not the optimum of the
ELBO, so the bound is added up term by term.
"""

import torch
from torch import Tensor

from dmfa_lightning.core import accumulate, tails
from dmfa_lightning.core.blocks import blocks
from dmfa_lightning.core.distributions import LOG_2PI, diagonal
from dmfa_lightning.core.estimates import Estimate, posterior_mean
from dmfa_lightning.core.global_step import squared_residuals
from dmfa_lightning.core.model import Layer, Posterior
from dmfa_lightning.core.pairs import Network, Pairs, score
from dmfa_lightning.core.settings import Model
from dmfa_lightning.core.statistics import Batch, LayerStatistics, Statistics
from dmfa_lightning.core.trees import add_trees


def paper_local_step(posterior: Posterior, model: Model, batch: Batch, floor: Tensor) -> Statistics:
    network = Network.of([_point_values(layer) for layer in posterior], floor, model.tail_degrees)
    factorised = tuple(layer._replace(covariance=_marginals(layer.covariance)) for layer in network.deep_layers)
    network = network._replace(deep_layers=factorised)
    sums = (_block(network, pairs, batch, rows) for rows, pairs in blocks(network, batch))
    first, moments, bound = add_trees(sums)
    layers = (first, *accumulate.deep_layers(network, moments, correlated=False))

    size = moments.size
    for layer in network.deep_layers:
        size = size.view(layer.covariance.shape[:2])
        bound = bound + (size * _entropy(layer.covariance)).sum()
        size = size.sum(0)
    bound = bound + sum(map(_expected_log_likelihood, posterior, layers)) + _last_factors_prior(layers, moments)
    return Statistics(layers, bound, batch.weights.sum())


def _point_values(layer: Layer) -> Estimate:
    """The mode of each noise variance, and the mean of the rest: a Dirichlet with an emptying component has no mode."""
    means = posterior_mean(layer)
    precision = means.precision + 1 / layer.precision.rate
    return means._replace(precision=precision, log_precision=precision.log())


def _block(
    network: Network, pairs: Pairs, batch: Batch, rows: slice
) -> tuple[LayerStatistics, accumulate.FactorMoments, Tensor]:
    """A block's sums, and the terms of its bound that the statistics do not give."""
    conditional = pairs.components.conditional
    conditional = conditional._replace(covariance=_marginals(conditional.covariance))
    pairs = pairs._replace(components=pairs.components._replace(conditional=conditional))
    scores = score(pairs, network.tail_degrees)
    log_evidence = pairs.by_component(scores.log_evidence)
    if batch.groups:
        log_evidence = batch.groups.restrict(log_evidence, rows)
    chosen = _best_path(log_evidence) * batch.weights[rows]

    terms = _entropy(conditional.covariance)[..., None]
    if (degrees := network.tail_degrees) is not None:
        omega = tails.row_weight(scores.energy, pairs.components.observed, degrees)
        terms = terms + pairs.components.observed * omega.mean_log / 2 - omega.divergence(degrees / 2, degrees / 2)
    sums = accumulate.sum_pairs(network, pairs, scores, chosen)
    return *accumulate.first_layer(sums, pairs.present), (pairs.by_group(chosen) * terms).sum()


def _best_path(log_evidence: Tensor) -> Tensor:
    """Mark it for each row, in [component, subpath, row]."""
    by_path = log_evidence.flatten(0, 1)
    paths = torch.arange(len(by_path), device=by_path.device)
    return (paths[:, None] == by_path.max(0).indices).view(log_evidence.shape)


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
