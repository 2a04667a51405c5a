"""The global step: each factor's optimum given the statistics and the other factors. All are conjugate."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from dmfa_lightning.core.distributions import Dirichlet, Gamma, NaturalGaussian, diagonal
from dmfa_lightning.core.model import Layer
from dmfa_lightning.core.settings import Model
from dmfa_lightning.core.statistics import LayerStatistics


class Given(NamedTuple):
    """What a layer's updates hold fixed."""

    statistics: LayerStatistics
    model: Model
    depth: int
    factorised: bool = False  # one Gaussian for each loading and mean, as in the paper, and not one for each input
    mean_square: Tensor | None = None  # `E[w^2]`, if known. Three updates need it, and it reads every covariance


def squared_residuals(layer: Layer, statistics: LayerStatistics) -> Tensor:
    """`sum r E[(t_j - w_j' x)^2] = Q - 2 E[w]' T + tr(E[w w'] S)`, as [component, input]."""
    mean, covariance = layer.coefficients.mean, layer.coefficients.covariance
    if statistics.second.shape[1] == 1:
        uncertainty = (statistics.second.flatten(2) @ covariance.flatten(2).mT)[:, 0]
    else:
        uncertainty = (covariance * statistics.second).sum((-2, -1))
    explained = (mean * torch.add(_times(statistics.second, mean), statistics.cross, alpha=-2)).sum(-1)
    return (statistics.squares + explained + uncertainty).clamp_min(0)


def _times(second: Tensor, mean: Tensor) -> Tensor:
    """`S_j w_j` for every input `j`. A shared `S` takes one product for each component."""
    return mean @ second[:, 0] if second.shape[1] == 1 else (second @ mean[..., None])[..., 0]


def _mean_square(layer: Layer, given: Given) -> Tensor:
    return layer.coefficients.mean_square if given.mean_square is None else given.mean_square


def prior_precision(layer: Layer, model: Model) -> Tensor:
    """Of `w = [B, mu]`: `E[h] E[1/tau]` for a loading, and `E[1/g] / G` for the mean."""
    loadings = layer.local_shrinkage.mean * layer.global_shrinkage.mean[:, None, None]
    return torch.cat([loadings, layer.mean_shrinkage.mean[..., None] / model.mean_variance], dim=-1)


def coefficients(layer: Layer, given: Given) -> NaturalGaussian:
    """Precision `E[lam] S + prior`, and shift `E[lam] T`."""
    second, cross, noise = given.statistics.second, given.statistics.cross, layer.precision.mean
    if given.factorised:  # each entry explains what the others leave
        own = torch.diag_embed(diagonal(second))
        second, cross = own, cross - _times(second - own, layer.coefficients.mean)
    precision = noise[..., None, None] * second
    diagonal(precision).add_(prior_precision(layer, given.model))
    return NaturalGaussian(precision, noise[..., None] * cross)


def precision(layer: Layer, given: Given) -> Gamma:
    """`Gamma(1/2 + N/2, E[1/psi] + residuals / 2)`."""
    observed, residuals = given.statistics.observed, squared_residuals(layer, given.statistics)
    if given.model.shares_noise_at(given.depth):
        observed, residuals = observed.sum(0, keepdim=True), residuals.sum(0, keepdim=True)
    return Gamma((1 + observed) / 2, layer.precision_rate.mean + residuals / 2)


def weights(layer: Layer, given: Given) -> Dirichlet:
    """`Dirichlet(rho + N)`."""
    return Dirichlet(given.model.concentration_at(given.depth) + given.statistics.size)


def precision_rate(layer: Layer, given: Given) -> Gamma:
    """`Gamma(1, E[lam] + 1/A^2)`."""
    return Gamma.with_shape(1, layer.precision.mean + given.model.noise_scale**-2)


def mean_shrinkage(layer: Layer, given: Given) -> Gamma:
    """`Gamma(1, 1/2 + E[mu^2] / 2G)`."""
    return Gamma.with_shape(1, (1 + _mean_square(layer, given)[..., -1] / given.model.mean_variance) / 2)


def local_shrinkage(layer: Layer, given: Given) -> Gamma:
    """`Gamma(1, E[c] + E[B^2] E[1/tau] / 2)`."""
    scaled = _mean_square(layer, given)[..., :-1] * (layer.global_shrinkage.mean[:, None, None] / 2)
    return Gamma.with_shape(1, layer.local_rate.mean + scaled)


def local_rate(layer: Layer, given: Given) -> Gamma:
    """`Gamma(1, 1 + E[h])`."""
    return Gamma.with_shape(1, 1 + layer.local_shrinkage.mean)


def global_shrinkage(layer: Layer, given: Given) -> Gamma:
    """`Gamma((dD + 1)/2, E[1/xi] + sum E[h] E[B^2] / 2)`."""
    scaled = layer.local_shrinkage.mean * _mean_square(layer, given)[..., :-1]
    return Gamma.with_shape((scaled.shape[1:].numel() + 1) / 2, layer.global_rate.mean + scaled.sum((1, 2)) / 2)


def global_rate(layer: Layer, given: Given) -> Gamma:
    """`Gamma(1, E[1/tau] + 1/nu^2)`."""
    return Gamma.with_shape(1, layer.global_shrinkage.mean + given.model.loading_scale**-2)


OPTIMA: dict[str, Callable[[Layer, Given], Any]] = {
    optimum.__name__: optimum
    for optimum in (
        coefficients,
        precision,
        weights,
        precision_rate,
        mean_shrinkage,
        local_shrinkage,
        local_rate,
        global_shrinkage,
        global_rate,
    )
}


def update_layer(layer: Layer, given: Given, step: float = 1.0) -> Layer:
    """Move each factor in turn along its natural gradient. Unfactorised and at `step = 1`, it is coordinate ascent."""
    for name, optimum in OPTIMA.items():
        factor = optimum(layer, given)
        if step < 1:
            factor = getattr(layer, name).towards(factor, step)
        elif isinstance(factor, NaturalGaussian):
            factor = factor.solve()
        layer = layer._replace(**{name: factor})
        if name == "coefficients":
            given = given._replace(mean_square=factor.mean_square)
    return layer
