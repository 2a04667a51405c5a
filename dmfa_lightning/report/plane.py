"""The plane on which the sample is shown."""

import numpy as np

from dmfa_lightning.report.run import Run

MOST_COMPONENTS = 20
ROWS_PER_COMPONENT = 15  # with fewer, any partition of the rows would look well separated
FARTHEST = 6  # standard deviations; an outlier must not choose the plane
RIDGE = 0.05  # of the components' mean variance


def separating_plane(run: Run) -> np.ndarray:
    """[row, 2]: the sample's two leading linear discriminants, among its leading principal components.

    They maximise total variance over variance within clusters plus a ridge, so one cluster gives plain PCA.
    """
    values = run.standardized.values.astype(np.float32).clip(-FARTHEST, FARTHEST)
    scores = _principal_components(values, int(np.clip(len(values) // ROWS_PER_COMPONENT, 2, MOST_COMPONENTS)))
    clusters = run.sample.clusters
    sums = np.zeros((len(run.sizes), scores.shape[1]))
    np.add.at(sums, clusters, scores)
    within = scores - sums[clusters] / np.bincount(clusters)[clusters, None]
    total = scores.T @ scores
    ridge = (RIDGE * total.diagonal().mean() or 1) * np.eye(len(total))
    whiten = np.linalg.inv(np.linalg.cholesky(within.T @ within + ridge))
    directions = np.linalg.eigh(whiten @ total @ whiten.T).eigenvectors[:, :-3:-1]
    return scores @ whiten.T @ directions * np.sqrt(len(scores))


def _principal_components(values: np.ndarray, components: int) -> np.ndarray:
    """By randomised subspace iteration (Halko, Martinsson and Tropp), which is linear in rows and in features."""
    basis = np.random.default_rng(0).standard_normal((values.shape[1], components + 10), dtype=np.float32)
    for _ in range(3):
        basis = np.linalg.qr(values.T @ (values @ basis)).Q
    scores = (values @ basis).astype(np.float64)
    scores -= scores.mean(0)
    return scores @ np.linalg.eigh(scores.T @ scores).eigenvectors[:, -components:]
