"""The paper's start (B.1 of its supplement): layer by layer, k-means and then a sparse PCA in each part."""

import warnings

import numpy as np
import torch
from sklearn.decomposition import SparsePCA
from torch import Tensor

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.distributions import Dirichlet, Gamma, Gaussian
from dmfa_lightning.core.inference import Problem
from dmfa_lightning.core.model import Layer, Posterior
from dmfa_lightning.selection.partitions import k_means
from dmfa_lightning.selection.sample import Sample

LOADING_VARIANCE = 0.001


def published_start(
    sample: Sample, labels: np.ndarray, architecture: Architecture, problem: Problem, seed: int
) -> Posterior:
    """`labels` partitions the sample for the first layer."""
    inputs, floor, layers = sample.filled(), problem.floor.numpy(), []
    weights = sample.weights * (problem.total_weight / sample.weights.sum())
    for depth, (components, factors) in enumerate(zip(architecture.components, architecture.factors, strict=True)):
        if depth:
            labels, floor = k_means(inputs, components, seed, tries=1), np.array(1e-6)
        size = np.bincount(labels, weights, minlength=components)
        coefficients = np.zeros((components, inputs.shape[1], factors + 1))
        spread, noise = np.ones((2, components, inputs.shape[1]))
        scores = np.zeros((len(inputs), factors))
        for part in np.unique(labels):
            rows = labels == part
            share = weights[rows] / size[part]
            coefficients[part, :, -1] = share @ inputs[rows]
            centred = inputs[rows] - coefficients[part, :, -1]
            coefficients[part, :, :-1], scores[rows] = _sparse_pca(centred, factors)
            spread[part] = share @ centred**2 + floor
            noise[part] = share @ (centred - scores[rows] @ coefficients[part, :, :-1].T) ** 2 + floor
        layers.append(_layer(*map(torch.from_numpy, (size, coefficients, spread, noise)), problem, depth))
        inputs = scores
    return tuple(layers)


def _sparse_pca(centred: np.ndarray, factors: int) -> tuple[np.ndarray, np.ndarray]:
    """Loadings [input, factor], and scores [row, factor] of unit variance."""
    rank = max(0, min(factors, len(centred) - 2))
    loadings, scores = np.zeros((centred.shape[1], factors)), np.zeros((len(centred), factors))
    if rank:
        with warnings.catch_warnings(action="ignore"):  # a start need not converge
            analysis = SparsePCA(rank, max_iter=5, method="cd", random_state=0).fit(centred)
        loadings[:, :rank], scores[:, :rank] = analysis.components_.T, analysis.transform(centred)
    spread = scores.std(0)
    return loadings * spread, scores / np.where(spread > 0, spread, 1)


def _layer(size: Tensor, coefficients: Tensor, spread: Tensor, noise: Tensor, problem: Problem, depth: int) -> Layer:
    """The supplement's starting values."""
    model, rows = problem.model, size.clamp_min(1)[:, None]
    loadings, means = coefficients[..., :-1], coefficients[..., -1]
    variance = torch.cat([torch.full_like(loadings, LOADING_VARIANCE), (spread / rows)[..., None]], -1)
    if model.shares_noise_at(depth):
        rows, noise = rows.sum(0, keepdim=True), (rows * noise).sum(0, keepdim=True) / rows.sum()
    count, by_component = max(loadings[0].numel(), 1), torch.ones_like(size)
    return Layer(
        coefficients=Gaussian.independent(coefficients, variance),
        precision=Gamma((rows + 1) / 2, rows * noise / 2),
        weights=Dirichlet(size + model.concentration_at(depth)),
        precision_rate=Gamma.with_shape(1, 1 / noise + model.noise_scale**-2),
        mean_shrinkage=Gamma.with_shape(1, (1 + means**2 / model.mean_variance) / 2),
        local_shrinkage=Gamma.with_shape(1, (1 + (loadings / model.loading_scale) ** 2) / 2),
        local_rate=Gamma.with_shape(1, torch.ones_like(loadings)),
        global_shrinkage=Gamma.with_shape(count / 2, by_component * 1.5 / model.loading_scale**2),
        global_rate=Gamma.with_shape(1, by_component * (count + 2 + model.loading_scale**-2)),
    )
