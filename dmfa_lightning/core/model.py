"""The model's settings, and the form of its posterior.

A layer explains its input `t` (a data row, or the factors of the layer before) by its own factors `z`:

    t = B_k z + mu_k + Normal(0, diag(1 / lam_k))    with probability weight_k

and the last layer's factors are standard normal. With `x = [z; 1]` and `w_kj = [B_kj, mu_kj]`, input `j` has mean
`w_kj' x`. The priors are written as scale mixtures, so that every factor of the posterior is conjugate.
"""

from dataclasses import dataclass
from typing import NamedTuple

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.distributions import Dirichlet, Gamma, Gaussian
from dmfa_lightning.errors import DMFAError


@dataclass(frozen=True)
class Model:
    tail_degrees: float | None = None  # Student-t degrees of freedom; None is Gaussian
    shared_noise: bool = False  # the first layer's components share `lam`
    mean_variance: float = 2.0  # G: mu ~ Cauchy(0, sqrt(G))
    loading_scale: float = 1.0  # nu: the horseshoe's global scale
    noise_scale: float = 2.5  # A: 1 / sqrt(lam) ~ HalfCauchy(A)
    concentration: float = 1.0  # rho: the first layer's weights ~ Dirichlet(rho)
    deep_concentration: float = 1.0  # rho of the other layers

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name == "shared_noise":
                if not isinstance(value, bool):
                    raise DMFAError(f"model.{name}={value} must be true or false.")
            elif not (name == "tail_degrees" and value is None) and not _is_positive(value):
                raise DMFAError(f"model.{name}={value} must be a positive number.")

    @property
    def name(self) -> str:
        return "gaussian" if self.tail_degrees is None else "robust"

    def concentration_at(self, depth: int) -> float:
        return self.deep_concentration if depth else self.concentration

    def shares_noise_at(self, depth: int) -> bool:
        return self.shared_noise and depth == 0


def _is_positive(value: object) -> bool:
    return isinstance(value, int | float) and 0 < value < float("inf")


MODELS = {"gaussian": Model(), "robust": Model(tail_degrees=8.0, shared_noise=True)}


class Layer(NamedTuple):
    """The posterior of one layer, its factors in the order of their updates. The paper's symbols are on the right."""

    coefficients: Gaussian  # w      [component, input, factor + 1]
    precision: Gamma  # lam = 1/delta  [component, input], or [1, input] when the noise is shared
    weights: Dirichlet  # p          [component]
    precision_rate: Gamma  # 1/psi   like `precision`
    mean_shrinkage: Gamma  # 1/g     [component, input]
    local_shrinkage: Gamma  # h      [component, input, factor]
    local_rate: Gamma  # c           [component, input, factor]
    global_shrinkage: Gamma  # 1/tau [component]
    global_rate: Gamma  # 1/xi       [component]


Posterior = tuple[Layer, ...]


def architecture_of(posterior: Posterior) -> Architecture:
    shapes = [layer.coefficients.mean.shape for layer in posterior]
    return Architecture(tuple(shape[0] for shape in shapes), tuple(shape[2] - 1 for shape in shapes))
