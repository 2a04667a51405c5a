"""The three exponential families of the posterior.

Each has `towards`, a step along the line between two members in their natural parameters. A step towards a factor's
optimum is a natural-gradient step of that size.
"""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor

from dmfa_lightning.core import compiled

LOG_2PI = math.log(2 * math.pi)
FEWEST_COMPILED_COEFFICIENTS = 1024  # so that small data never waits for the compiler


def inverse_cholesky(matrix: Tensor) -> Tensor:
    """The lower triangular `W` with `W' W = inverse(matrix)`.

    It is not checked, which would make a GPU wait for the host. A failure gives NaN, which the ELBO then shows.
    """
    root, failed = torch.linalg.cholesky_ex(matrix)
    identity = torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)
    inverse = torch.linalg.solve_triangular(root, identity, upper=False)
    return inverse.masked_fill(failed[..., None, None] != 0, math.nan)


def diagonal(matrix: Tensor) -> Tensor:
    return matrix.diagonal(dim1=-2, dim2=-1)


class Gamma(NamedTuple):
    shape: Tensor  # broadcasts against `rate`
    rate: Tensor

    @classmethod
    def with_shape(cls, shape: float, rate: Tensor) -> Self:
        return cls(rate.new_full((), shape), rate)

    @property
    def mean(self) -> Tensor:
        return self.shape / self.rate

    @property
    def mean_log(self) -> Tensor:
        return self.shape.digamma() - self.rate.log()

    def entropy(self) -> Tensor:
        return self.shape + self.shape.lgamma() + (1 - self.shape) * self.shape.digamma() - self.rate.log()

    def divergence(self, prior_shape: float, prior_rate: "Gamma | float") -> Tensor:
        """`E[log q(x) - log Gamma(x; prior_shape, prior_rate)]`, where the prior's rate may be random too."""
        if isinstance(prior_rate, Gamma):
            rate, log_rate = prior_rate.mean, prior_rate.mean_log
        else:
            rate = self.rate.new_full((), prior_rate)
            log_rate = rate.log()
        log_prior = prior_shape * log_rate - math.lgamma(prior_shape) + (prior_shape - 1) * self.mean_log
        return rate * self.mean - log_prior - self.entropy()

    def towards(self, target: "Gamma", step: Tensor | float) -> "Gamma":
        return Gamma(*(old + step * (new - old) for old, new in zip(self, target, strict=True)))


class Dirichlet(NamedTuple):
    concentration: Tensor  # [component]

    @property
    def mean(self) -> Tensor:
        return self.concentration / self.concentration.sum()

    @property
    def mean_log(self) -> Tensor:
        return self.concentration.digamma() - self.concentration.sum().digamma()

    def divergence(self, prior: float) -> Tensor:
        """The Kullback-Leibler divergence from the symmetric `Dirichlet(prior)`."""
        components = len(self.concentration)
        log_normaliser = self.concentration.sum().lgamma() - self.concentration.lgamma().sum()
        prior_log_normaliser = math.lgamma(components * prior) - components * math.lgamma(prior)
        return log_normaliser - prior_log_normaliser + ((self.concentration - prior) * self.mean_log).sum()

    def towards(self, target: "Dirichlet", step: Tensor | float) -> "Dirichlet":
        return Dirichlet(self.concentration + step * (target.concentration - self.concentration))


class NaturalGaussian(NamedTuple):
    """A Gaussian by its natural parameters alone: nothing is inverted until `solve`."""

    precision: Tensor  # [..., size, size]
    shift: Tensor  # [..., size]: precision @ mean

    def solve(self) -> "Gaussian":
        if self._suits_lanes():
            from dmfa_lightning.core.compiled import calls

            return Gaussian(self, *map(torch.from_numpy, calls.solve(*map(compiled.as_array, self))))
        whitener = inverse_cholesky(self.precision)
        covariance = whitener.mT @ whitener
        # Two triangular products keep digits that `covariance @ shift` loses when the precision is ill-conditioned.
        mean = (whitener * (whitener * self.shift[..., None, :]).sum(-1, keepdim=True)).sum(-2)
        return Gaussian(self, mean, covariance, 2 * diagonal(whitener).log().sum(-1))

    def _suits_lanes(self) -> bool:
        is_large = self.shift.numel() >= max(FEWEST_COMPILED_COEFFICIENTS, 32 * self.shift.shape[-1])  # fills the lanes
        return is_large and compiled.can_take(*self)


class Gaussian(NamedTuple):
    parameters: NaturalGaussian
    mean: Tensor  # [..., size]
    covariance: Tensor  # [..., size, size]
    log_determinant: Tensor  # [...], of the covariance

    @classmethod
    def independent(cls, mean: Tensor, variance: Tensor) -> Self:
        parameters = NaturalGaussian(torch.diag_embed(1 / variance), mean / variance)
        return cls(parameters, mean, torch.diag_embed(variance), variance.log().sum(-1))

    @property
    def mean_square(self) -> Tensor:
        return torch.addcmul(diagonal(self.covariance), self.mean, self.mean)

    def entropy(self) -> Tensor:
        return (self.log_determinant + self.mean.shape[-1] * (1 + LOG_2PI)) / 2

    def towards(self, target: NaturalGaussian, step: Tensor | float) -> "Gaussian":
        blended = (old.lerp(new, step) for old, new in zip(self.parameters, target, strict=True))
        return NaturalGaussian(*blended).solve()
