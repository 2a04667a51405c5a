"""Rows of many features as points on a plane, each a complex number."""

import numpy as np
from scipy.sparse import csr_array

from dmfa_lightning.report.run import Run
from dmfa_lightning.selection.grouping.columns import comparable
from dmfa_lightning.selection.grouping.graph import Neighbours
from dmfa_lightning.selection.grouping.points import Points

NEIGHBOURS = 15
ROUNDS = 300
STRANGERS = 8  # random rows that push each row away in a round
FARTHEST = 6  # standard deviations; an outlier must not choose the plane


def as_points(run: Run, rows: int) -> Points:
    """The sample's first rows, with the distances by which clusters are found."""
    values, present, centre, spread = run.standardized
    values, present = values[:rows], present[:rows]
    if not present.all():  # a column's mean would put a row between the clusters
        expected = (run.model.impute(np.where(present, run.sample.values[:rows], np.nan)) - centre) / spread
        values = expected.clip(values.min(0), values.max(0))
    values = values if len(run.clusters) > 1 else values.clip(-FARTHEST, FARTHEST)
    return Points.of(comparable(values, centre, spread, None), np.ones(len(values)))


def principal_plane(points: Points) -> np.ndarray:
    leading = np.pad(points.coordinates, ((0, 0), (0, 2)))
    return leading[:, 0] + 1j * leading[:, 1]


def neighbour_plane(points: Points) -> np.ndarray:
    """Each row near its nearest neighbours, by the forces of UMAP (McInnes, Healy and Melville) applied to all at once.

    It does not know the clusters, so a gap in the picture is evidence of its own.
    """
    place, direction = (Neighbours.of(view, NEIGHBOURS) for view in (points.coordinates, points.directions()))
    graph = csr_array(place.graph(points.weights) + direction.graph(points.weights))
    rows, counts, starts = len(points), np.diff(graph.indptr), graph.indptr[:-1]
    pulls = (graph.data / np.add.reduceat(graph.data, starts).repeat(counts)).astype(np.float32)
    random, plane = np.random.default_rng(0), principal_plane(points)
    plane = (4 * plane / plane.std() + 0.01 * random.standard_normal(2 * rows).view(complex)).astype(np.complex64)
    for progress in np.arange(ROUNDS).tolist():
        towards = plane[graph.indices] - plane.repeat(counts)
        away = plane - plane[random.integers(rows, size=(STRANGERS, rows))]
        near, far = (step.real**2 + step.imag**2 for step in (towards, away))
        is_early = progress < ROUNDS // 4  # while the pull does not fade with distance, torn groups come together
        pull = np.add.reduceat(towards * (pulls if is_early else pulls / (1 + near)), starts)
        push = (away * (1 / ((0.05 + far) * (1 + far)))).sum(0)
        plane += (pull + push) * min(1.0, 2 * (1 - progress / ROUNDS))
    return plane
