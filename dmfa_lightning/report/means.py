"""The model's means of the clusters and sub-clusters that hold rows. Empty paths, however many, cost nothing."""

import numpy as np

from dmfa_lightning.report.run import Run


def cluster_means(run: Run) -> np.ndarray:
    """[cluster, feature] in the order of `run.clusters`: the mean of its sub-clusters, weighted by their sizes."""
    inputs = _first_layer_inputs(run, run.paths)
    totals = np.zeros((len(run.sizes), inputs.shape[1]))
    np.add.at(totals, run.paths[:, 0], inputs * run.path_sizes[:, None])
    return _features(run, run.clusters, totals[run.clusters] / run.sizes[run.clusters, None])


def path_means(run: Run, paths: np.ndarray) -> np.ndarray:
    """[path, feature]."""
    return _features(run, paths[:, 0], _first_layer_inputs(run, paths))


def _first_layer_inputs(run: Run, paths: np.ndarray) -> np.ndarray:
    """`E[z | path]` of the first layer's factors."""
    inputs = np.zeros((len(paths), run.model.architecture.factors[-1]))
    for depth in range(paths.shape[1] - 1, 0, -1):
        inputs = _through_layer(run, depth, paths[:, depth], inputs)
    return inputs


def _features(run: Run, components: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    scaling = run.model.scaling
    return _through_layer(run, 0, components, inputs) * scaling.scale.numpy() + scaling.centre.numpy()


def _through_layer(run: Run, depth: int, components: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """`mu + B z`, a factor at a time, so that no loading matrix is copied for each path."""
    coefficients = run.model.density.layers[depth].mean.numpy()
    outputs = coefficients[components, :, -1]
    for index, factor in enumerate(factors.T):
        outputs += coefficients[components, :, index] * factor[:, None]
    return outputs
