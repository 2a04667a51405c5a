"""Whole steps of the paper's inference. Their global half is `core/adaptive_step.py`, as loops."""

import math
from typing import Any, NamedTuple

import numpy as np

from dmfa_lightning.core.compiled import paper_rows
from dmfa_lightning.core.compiled.arithmetic import kernel
from dmfa_lightning.core.compiled.machine_code import run
from dmfa_lightning.core.compiled.paper_rows import Conditionals, Inputs, Sums


class Layer(NamedTuple):
    """Views of one vector, in the order of `Coordinates`, with the paper's symbols for the scales. Each is flat."""

    mean: np.ndarray
    variance: np.ndarray
    noise_shape: np.ndarray
    noise_rate: np.ndarray
    psi: np.ndarray
    weights: np.ndarray
    g: np.ndarray
    h: np.ndarray
    c: np.ndarray
    tau_shape: np.ndarray
    tau: np.ndarray
    xi: np.ndarray


def paper_steps(*arguments: Any) -> float:
    return run(take_steps, *arguments)


def take_steps(
    vector: np.ndarray,
    running: np.ndarray,
    shapes: np.ndarray,
    concentrations: np.ndarray,
    scalars: tuple[float, ...],
    values: np.ndarray,
    weights: np.ndarray,
    floor: np.ndarray,
    batches: np.ndarray,
) -> float:
    """Move `vector` and `running`, which are packed `Coordinates` and `AdaptiveSize`. Returns the last step's size."""
    total_weight, warm_up = scalars[3:]
    gradient, mean_gradient = np.zeros(len(vector)), running[:-2]
    layers, gradients = _layers(vector, shapes), _layers(gradient, shapes)
    size, mean_squared_norm, memory = 0.0, running[-2], running[-1]
    for step in range(len(batches)):
        network, rows = _network(layers, shapes), _batch(values, weights, floor, batches[step], total_weight)
        paper_rows.choose_paths(network[-1], rows)
        for depth in range(len(layers)):
            sums, rows = paper_rows.descend(network[-1 - depth], rows)
            _natural_gradient(layers[depth], sums, concentrations[depth], scalars, gradients[depth])

        squared_norm = norm_of_mean = 0.0
        for place in range(len(vector)):
            mean_gradient[place] += (gradient[place] - mean_gradient[place]) / memory
            squared_norm += gradient[place] ** 2
            norm_of_mean += mean_gradient[place] ** 2
        mean_squared_norm += (squared_norm - mean_squared_norm) / memory
        size = norm_of_mean / mean_squared_norm if step >= warm_up else 0.0
        memory = max(memory * (1 - size) + 1, 2.0)

        for depth in range(len(layers)):
            _keep_within_bounds(layers[depth].variance, gradients[depth], size)
        for place in range(len(vector)):
            vector[place] += size * gradient[place]
    running[-2], running[-1] = mean_squared_norm, memory
    return size


@kernel
def _layers(vector: np.ndarray, shapes: np.ndarray) -> list[Layer]:
    layers, start = [], 0
    for depth in range(len(shapes)):
        k, noises = shapes[depth, 0], shapes[depth, 0] * shapes[depth, 1]
        entries, loadings = noises * shapes[depth, 2], noises * (shapes[depth, 2] - 1)
        v = []
        for length in (entries, entries, noises, noises, noises, k, noises, loadings, loadings, k, k, k):
            v.append(vector[start : start + length])
            start += length
        layers.append(Layer(v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7], v[8], v[9], v[10], v[11]))
    return layers


