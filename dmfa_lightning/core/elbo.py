"""The ELBO: the rows' bound, less the divergence of the posterior from the prior. Every constant is kept."""

import math

from torch import Tensor

from dmfa_lightning.core.distributions import LOG_2PI
from dmfa_lightning.core.global_step import prior_precision
from dmfa_lightning.core.model import Layer, Posterior
from dmfa_lightning.core.settings import Model


def divergences(posterior: Posterior, model: Model) -> dict[str, Tensor]:
    """`E[log q - log prior]` of the weights, the noise, and the loadings with the means, each with its scales."""
    layers = [_layer_divergences(layer, model, depth) for depth, layer in enumerate(posterior)]
    return {name: sum((layer[name] for layer in layers[1:]), layers[0][name]) for name in layers[0]}


def _layer_divergences(layer: Layer, model: Model, depth: int) -> dict[str, Tensor]:
    noise = (
        layer.precision.divergence(0.5, layer.precision_rate)
        + layer.precision_rate.divergence(0.5, model.noise_scale**-2)
    ).sum()
    scales = (
        layer.mean_shrinkage.divergence(0.5, 0.5).sum()
        + layer.local_shrinkage.divergence(0.5, layer.local_rate).sum()
        + layer.local_rate.divergence(0.5, 1.0).sum()
        + layer.global_shrinkage.divergence(0.5, layer.global_rate).sum()
        + layer.global_rate.divergence(0.5, model.loading_scale**-2).sum()
    )
    return {
        "weights": layer.weights.divergence(model.concentration_at(depth)),
        "noise": noise,
        "coefficients": scales - _coefficients_log_prior(layer, model) - layer.coefficients.entropy().sum(),
    }


def _coefficients_log_prior(layer: Layer, model: Model) -> Tensor:
    """`B ~ Normal(0, tau / h)` and `mu ~ Normal(0, G g)`."""
    loadings = layer.local_shrinkage.mean_log + layer.global_shrinkage.mean_log[:, None, None]
    means = layer.mean_shrinkage.mean_log - math.log(model.mean_variance)
    energy = prior_precision(layer, model) * layer.coefficients.mean_square
    return (loadings.sum() + means.sum() - (energy + LOG_2PI).sum()) / 2
