"""Variational inference written plainly: a row and a path at a time, with the factors of all layers in one vector.

It reads the posterior's parameters and shares no arithmetic with the package. The ELBO can be differentiated.
"""

import itertools
import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.distributions import Dirichlet, Gamma, MultivariateNormal

from dmfa_lightning.core.statistics import LayerStatistics, Statistics
from tests.core import mixture

LOG_2PI = math.log(2 * math.pi)


class Local(NamedTuple):
    """A row on one path: `q(path) q(omega | path) Normal(Z; mean, covariance / omega)`."""

    row: Tensor
    path: tuple[int, ...]
    probability: float
    weight: float  # of the row
    mean: Tensor
    covariance: Tensor
    omega: Gamma | None  # None where omega is one

    def second_moment(self):
        """`E[omega v v']`, where `v = [Z; 1]`."""
        mean = torch.cat([self.mean, number(1)[None]])
        omega = 1 if self.omega is None else self.omega.mean
        return omega * torch.outer(mean, mean) + torch.block_diag(self.covariance, number(0))


def number(value):
    return torch.as_tensor(value, dtype=torch.float64)


def gamma(shape, rate):
    return Gamma(number(shape), number(rate), validate_args=False)


def gaussian(precision, shift):
    return MultivariateNormal(torch.linalg.solve(precision, shift[..., None])[..., 0], precision_matrix=precision)


def distributions(posterior):
    """For each layer, its factors by name as `torch.distributions`."""
    return [
        {name: gamma(*factor) for name, factor in layer._asdict().items() if name not in ("coefficients", "weights")}
        | {"coefficients": gaussian(*layer.coefficients.parameters), "weights": Dirichlet(*layer.weights)}
        for layer in posterior
    ]


def mean_log(q):
    if isinstance(q, Dirichlet):
        return q.concentration.digamma() - q.concentration.sum().digamma()
    return q.concentration.digamma() - q.rate.log()


def paths(q):
    return list(itertools.product(*(range(len(layer["weights"].concentration)) for layer in q)))


def selectors(q, row):
    """For each layer, the matrices that take `v = [Z; 1]` to its input `t` and to `x = [z; 1]`; and which `t` exist."""
    sizes = [layer["coefficients"].mean.shape[-1] - 1 for layer in q]
    *factors, one = torch.eye(sum(sizes) + 1, dtype=torch.float64).split([*sizes, 1])
    inputs = [row.nan_to_num()[:, None] * one, *factors[:-1]]
    present = [(~row.isnan()).double(), *(row.new_ones(size) for size in sizes[:-1])]
    return [(t, torch.cat([z, one]), seen) for t, z, seen in zip(inputs, factors, present, strict=True)]


def log_joint(q, row, path, floor):
    """The log joint of a row, averaged over the parameters, is `constant - v' A v / 2` at `omega = 1`."""
    constant, quadratic = 0, 0
    for depth, (layer, k, (t, x, seen)) in enumerate(zip(q, path, selectors(q, row), strict=True)):
        noise = k if len(layer["precision"].rate) > 1 else 0
        precision = seen * layer["precision"].mean[noise]
        residual = t - layer["coefficients"].mean[k] @ x
        uncertainty = (precision[:, None, None] * layer["coefficients"].covariance_matrix[k]).sum(0)
        quadratic = quadratic + residual.T @ torch.diag(precision) @ residual + x.T @ uncertainty @ x
        if depth == 0:
            quadratic = quadratic + (precision @ floor) * torch.outer(x[-1], x[-1])
        constant = constant + mean_log(layer["weights"])[k] + seen @ (mean_log(layer["precision"])[noise] - LOG_2PI) / 2
    return constant - len(x[:-1]) * LOG_2PI / 2, quadratic + x[:-1].T @ x[:-1]


def omega_given(model, row, energy):
    degrees = model.tail_degrees
    return None if degrees is None else gamma((degrees + int((~row.isnan()).sum())) / 2, (degrees + energy) / 2)


def local_bound(local, model, constant, quadratic):
    """`E[log p(y, Z, omega, path) - log q(Z, omega | path)]`."""
    entropy = (torch.logdet(local.covariance) + len(local.mean) * (1 + LOG_2PI)) / 2
    bound = constant - (quadratic * local.second_moment()).sum() / 2 + entropy
    if local.omega is None:
        return bound
    prior = gamma(model.tail_degrees / 2, model.tail_degrees / 2)
    observed = int((~local.row.isnan()).sum())  # each factor's `log omega` cancels between its prior and its entropy
    return bound + observed * mean_log(local.omega) / 2 - torch.distributions.kl_divergence(local.omega, prior)


def structured_locals(posterior, model, values, weights, floor):
    """The optimal `q` of every row."""
    q, locals_ = distributions(posterior), []
    for row, weight in zip(values, weights.tolist(), strict=True):
        candidates, bounds = [], []
        for path in paths(q):
            constant, quadratic = log_joint(q, row, path, floor)
            covariance = torch.linalg.inv(quadratic[:-1, :-1])
            mean = -torch.linalg.solve(quadratic[:-1, :-1], quadratic[:-1, -1])
            omega = omega_given(model, row, quadratic[-1, -1] + mean @ quadratic[:-1, -1])
            candidates.append(Local(row, path, 1.0, weight, mean, covariance, omega))
            bounds.append(local_bound(candidates[-1], model, constant, quadratic))
        probabilities = torch.stack(bounds).softmax(0).tolist()
        locals_ += [local._replace(probability=p) for local, p in zip(candidates, probabilities, strict=True) if p > 0]
    return locals_


