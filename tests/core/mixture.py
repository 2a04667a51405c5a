"""The deep mixture at point values, as an ordinary mixture with dense covariances. NumPy and SciPy only."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import special, stats


class Parameters(NamedTuple):
    """Of one layer."""

    weights: np.ndarray  # [component]
    means: np.ndarray  # [component, input]
    loadings: np.ndarray  # [component, input, factor]
    noise: np.ndarray  # variances  [component, input]


class Component(NamedTuple):
    path: tuple[int, ...]
    weight: float
    mean: np.ndarray
    covariance: np.ndarray


def at_posterior_mean(posterior):
    return [_point(layer, extra_shape=0) for layer in posterior]


def at_the_papers_point(posterior):
    """The noise is at its mode, which for an inverse gamma is `rate / (shape + 1)`."""
    return [_point(layer, extra_shape=1) for layer in posterior]


def _point(layer, extra_shape):
    counts = layer.weights.concentration.numpy()
    precision, shift = (tensor.numpy() for tensor in layer.coefficients.parameters)
    coefficients = np.linalg.solve(precision, shift[..., None])[..., 0]
    noise = (layer.precision.rate / (layer.precision.shape + extra_shape)).numpy()
    means = coefficients[..., -1]
    return Parameters(counts / counts.sum(), means, coefficients[..., :-1], noise * np.ones_like(means))


def in_units(layers, scaling):
    first, centre, scale = layers[0], scaling.centre.numpy(), scaling.scale.numpy()
    scaled = first.means * scale + centre, first.loadings * scale[:, None], first.noise * scale**2
    return [Parameters(first.weights, *scaled), *layers[1:]]


def moments(layers, path, size):
    """The mean and covariance on a path of the input, of this size, to these layers."""
    if not layers:
        return np.zeros(size), np.eye(size)
    loadings, k = layers[0].loadings[path[0]], path[0]
    mean, covariance = moments(layers[1:], path[1:], loadings.shape[1])
    return layers[0].means[k] + loadings @ mean, loadings @ covariance @ loadings.T + np.diag(layers[0].noise[k])


def flatten(layers):
    components = []
    for path in itertools.product(*(range(len(layer.weights)) for layer in layers)):
        weight = np.prod([layer.weights[k] for layer, k in zip(layers, path, strict=True)])
        components.append(Component(path, weight, *moments(layers, path, layers[0].means.shape[1])))
    return components


def log_joint(layers, degrees, values):
    """`log p(observed values, path)`, as [row, path]."""
    components = flatten(layers)
    table = np.log([[component.weight for component in components]] * len(values))
    for seen in np.unique(~np.isnan(values), axis=0):
        rows = (~np.isnan(values) == seen).all(1)
        for index, (_, _, mean, covariance) in enumerate(components if seen.any() else []):
            marginal = mean[seen], covariance[np.ix_(seen, seen)]
            law = stats.multivariate_normal(*marginal) if degrees is None else stats.multivariate_t(*marginal, degrees)
            table[rows, index] += law.logpdf(values[rows][:, seen])
    return table


def log_density(layers, degrees, values):
    return special.logsumexp(log_joint(layers, degrees, values), axis=1)


def path_probabilities(layers, degrees, values):
    return special.softmax(log_joint(layers, degrees, values), axis=1)


def conditional_means(layers, degrees, values):
    """`E[y | observed values]` and `E[z | observed values]`, for the first layer's `z`."""
    components, size = flatten(layers), layers[0].loadings.shape[2]
    filled, factors = np.zeros(values.shape), np.zeros((len(values), size))
    for row, probabilities in enumerate(path_probabilities(layers, degrees, values)):
        seen = ~np.isnan(values[row])
        for probability, (path, _, mean, covariance) in zip(probabilities, components, strict=True):
            pull = np.linalg.solve(covariance[np.ix_(seen, seen)], (values[row] - mean)[seen])
            filled[row] += probability * (mean + covariance[:, seen] @ pull)
            z_mean, z_covariance = moments(layers[1:], path[1:], size)
            factors[row] += probability * (z_mean + z_covariance @ layers[0].loadings[path[0]][seen].T @ pull)
    return filled, factors


def draw(layers, degrees, rows, random):
    """Rows from the dense mixture, and the cluster of each."""
    components = flatten(layers)
    chosen = random.choice(len(components), rows, p=[component.weight for component in components])
    omega = np.ones((rows, 1)) if degrees is None else random.chisquare(degrees, (rows, 1)) / degrees
    values = random.normal(size=(rows, layers[0].means.shape[1])) / np.sqrt(omega)
    for index, (_, _, mean, covariance) in enumerate(components):
        values[chosen == index] = mean + values[chosen == index] @ np.linalg.cholesky(covariance).T
    return values, np.array([component.path[0] for component in components])[chosen]
