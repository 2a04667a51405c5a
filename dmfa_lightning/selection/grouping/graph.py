"""The graph that joins each point to its nearest neighbours, and the communities in it."""

from typing import NamedTuple, Self

import numpy as np
from graspologic_native import leiden_csr
from scipy.sparse import csr_array
from sklearn.neighbors import NearestNeighbors

from dmfa_lightning.model.tree import numbered_in_order

MOST_NEIGHBOURS = 50
WIDE_GAP = 2  # times the usual distance between neighbours there
RESOLUTION_PER_COMMUNITY = 0.045


class Neighbours(NamedTuple):
    distances: np.ndarray  # [row, neighbour], nearest first
    rows: np.ndarray  # [row, neighbour]

    @classmethod
    def of(cls, coordinates: np.ndarray, count: int) -> Self:
        is_low = coordinates.shape[1] <= 8
        search = NearestNeighbors(n_neighbors=min(count, len(coordinates) - 1), algorithm="auto" if is_low else "brute")
        distances, rows = search.fit(coordinates).kneighbors()
        return cls(distances.clip(min=1e-9 * (distances.max() or 1)), rows)

    def graph(self, weights: np.ndarray) -> csr_array:
        """A point shares its weight among its neighbours, by their rank, and gives next to none across a wide gap."""
        points = len(self.rows)
        distances, rows = (each[:, : linked_neighbours(points)] for each in self)
        usual = np.median(distances[:, min(2, rows.shape[1] - 1)][rows], axis=1, keepdims=True)
        gap = distances / np.maximum(usual, distances[:, :1])
        pull = weights[rows] / (2 + np.arange(rows.shape[1])) / (1 + (gap / WIDE_GAP) ** 4)
        pull *= weights[:, None] / pull.sum(1, keepdims=True)
        directed = csr_array((pull.ravel(), rows.flatten(), np.arange(points + 1) * rows.shape[1]), (points, points))
        return directed + directed.T


def linked_neighbours(points: int) -> int:
    return int(np.clip(0.6 * np.sqrt(points), 5, 15))


def membership(labels: np.ndarray, parts: int = 0) -> csr_array:
    """[row, part]: one where the row is in the part. There are at least `parts`."""
    shape = len(labels), max(parts, labels.max() + 1)
    return csr_array((np.ones(len(labels)), labels, np.arange(len(labels) + 1)), shape)


def links_between(graph: csr_array, labels: np.ndarray, parts: int = 0) -> np.ndarray:
    """[part, part]: the weight of the edges between two parts, and on the diagonal of those within one."""
    return (membership(labels, parts).T @ graph @ membership(labels, parts)).toarray()


def leiden(graph: csr_array, resolution: float, seed: int) -> np.ndarray:
    """Traag, Waltman and van Eck (2019). A higher resolution gives more communities."""
    arrays = graph.indptr.astype(np.int64), graph.indices.astype(np.int32), graph.data
    tries = int(np.clip(5000 // graph.shape[0], 1, 8))  # the best of several, where they are cheap
    _, community = leiden_csr(*arrays, graph.shape[0], resolution=resolution, iterations=2, seed=seed + 1, trials=tries)
    return numbered_in_order(np.array([community[row] for row in range(graph.shape[0])]))


def communities(graph: csr_array, seed: int) -> np.ndarray:
    """At a resolution that suits the graph.

    A larger sample is cut finer, since it has the rows by which to merge again what does not differ. And at any one
    resolution modularity joins small communities once there are many, so the resolution grows with their number.
    """
    resolution = float(np.interp(graph.shape[0], [250, 450], [0.5, 0.8]))
    while True:
        labels = leiden(graph, resolution, seed)
        shares = np.bincount(labels, graph.sum(1)) / graph.sum()
        if (wanted := RESOLUTION_PER_COMMUNITY / (shares @ shares)) < 1.1 * resolution:
            return labels
        resolution = wanted


def at_least(graph: csr_array, parts: int, resolution: float, seed: int) -> np.ndarray:
    """Communities, at a resolution raised until there are this many."""
    while (found := (labels := leiden(graph, resolution, seed)).max() + 1) < min(parts, len(labels)):
        resolution *= max(1.4, parts / found)
    return labels
