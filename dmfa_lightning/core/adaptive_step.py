"""The paper's global step: all factors at once along the natural gradient, by the size of Ranganath et al. (2013).

It moves the parameters that the paper lists: means and variances, shapes and rates, and concentrations. All but the
Gaussians' are natural parameters, so their natural gradient is the way to their optimum.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from dmfa_lightning.core.distributions import Dirichlet, Gamma, Gaussian, diagonal
from dmfa_lightning.core.global_step import OPTIMA, Given
from dmfa_lightning.core.model import Layer, Posterior
from dmfa_lightning.core.trees import map_tensors, pack, unpack

WARM_UP = 10  # batches that only fill the running means


class AdaptiveSize(NamedTuple):
    """The running means of Ranganath et al. (2013)."""

    gradient: Tensor
    squared_norm: Tensor
    memory: Tensor

    @classmethod
    def continued(cls, means: "AdaptiveSize | None", like: Tensor, step: int) -> "AdaptiveSize":
        """Or empty ones. A checkpoint of the first release has means of other parameters, which are of no use."""
        if means is not None and means.gradient.shape == like.shape:
            return means
        return cls(torch.zeros_like(like), like.new_zeros(()), like.new_full((), step + 1))


class Coordinates(NamedTuple):
    """What a step moves in a layer. The other Gammas keep their shape of one."""

    mean: Tensor  # [component, input, factor + 1]
    variance: Tensor
    noise_shape: Tensor  # these three [component, input], or [1, input] when the noise is shared
    noise_rate: Tensor
    precision_rate: Tensor  # this and the rest: as in `Layer`, a Gamma by its rate
    weights: Tensor
    mean_shrinkage: Tensor
    local_shrinkage: Tensor
    local_rate: Tensor
    global_shape: Tensor  # [component]
    global_shrinkage: Tensor
    global_rate: Tensor

    @classmethod
    def of(cls, layer: Layer) -> "Coordinates":
        """A Gaussian with correlations, as a start for `goal=clusters` has, becomes the nearest one without."""
        gaussian = layer.coefficients
        return cls.beside(gaussian.mean, 1 / diagonal(gaussian.parameters.precision), layer)

    @classmethod
    def beside(cls, mean: Tensor, variance: Tensor, layer: Layer) -> "Coordinates":
        """With the other factors of `layer`."""
        noise_shape, noise_rate = torch.broadcast_tensors(*layer.precision)
        return cls(
            mean,
            variance,
            noise_shape,
            noise_rate,
            layer.precision_rate.rate,
            layer.weights.concentration,
            layer.mean_shrinkage.rate,
            layer.local_shrinkage.rate,
            layer.local_rate.rate,
            layer.global_shrinkage.shape.expand_as(layer.global_shrinkage.rate),
            layer.global_shrinkage.rate,
            layer.global_rate.rate,
        )

    def as_layer(self) -> Layer:
        one = self.mean.new_ones(())
        return Layer(
            coefficients=Gaussian.independent(self.mean, self.variance),
            precision=Gamma(self.noise_shape, self.noise_rate),
            weights=Dirichlet(self.weights),
            precision_rate=Gamma(one, self.precision_rate),
            mean_shrinkage=Gamma(one, self.mean_shrinkage),
            local_shrinkage=Gamma(one, self.local_shrinkage),
            local_rate=Gamma(one, self.local_rate),
            global_shrinkage=Gamma(self.global_shape, self.global_shrinkage),
            global_rate=Gamma(one, self.global_rate),
        )


def natural_gradient(now: Coordinates, layer: Layer, given: Given) -> Coordinates:
    """With `P` the optimum's precision, that of a mean `m` is `v (shift - P m)`, and of a variance `v (1 - v P)`."""
    (precision, shift), *others = (optimum(layer, given) for optimum in OPTIMA.values())
    optima = Layer(layer.coefficients, *others)
    ratio = now.variance * diagonal(precision)
    targets = Coordinates.beside(now.mean * (1 - ratio) + now.variance * shift, now.variance * (2 - ratio), optima)
    return map_tensors(torch.sub, targets, now)


def adaptive_step(
    posterior: Posterior, given: Sequence[Given], means: AdaptiveSize | None, step: int
) -> tuple[Posterior, Tensor, AdaptiveSize]:
    """The next posterior, the size of the step to it, and the next running means."""
    now = tuple(map(Coordinates.of, posterior))
    gradients = tuple(map(natural_gradient, now, posterior, given))
    gradient = pack(gradients)
    size, means = _size(gradient, means, step)
    moved = unpack(torch.addcmul(pack(now), size, gradient), now)
    layers = (_within_bounds(*layer, size).as_layer() for layer in zip(moved, now, gradients, strict=True))
    return tuple(layers), size, means


def _size(gradient: Tensor, means: AdaptiveSize | None, step: int) -> tuple[Tensor, AdaptiveSize]:
    """`|mean g|^2 / mean |g|^2`."""
    means = AdaptiveSize.continued(means, gradient, step)
    mean_gradient = means.gradient.lerp(gradient, 1 / means.memory)
    mean_squared_norm = means.squared_norm.lerp(gradient @ gradient, 1 / means.memory)
    size = mean_gradient @ mean_gradient / mean_squared_norm * (step >= WARM_UP)
    # At a size of one the memory would stay at one for ever.
    return size, AdaptiveSize(mean_gradient, mean_squared_norm, (means.memory * (1 - size) + 1).clamp_min(2))


def _within_bounds(moved: Coordinates, now: Coordinates, gradient: Coordinates, size: Tensor) -> Coordinates:
    """A step of size `1 / vP` takes a Gaussian to its optimum. It stops there, or its variance could turn negative."""
    stride = size * (1 - gradient.variance / now.variance)
    return moved._replace(
        mean=torch.addcmul(now.mean, size / stride.clamp_min(1), gradient.mean),
        variance=torch.where(stride > 1, now.variance * size / stride, moved.variance),
    )


def grown_to(total_weight: float, layer: Layer) -> Layer:
    """A start that was made on a sample, as sure of itself as all the rows will make it.

    Otherwise every batch would pull the same way, and the first step would go all the way to one of them.
    """
    now = Coordinates.of(layer)
    growth = (total_weight / now.weights.sum()).clamp_min(1)
    grown = {name: growth * getattr(now, name) for name in ("noise_shape", "noise_rate", "weights")}
    return now._replace(variance=now.variance / growth, **grown).as_layer()
