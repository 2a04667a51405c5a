"""Means of clusters and sub-clusters, in the data's units. Empty paths, however many, cost nothing."""

import numpy as np

from dmfa_lightning.model.fitted import FittedModel

ENOUGH_ROWS = 10


def sample_means(values: np.ndarray, groups: list[np.ndarray], sizes: list[int], expected: np.ndarray) -> np.ndarray:
    """[group, feature]: the mean of each group's sampled rows, or what the model expects where they are too few.

    The rows come first because a component's own mean can lie well away from the rows that it wins. Gaps are ignored.
    """
    means, present = expected.copy(), ~np.isnan(values)
    filled = np.where(present, values, 0)
    for mean, rows, size in zip(means, groups, sizes, strict=True):
        counts = present[rows].sum(0)
        np.divide(filled[rows].sum(0), counts, out=mean, where=counts >= np.clip(size, 1, ENOUGH_ROWS))
    return means


def expected_on_paths(model: FittedModel, paths: np.ndarray) -> np.ndarray:
    """`E[y | path]`, as [path, feature]."""
    return _features(model, paths[:, 0], _first_layer_factors(model, paths))


def expected_in_components(model: FittedModel, paths: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """[component, feature]: the same, averaged over each first-layer component's paths by their sizes."""
    factors = _first_layer_factors(model, paths)
    totals = np.zeros((model.architecture.components[0], factors.shape[1]))
    np.add.at(totals, paths[:, 0], factors * sizes[:, None])
    rows = np.bincount(paths[:, 0], sizes, len(totals))
    return _features(model, np.arange(len(totals)), totals / np.maximum(rows, 1)[:, None])


def _first_layer_factors(model: FittedModel, paths: np.ndarray) -> np.ndarray:
    factors = np.zeros((len(paths), model.architecture.factors[-1]))
    for depth in range(paths.shape[1] - 1, 0, -1):
        factors = _through_layer(model, depth, paths[:, depth], factors)
    return factors


def _features(model: FittedModel, components: np.ndarray, factors: np.ndarray) -> np.ndarray:
    return _through_layer(model, 0, components, factors) * model.scaling.scale.numpy() + model.scaling.centre.numpy()


def _through_layer(model: FittedModel, depth: int, components: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """`mu + B z`, a factor at a time, so that no loading matrix is copied for each path."""
    coefficients = model.density.layers[depth].mean.numpy()
    outputs = coefficients[components, :, -1]
    for index, factor in enumerate(factors.T):
        outputs += coefficients[components, :, index] * factor[:, None]
    return outputs
