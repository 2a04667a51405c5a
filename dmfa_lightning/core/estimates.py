"""What the local step needs to know of a layer: expectations for the ELBO, or point values for a density."""

from typing import NamedTuple

import torch
from torch import Tensor

from dmfa_lightning.core.distributions import LOG_2PI
from dmfa_lightning.core.model import Layer


class Estimate(NamedTuple):
    log_weight: Tensor  # [component]
    precision: Tensor  # lam      [component, input]
    log_precision: Tensor  #      [component, input]
    mean: Tensor  # E[w]          [component, input, factor + 1]
    covariance: Tensor | None  # Cov[w]  [component, input, factor + 1, factor + 1]; None for a point value

    def projection(self) -> Tensor:
        """`V' = E[W]' diag(lam)`, as [component, factor + 1, input]."""
        return self.mean.mT.clone(memory_format=torch.contiguous_format).mul_(self.precision[:, None])

    def gram(self, projection: Tensor) -> Tensor:
        """`G = sum_j lam_j E[w_j w_j']`, as [component, factor + 1, factor + 1]."""
        gram = projection @ self.mean
        if self.covariance is None:
            return gram
        return gram + (self.precision[:, None] @ self.covariance.flatten(2)).view_as(gram)

    def gram_by_input(self) -> Tensor:
        """The terms of `gram`, for rows that lack some of them."""
        second = self.mean[..., :, None] * self.mean[..., None, :]
        return self.precision[..., None, None] * (second if self.covariance is None else second + self.covariance)

    def log_normaliser(self) -> Tensor:
        """`c`, as [component]."""
        return self.log_weight + self.log_normaliser_by_input().sum(-1)

    def log_normaliser_by_input(self) -> Tensor:
        return (self.log_precision - LOG_2PI) / 2


def expectations(layer: Layer) -> Estimate:
    """For the ELBO. With these, a row's evidence is a bound and not a density."""
    mean, shape = layer.coefficients.mean, layer.coefficients.mean.shape[:2]
    precision, log_precision = layer.precision.mean.expand(shape), layer.precision.mean_log.expand(shape)
    return Estimate(layer.weights.mean_log, precision, log_precision, mean, layer.coefficients.covariance)


def posterior_mean(layer: Layer) -> Estimate:
    """The parameters of the fitted density."""
    return _point(layer, layer.weights.mean, layer.precision.mean)


def _point(layer: Layer, weights: Tensor, precision: Tensor) -> Estimate:
    precision = precision.expand(layer.coefficients.mean.shape[:2])
    return Estimate(weights.log(), precision, precision.log(), layer.coefficients.mean, None)
