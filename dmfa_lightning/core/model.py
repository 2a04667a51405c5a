"""The model, and the form of its posterior.

A layer explains its input `t` (a data row, or the factors of the layer before) by its own factors `z`:

    t = B_k z + mu_k + Normal(0, diag(1 / lam_k))    with probability weight_k

and the last layer's factors are standard normal. With `x = [z; 1]` and `w_kj = [B_kj, mu_kj]`, input `j` has mean
`w_kj' x`. The priors are written as scale mixtures, so that every factor of the posterior is conjugate.
"""

from typing import NamedTuple

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.distributions import Dirichlet, Gamma, Gaussian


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
