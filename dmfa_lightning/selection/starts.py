"""From a partition of the rows to a posterior: a factor model in each part, then the same on the pooled factors."""

from typing import NamedTuple

import numpy as np
import torch

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.distributions import Dirichlet, Gamma, NaturalGaussian
from dmfa_lightning.core.global_step import Given, update_layer
from dmfa_lightning.core.inference import Problem
from dmfa_lightning.core.model import Layer, Posterior
from dmfa_lightning.core.statistics import LayerStatistics
from dmfa_lightning.selection.partitions import SET_ASIDE, k_means, principal_axes, without_small_parts
from dmfa_lightning.selection.sample import Sample

SMALLEST_NOISE = 1e-4


class Factors(NamedTuple):
    """Of the rows of one part."""

    means: np.ndarray  # [row, factor]
    variance: np.ndarray  # [factor]


def probabilistic_pca(centred: np.ndarray, weights: np.ndarray, factors: int) -> Factors:
    """Tipping and Bishop's maximum. Factors beyond what the rows can tell keep their prior."""
    rows, inputs = centred.shape
    rank = max(0, min(factors, inputs - 1, rows - 2))
    means, variance = np.zeros((rows, factors)), np.ones(factors)
    if rank:
        weighted = centred * np.sqrt(weights / weights.sum())[:, None]
        singular, directions = principal_axes(weighted, rank)
        directions = directions * np.sign(directions.sum(1, keepdims=True) + 1e-9)  # the SVD leaves the sign open
        noise = max((np.square(weighted).sum() - singular @ singular) / (inputs - rank), SMALLEST_NOISE)
        total = np.maximum(singular**2, noise)
        means[:, :rank] = centred @ directions.T * (np.sqrt(total - noise) / total)
        variance[:rank] = noise / total
        rotation = _varimax(directions.T * np.sqrt(total - noise))
        means[:, :rank], variance[:rank] = means[:, :rank] @ rotation, variance[:rank] @ rotation**2
    return Factors(means, variance)


def _varimax(loadings: np.ndarray) -> np.ndarray:
    """The rotation to sparse loadings (Kaiser, 1958). The horseshoe would take many passes to find it."""
    rotation = np.eye(loadings.shape[1])
    for _ in range(20):
        rotated = loadings @ rotation
        squares = rotated * rotated
        left, _, right = np.linalg.svd(loadings.T @ (rotated * (squares - squares.mean(0))))
        rotation = left @ right
    return rotation


def start_from(
    sample: Sample, labels: np.ndarray, architecture: Architecture, problem: Problem, seed: int
) -> Posterior:
    """`labels` partitions the sample for the first layer; deeper layers are partitioned by k-means."""
    inputs, weights = sample.filled(), sample.weights
    variances = np.broadcast_to(problem.floor.numpy(), inputs.shape)
    layers = []
    for depth, (components, factors) in enumerate(zip(architecture.components, architecture.factors, strict=True)):
        if depth:
            labels = _deep_partition(inputs, components, seed)
        kept = labels != SET_ASIDE
        weights = weights[kept] * (problem.total_weight / weights[kept].sum())
        statistics, inputs, variances = _analyse_parts(
            inputs[kept], variances[kept], weights, labels[kept], components, factors
        )
        layers.append(_settle(Given(statistics, problem.model, depth)))
    return tuple(layers)


def _deep_partition(factors: np.ndarray, parts: int, seed: int) -> np.ndarray:
    return without_small_parts(lambda pieces: k_means(factors, pieces, seed, tries=1), parts, len(factors))


def _analyse_parts(
    inputs: np.ndarray,
    variances: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    components: int,
    factors: int,
) -> tuple[LayerStatistics, np.ndarray, np.ndarray]:
    """A layer's statistics, and the means and variances of its factors [row, factor]."""
    size = np.bincount(labels, weights, minlength=components)
    second = np.zeros((components, 1, factors + 1, factors + 1))
    cross = np.zeros((components, inputs.shape[1], factors + 1))
    squares = np.zeros((components, inputs.shape[1]))
    means, factor_variances = np.ones((len(inputs), factors + 1)), np.zeros((len(inputs), factors + 1))
    for part in np.unique(labels):
        rows = labels == part
        own, weight = inputs[rows], weights[rows]
        centred = own - weight @ own / size[part]
        means[rows, :-1], factor_variances[rows, :-1] = probabilistic_pca(centred, weight, factors)
        weighted = weight[:, None] * means[rows]
        second[part] = weighted.T @ means[rows] + np.diag(weight @ factor_variances[rows])
        cross[part] = own.T @ weighted
        squares[part] = weight @ (own**2 + variances[rows])
    statistics = LayerStatistics(*map(torch.from_numpy, (size, size[:, None], second, cross, squares)))
    return statistics, means[:, :-1], factor_variances[:, :-1]


def _settle(given: Given) -> Layer:
    """The posterior that these statistics lead to, from one whose scales are all one."""
    components, inputs, size = given.statistics.cross.shape
    ones = given.statistics.cross.new_ones

    def unit(*shape: int) -> Gamma:
        return Gamma.with_shape(1, ones(shape))

    noise = unit(1 if given.model.shares_noise_at(given.depth) else components, inputs)
    by_loading = unit(components, inputs, size - 1)
    layer = Layer(
        coefficients=NaturalGaussian(torch.diag(ones(size)), ones(size)).solve(),  # replaced before it is read
        precision=noise._replace(rate=noise.rate / 100),  # trust the data until the residuals are known
        weights=Dirichlet(ones(components)),
        precision_rate=noise._replace(rate=noise.rate * 100),
        mean_shrinkage=unit(components, inputs),
        local_shrinkage=by_loading,
        local_rate=by_loading,
        global_shrinkage=unit(components),
        global_rate=unit(components),
    )
    return update_layer(update_layer(layer, given), given)
