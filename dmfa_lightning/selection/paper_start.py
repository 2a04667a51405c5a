"""The paper's start (B.1 of its supplement): layer by layer, k-means and then a sparse PCA in each part."""

from typing import NamedTuple

import numpy as np
import torch

from dmfa_lightning.core.adaptive_step import Coordinates
from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.model import Layer, Posterior
from dmfa_lightning.core.scaling import SMALLEST_FLOOR
from dmfa_lightning.core.settings import Model
from dmfa_lightning.selection.partitions import k_means, leading_svd
from dmfa_lightning.selection.sample import Sample

LOADING_VARIANCE = 0.001
L1_PENALTY, RIDGE = 1.0, 0.01  # the paper names none; these are scikit-learn's
SWEEPS = 20


class NaiveFit(NamedTuple):
    """Of one layer. Its sums of squares run over all the rows, each against its own part."""

    size: np.ndarray  # [component]
    coefficients: np.ndarray  # [component, input, factor + 1]
    spread: np.ndarray  # the squares about the means  [input]
    residuals: np.ndarray  # the squares that the factors leave  [input]
    scores: np.ndarray  # [row, factor]


class PaperStarts:
    """Architectures that begin with the same layers share their naive fits."""

    def __init__(self, sample: Sample, seed: int) -> None:
        self.sample, self.seed = sample, seed
        self._fits: dict[Architecture, NaiveFit] = {}
        self._parts: dict[tuple[Architecture, int], np.ndarray] = {}

    def posterior(self, architecture: Architecture, model: Model) -> Posterior:
        inputs, floor, layers = self.sample.filled(), self.sample.scaling.floor.numpy(), []
        above = Architecture((), ())
        for depth, (components, factors) in enumerate(zip(architecture.components, architecture.factors, strict=True)):
            own = Architecture((*above.components, components), (*above.factors, factors))
            if (above, components) not in self._parts:
                self._parts[above, components] = k_means(inputs, components, self.seed, tries=3 if depth else 10)
            if own not in self._fits:
                labels = self._parts[above, components]
                self._fits[own] = _naive_fit(inputs, self.sample.weights, floor, labels, components, factors)
            layers.append(_starting_values(self._fits[own], model, depth))
            above, inputs, floor = own, self._fits[own].scores, np.array(SMALLEST_FLOOR)
        return tuple(layers)


def _naive_fit(
    inputs: np.ndarray, weights: np.ndarray, floor: np.ndarray, labels: np.ndarray, components: int, factors: int
) -> NaiveFit:
    size = np.bincount(labels, weights, minlength=components)
    coefficients, scores = np.zeros((components, inputs.shape[1], factors + 1)), np.zeros((len(inputs), factors))
    spread = residuals = floor * weights.sum()
    for part in np.unique(labels):
        rows = labels == part
        mean = weights[rows] @ inputs[rows] / size[part]
        centred = inputs[rows] - mean
        loadings, scores[rows] = _factors(centred, factors)
        coefficients[part] = np.c_[loadings, mean]
        spread = spread + weights[rows] @ centred**2
        residuals = residuals + weights[rows] @ (centred - scores[rows] @ loadings.T) ** 2
    return NaiveFit(size, coefficients, spread, residuals, scores)


def sparse_pca(centred: np.ndarray, rank: int) -> np.ndarray:
    """The directions [rank, input] of the `V` that minimises `|X - U V|^2 / 2 + |V|_1`, for columns `|U| <= 1`.

    scikit-learn's `SparsePCA` solves this too, but a search makes hundreds of calls, and would do little else.
    """
    left, singular, right = leading_svd(centred, rank)
    scores, loadings = left.T.copy(), singular[:, None] * right
    for _ in range(SWEEPS):
        gram, cross = scores @ scores.T, scores @ centred
        for r in np.flatnonzero(gram.diagonal()):
            free = cross[r] - gram[r] @ loadings + gram[r, r] * loadings[r]
            loadings[r] = (free - np.minimum(np.maximum(free, -L1_PENALTY), L1_PENALTY)) / gram[r, r]
        gram, cross = loadings @ loadings.T, loadings @ centred.T
        for r in np.flatnonzero(gram.diagonal()):
            free = scores[r] + (cross[r] - gram[r] @ scores) / gram[r, r]
            scores[r] = free / max(1, (free @ free) ** 0.5)
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    signs = np.where(loadings.sum(1, keepdims=True) < 0, -1, 1)  # the SVD leaves them open
    return signs * loadings / np.where(lengths > 0, lengths, 1)


def _factors(centred: np.ndarray, factors: int) -> tuple[np.ndarray, np.ndarray]:
    """Loadings [input, factor], and scores [row, factor] of unit variance."""
    rank = max(0, min(factors, len(centred) - 2))
    loadings, scores = np.zeros((centred.shape[1], factors)), np.zeros((len(centred), factors))
    if rank:
        directions = sparse_pca(centred, rank)
        loadings[:, :rank] = directions.T
        scores[:, :rank] = centred @ np.linalg.solve(directions @ directions.T + RIDGE * np.eye(rank), directions).T
    spread = scores.std(0)
    return loadings * spread, scores / np.where(spread > 0, spread, 1)


def _starting_values(fit: NaiveFit, model: Model, depth: int) -> Layer:
    """The supplement's. A component's noise gets the residuals of all the rows, so the smallest start the widest."""
    loadings, means, rows = fit.coefficients[..., :-1], fit.coefficients[..., -1], fit.size.sum()
    variance = np.full(fit.coefficients.shape, LOADING_VARIANCE)
    variance[..., -1] = fit.spread / rows**2
    observed = np.array([[rows]]) if model.shares_noise_at(depth) else fit.size[:, None]
    by_noise, by_component = np.ones((len(observed), means.shape[1])), np.ones(len(means))
    count = max(loadings[0].size, 1)
    values = {
        "mean": fit.coefficients,
        "variance": variance,
        "noise_shape": by_noise * (observed + 1) / 2,
        "noise_rate": by_noise * fit.residuals / 2,
        "precision_rate": by_noise * rows / fit.residuals + model.noise_scale**-2,
        "weights": np.where(fit.size > 0, fit.size, model.concentration_at(depth)),
        "mean_shrinkage": (1 + means**2 / model.mean_variance) / 2,
        "local_shrinkage": (1 + (loadings / model.loading_scale) ** 2) / 2,
        "local_rate": np.ones(loadings.shape),
        "global_shape": by_component * count / 2,
        "global_shrinkage": by_component * 1.5 / model.loading_scale**2,
        "global_rate": by_component * (count + 2 + model.loading_scale**-2),
    }
    return Coordinates(**{name: torch.tensor(value) for name, value in values.items()}).as_layer()
