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
    """Of the rows of one part. Only those that its rows can tell are listed; the others keep their prior."""

    means: np.ndarray  # [row, factor]
    variance: np.ndarray  # [factor]
    loadings: np.ndarray  # [input, factor]


def probabilistic_pca(centred: np.ndarray, weights: np.ndarray, factors: int) -> Factors:
    """Tipping and Bishop's maximum."""
    rows, inputs = centred.shape
    rank = max(0, min(factors, inputs - 1, rows - 2))
    if not rank:
        return Factors(np.zeros((rows, 0)), np.zeros(0), np.zeros((inputs, 0)))
    weighted = centred * np.sqrt(weights / weights.sum())[:, None]
    singular, directions = principal_axes(weighted, rank)
    directions = directions * np.sign(directions.sum(1, keepdims=True) + 1e-9)  # the SVD leaves the sign open
    noise = max((np.square(weighted).sum() - singular @ singular) / (inputs - rank), SMALLEST_NOISE)
    total = np.maximum(singular**2, noise)
    loadings = directions.T * np.sqrt(total - noise)
    return Factors(centred @ loadings / total, noise / total, loadings)


def _with_sparse_loadings(parts: list[Factors]) -> list[Factors]:
    """Each rotated by varimax (Kaiser, 1958), which the horseshoe would take many passes to find."""
    rotated, ranks = list(parts), np.array([len(part.variance) for part in parts])
    for rank in np.unique(ranks[ranks > 0]):
        alike = np.flatnonzero(ranks == rank)  # are turned together, since there may be thousands
        for index, rotation in zip(alike, _varimax(np.stack([parts[index].loadings for index in alike])), strict=True):
            means, variance, loadings = parts[index]
            rotated[index] = Factors(means @ rotation, variance @ rotation**2, loadings @ rotation)
    return rotated


def _varimax(loadings: np.ndarray) -> np.ndarray:
    """From [part, input, factor] to rotations [part, factor, factor]."""
    transposed, rotation = loadings.mT.copy(), np.eye(loadings.shape[-1])
    for _ in range(20):
        rotated = rotation.mT @ transposed
        squares = rotated * rotated
        left, _, right = np.linalg.svd(transposed @ (rotated * (squares - squares.mean(-1, keepdims=True))).mT)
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
    means, factor_variances = np.zeros((len(inputs), factors + 1)), np.ones((len(inputs), factors + 1))
    means[:, -1], factor_variances[:, -1] = 1, 0
    members = {part: np.flatnonzero(labels == part) for part in np.unique(labels)}
    analyses = [
        probabilistic_pca(inputs[rows] - weights[rows] @ inputs[rows] / size[part], weights[rows], factors)
        for part, rows in members.items()
    ]
    for (part, rows), found in zip(members.items(), _with_sparse_loadings(analyses), strict=True):
        own, weight, rank = inputs[rows], weights[rows], len(found.variance)
        means[rows, :rank], factor_variances[rows, :rank] = found.means, found.variance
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