def paper_locals(posterior, model, values, weights, floor):
    """Algorithm 2 of the paper's supplement, corrected, line by line."""
    layers, locals_ = mixture.at_the_papers_point(posterior), []
    components = mixture.flatten(layers)
    for row, weight in zip(values, weights.tolist(), strict=True):
        seen = ~row.isnan()
        scores, energies = zip(*(_score(layers, part, model, row, floor) for part in components), strict=True)
        best = int(torch.stack(scores).argmax())
        path = components[best].path

        z, means, variances = row[seen], [], []
        for depth, (layer, k) in enumerate(zip(layers, path, strict=True)):
            kept = seen if depth == 0 else slice(None)
            b, mu, delta = (number(part[k])[kept] for part in (layer.loadings, layer.means, layer.noise))
            m, v = map(number, mixture.moments(layers[depth + 1 :], path[depth + 1 :], b.shape[1]))
            c = torch.linalg.inv(b.T @ torch.diag(1 / delta) @ b + torch.linalg.inv(v))
            z = c @ (b.T @ torch.diag(1 / delta) @ (z - mu) + torch.linalg.inv(v) @ m)
            means.append(z)
            variances.append(c.diagonal())
        omega = omega_given(model, row, energies[best])
        locals_.append(Local(row, path, 1.0, weight, torch.cat(means), torch.diag(torch.cat(variances)), omega))
    return locals_


def _score(layers, component, model, row, floor):
    """A path's log probability, less what all paths share, and the row's squared distance from it."""
    seen = ~row.isnan()
    offset, covariance = (row - number(component.mean))[seen], number(component.covariance)[seen][:, seen]
    rounding = (floor / number(layers[0].noise[component.path[0]]))[seen].sum()
    energy = offset @ torch.linalg.solve(covariance, offset) + rounding
    degrees = model.tail_degrees
    penalty = energy if degrees is None else (degrees + len(offset)) * torch.log1p(energy / degrees)
    return math.log(component.weight) - (torch.logdet(covariance) + penalty) / 2, energy


def locals_of(problem, posterior, values, weights):
    step = paper_locals if problem.inference.name == "paper" else structured_locals
    return step(posterior, problem.model, values, weights, problem.floor)


def rows_bound(q, model, locals_, floor):
    """The rows' part of the ELBO, for any `q` of theirs."""
    total = number(0)
    for local in locals_:
        bound = local_bound(local, model, *log_joint(q, local.row, local.path, floor))
        total = total + local.weight * local.probability * (bound - math.log(local.probability))
    return total


def statistics(problem, posterior, values, weights):
    q, locals_ = distributions(posterior), locals_of(problem, posterior, values, weights)
    layers = []
    for layer in q:
        k, d, x = layer["coefficients"].mean.shape
        layers.append(LayerStatistics(*map(values.new_zeros, [(k,), (k, d), (k, d, x, x), (k, d, x), (k, d)])))
    for local in locals_:
        r, moment = local.weight * local.probability, local.second_moment()
        for sums, k, (t, x, seen) in zip(layers, local.path, selectors(q, local.row), strict=True):
            sums.size[k] += r
            sums.observed[k] += r * seen
            sums.second[k] += r * seen[:, None, None] * (x @ moment @ x.T)
            sums.cross[k] += r * t @ moment @ x.T
            sums.squares[k] += r * (t @ moment @ t.T).diagonal()
        layers[0].squares[local.path[0]] += r * moment[-1, -1] * problem.floor * ~local.row.isnan()
    return Statistics(tuple(layers), rows_bound(q, problem.model, locals_, problem.floor), weights.sum())


def divergence(q, model):
    """`E[log q - log prior]` of all the parameters."""

    def log_half_gamma(x, rate):
        """`E[log Gamma(x; 1/2, rate)]`."""
        mean, log = (rate.mean, mean_log(rate)) if isinstance(rate, Gamma) else (rate, math.log(rate))
        return (log / 2 - math.lgamma(0.5) - mean_log(x) / 2 - mean * x.mean).sum()

    def log_normal(squares, precision, log_precision):
        return (log_precision - LOG_2PI - precision * squares).sum() / 2

    total = 0
    for depth, layer in enumerate(q):
        squares = layer["coefficients"].mean ** 2 + layer["coefficients"].covariance_matrix.diagonal(0, -2, -1)
        g, h, tau = layer["mean_shrinkage"], layer["local_shrinkage"], layer["global_shrinkage"]
        log_prior = (
            log_normal(squares[..., -1], g.mean / model.mean_variance, mean_log(g) - math.log(model.mean_variance))
            + log_normal(
                squares[..., :-1], h.mean * tau.mean[:, None, None], mean_log(h) + mean_log(tau)[:, None, None]
            )
            + log_half_gamma(g, 0.5)
            + log_half_gamma(h, layer["local_rate"])
            + log_half_gamma(layer["local_rate"], 1.0)
            + log_half_gamma(tau, layer["global_rate"])
            + log_half_gamma(layer["global_rate"], 1 / model.loading_scale**2)
            + log_half_gamma(layer["precision"], layer["precision_rate"])
            + log_half_gamma(layer["precision_rate"], 1 / model.noise_scale**2)
        )
        entropy = sum(factor.entropy().sum() for name, factor in layer.items() if name != "weights")
        weights = torch.distributions.kl_divergence(layer["weights"], weights_prior(layer, model, depth))
        total = total + weights - entropy - log_prior
    return total


def weights_prior(layer, model, depth):
    concentration = model.deep_concentration if depth else model.concentration
    return Dirichlet(torch.full_like(layer["weights"].concentration, concentration))
