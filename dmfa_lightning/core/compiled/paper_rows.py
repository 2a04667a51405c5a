"""The paper's local step for complete rows under the Gaussian model: `core/paper_step.py`, as loops."""

import math
from typing import NamedTuple

import numpy as np

from dmfa_lightning.core.compiled.arithmetic import kernel


class Prior(NamedTuple):
    """Of a layer's factors, on each subpath below it."""

    log_weight: np.ndarray  # [subpath]
    mean: np.ndarray  # [subpath, factor]
    covariance: np.ndarray  # [subpath, factor, factor]


class Conditionals(NamedTuple):
    """Of a layer's factors: given its input `t`, their mean is `covariance (B' diag(lam) (t - mu) + shift)`."""

    coefficients: np.ndarray  # [B, mu]  [component, input, factor + 1]
    precision: np.ndarray  # lam  [component, input]
    shift: np.ndarray  # [subpath, factor]
    covariance: np.ndarray  # [component, subpath, factor, factor]
    log_scale: np.ndarray  # what a path's log probability has for every row  [component, subpath]


class Inputs(NamedTuple):
    """The rows as a layer sees them."""

    mean: np.ndarray  # [row, input]
    variance: np.ndarray  # [row, input]
    weight: np.ndarray  # [row]
    path: np.ndarray  # from this layer down  [row]


class Sums(NamedTuple):
    """As `LayerStatistics`. The last entry of `second` is the size."""

    second: np.ndarray  # [component, factor + 1, factor + 1]
    cross: np.ndarray  # [component, input, factor + 1]
    squares: np.ndarray  # [component, input]


@kernel
def standard_normal(factors: int) -> Prior:
    covariance = np.zeros((1, factors, factors))
    for a in range(factors):
        covariance[0, a, a] = 1
    return Prior(np.zeros(1), np.zeros((1, factors)), covariance)


@kernel
def conditionals(coefficients: np.ndarray, precision: np.ndarray, log_weight: np.ndarray, below: Prior) -> Conditionals:
    components, inputs = precision.shape
    subpaths, factors = below.mean.shape
    gram = np.zeros((components, factors, factors))
    for k in range(components):
        for j in range(inputs):
            for a in range(factors):
                for b in range(factors):
                    gram[k, a, b] += precision[k, j] * coefficients[k, j, a] * coefficients[k, j, b]
    shift, log_scale = np.zeros((subpaths, factors)), np.zeros((components, subpaths))
    covariance = np.zeros((components, subpaths, factors, factors))
    for s in range(subpaths):
        inverse = below.covariance[s].copy()
        energy = _invert(inverse)
        for a in range(factors):
            for b in range(factors):
                shift[s, a] += inverse[a, b] * below.mean[s, b]
            energy += shift[s, a] * below.mean[s, a]
        for k in range(components):
            for a in range(factors):
                for b in range(factors):
                    covariance[k, s, a, b] = gram[k, a, b] + inverse[a, b]
            log_scale[k, s] = log_weight[k] + below.log_weight[s] - (energy + _invert(covariance[k, s])) / 2
    return Conditionals(coefficients, precision, shift, covariance, log_scale)


@kernel
def prior_above(layer: Conditionals, log_weight: np.ndarray, below: Prior) -> Prior:
    """`B m + mu` and `B V B' + diag(1 / lam)`, for each component and subpath."""
    components, inputs = layer.precision.shape
    subpaths, factors = below.mean.shape
    paths = components * subpaths
    above = Prior(np.zeros(paths), np.zeros((paths, inputs)), np.zeros((paths, inputs, inputs)))
    for path in range(paths):
        k, s = path // subpaths, path % subpaths
        above.log_weight[path] = log_weight[k] + below.log_weight[s]
        for i in range(inputs):
            above.mean[path, i] = layer.coefficients[k, i, factors]
            above.covariance[path, i, i] = 1 / layer.precision[k, i]
            for a in range(factors):
                above.mean[path, i] += layer.coefficients[k, i, a] * below.mean[s, a]
                product = 0.0
                for b in range(factors):
                    product += below.covariance[s, a, b] * layer.coefficients[k, i, b]
                for j in range(inputs):
                    above.covariance[path, i, j] += product * layer.coefficients[k, j, a]
    return above