@kernel
def _network(layers: list[Layer], shapes: np.ndarray) -> list[Conditionals]:
    """At the paper's point values, last layer first."""
    network, below = [], paper_rows.standard_normal(shapes[-1, 2] - 1)
    for depth in range(len(layers) - 1, -1, -1):
        layer, components, inputs = layers[depth], shapes[depth, 0], shapes[depth, 1]
        precision, log_weight = np.zeros((components, inputs)), np.zeros(components)
        for k in range(components):
            log_weight[k] = math.log(layer.weights[k])  # their total is the same on every path
            for j in range(inputs):
                precision[k, j] = (layer.noise_shape[k * inputs + j] + 1) / layer.noise_rate[k * inputs + j]
        coefficients = layer.mean.reshape(components, inputs, shapes[depth, 2])
        network.append(paper_rows.conditionals(coefficients, precision, log_weight, below))
        if depth:
            below = paper_rows.prior_above(network[-1], log_weight, below)
    return network


@kernel
def _batch(values: np.ndarray, weights: np.ndarray, floor: np.ndarray, chosen: np.ndarray, total: float) -> Inputs:
    """With weights that add up to the total of all the rows."""
    shape, own_weight = (len(chosen), len(floor)), 0.0
    rows = Inputs(np.zeros(shape), np.zeros(shape), np.zeros(len(chosen)), chosen.copy())
    for row in chosen:
        own_weight += weights[row]
    for place, row in enumerate(chosen):
        rows.weight[place] = weights[row] * total / own_weight
        for j in range(len(floor)):
            rows.mean[place, j], rows.variance[place, j] = values[row, j], floor[j]
    return rows


@kernel
def _natural_gradient(now: Layer, sums: Sums, concentration: float, scalars: tuple[float, ...], out: Layer) -> None:
    """The optima are those of `core/global_step.py`."""
    mean_variance, loading_scale, noise_scale = scalars[:3]
    components, inputs, size = sums.cross.shape
    factors = size - 1
    for k in range(components):
        rows, shrinkage, scaled_squares = sums.second[k, factors, factors], now.tau_shape[k] / now.tau[k], 0.0
        for j in range(inputs):
            own = k * inputs + j
            noise, residuals = now.noise_shape[own] / now.noise_rate[own], sums.squares[k, j]
            for a in range(size):
                entry, loading, fitted = own * size + a, own * factors + a, 0.0
                for b in range(size):
                    fitted += sums.second[k, a, b] * now.mean[own * size + b]
                mean, variance = now.mean[entry], now.variance[entry]
                square = mean**2 + variance
                residuals += mean * (fitted - 2 * sums.cross[k, j, a]) + variance * sums.second[k, a, a]
                if a < factors:
                    prior = shrinkage / now.h[loading]
                    scaled_squares += square / now.h[loading]
                    out.h[loading] = 1 / now.c[loading] + square * shrinkage / 2 - now.h[loading]
                    out.c[loading] = 1 + 1 / now.h[loading] - now.c[loading]
                else:
                    prior = 1 / (now.g[own] * mean_variance)
                    out.g[own] = (1 + square / mean_variance) / 2 - now.g[own]
                out.mean[entry] = variance * (noise * (sums.cross[k, j, a] - fitted) - prior * mean)
                out.variance[entry] = variance * (1 - variance * (noise * sums.second[k, a, a] + prior))
            out.noise_shape[own] = (1 + rows) / 2 - now.noise_shape[own]
            out.noise_rate[own] = 1 / now.psi[own] + max(residuals, 0.0) / 2 - now.noise_rate[own]
            out.psi[own] = noise + 1 / noise_scale**2 - now.psi[own]
        out.weights[k] = concentration + rows - now.weights[k]
        out.tau_shape[k] = (inputs * factors + 1) / 2 - now.tau_shape[k]
        out.tau[k] = 1 / now.xi[k] + scaled_squares / 2 - now.tau[k]
        out.xi[k] = shrinkage + 1 / loading_scale**2 - now.xi[k]


@kernel
def _keep_within_bounds(variance: np.ndarray, gradient: Layer, size: float) -> None:
    """A variance that would pass its optimum is set to it, and its mean's gradient is shortened to match."""
    for entry in range(len(variance)):
        stride = size * (1 - gradient.variance[entry] / variance[entry])
        if stride > 1:
            variance[entry], gradient.variance[entry] = variance[entry] * size / stride, 0.0
            gradient.mean[entry] /= stride