@kernel
def choose_paths(first: Conditionals, rows: Inputs) -> None:
    """Write each row's most probable path. The rows are the last axis of the work, so that it is done in vectors."""
    components, inputs = first.precision.shape
    subpaths, factors = first.shift.shape
    count, values = len(rows.path), rows.mean.T.copy()
    best, score = np.zeros(count), np.zeros(count)
    for k in range(components):
        own, projected = np.zeros(count), np.zeros((factors, count))
        for j in range(inputs):
            precision, mean = first.precision[k, j], first.coefficients[k, j, factors]
            constant = math.log(precision) - precision * rows.variance[0, j]
            for row in range(count):
                own[row] += (constant - precision * (values[j, row] - mean) ** 2) / 2
            for a in range(factors):
                gain = precision * first.coefficients[k, j, a]
                for row in range(count):
                    projected[a, row] += gain * (values[j, row] - mean)
        for s in range(subpaths):
            for row in range(count):
                score[row] = own[row] + first.log_scale[k, s]
            for a in range(factors):
                for b in range(a + 1):
                    entry = first.covariance[k, s, a, b] / (2 if a == b else 1)
                    left, right = first.shift[s, a], first.shift[s, b]
                    for row in range(count):
                        score[row] += entry * (projected[a, row] + left) * (projected[b, row] + right)
            for row in range(count):
                if k + s == 0 or score[row] > best[row]:
                    best[row], rows.path[row] = score[row], k * subpaths + s


@kernel
def descend(layer: Conditionals, rows: Inputs) -> tuple[Sums, Inputs]:
    """A layer's sums, and its factors as the inputs of the next."""
    components, inputs, size = layer.coefficients.shape
    subpaths, factors = layer.shift.shape
    sums = Sums(
        np.zeros((components, size, size)), np.zeros((components, inputs, size)), np.zeros((components, inputs))
    )
    count = len(rows.path)
    below = Inputs(np.zeros((count, factors)), np.zeros((count, factors)), rows.weight, rows.path.copy())
    projected, x = np.zeros(factors), np.zeros(size)
    x[factors] = 1
    for row in range(count):
        k, s, weight = rows.path[row] // subpaths, rows.path[row] % subpaths, rows.weight[row]
        below.path[row] = s
        for a in range(factors):
            projected[a] = layer.shift[s, a]
        for j in range(inputs):
            offset = layer.precision[k, j] * (rows.mean[row, j] - layer.coefficients[k, j, factors])
            for a in range(factors):
                projected[a] += offset * layer.coefficients[k, j, a]
        for a in range(factors):
            x[a] = 0
            for b in range(factors):
                x[a] += layer.covariance[k, s, a, b] * projected[b]
            below.mean[row, a], below.variance[row, a] = x[a], layer.covariance[k, s, a, a]
            sums.second[k, a, a] += weight * below.variance[row, a]
        for a in range(size):
            for b in range(size):
                sums.second[k, a, b] += weight * x[a] * x[b]
        for j in range(inputs):
            sums.squares[k, j] += weight * (rows.mean[row, j] ** 2 + rows.variance[row, j])
            for a in range(size):
                sums.cross[k, j, a] += weight * rows.mean[row, j] * x[a]
    return sums, below


@kernel
def _invert(matrix: np.ndarray) -> float:
    """A positive definite matrix, in place, by Gauss and Jordan. Returns the log determinant that it had."""
    size, log_determinant = len(matrix), 0.0
    for p in range(size):
        pivot, matrix[p, p] = matrix[p, p], 1.0
        log_determinant += math.log(pivot)
        for b in range(size):
            matrix[p, b] *= 1 / pivot
        for a in range(size):
            if a != p:
                multiple, matrix[a, p] = matrix[a, p], 0.0
                for b in range(size):
                    matrix[a, b] -= multiple * matrix[p, b]
    return log_determinant
