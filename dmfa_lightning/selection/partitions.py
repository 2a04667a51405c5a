"""Varied first guesses at the clusters. No single one suits all data, so the ELBO chooses between them."""

import warnings
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.cluster.hierarchy import fcluster, ward
from sklearn.cluster import KMeans
from sklearn.manifold import spectral_embedding
from sklearn.neighbors import kneighbors_graph
from sklearn.utils.extmath import randomized_svd

SET_ASIDE = -1
PRINCIPAL_COMPONENTS = 100  # wider data is partitioned in this many
NEIGHBOURS = 10
LARGEST_WARD = 4096  # rows; its memory grows with their square


def leading_svd(centred: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At most `rank` singular triplets."""
    if min(centred.shape) > 2 * rank + 100:
        return randomized_svd(centred, rank, n_iter=3, random_state=0)
    left, singular, right = np.linalg.svd(centred, full_matrices=False)
    return left[:, :rank], singular[:rank], right[:rank]


def k_means(points: np.ndarray, parts: int, seed: int, tries: int = 3) -> np.ndarray:
    if parts >= len(points) or points.shape[1] == 0:
        return np.arange(len(points)) % parts
    with warnings.catch_warnings(action="ignore"):  # fewer distinct points than parts leaves some empty, which is fine
        return KMeans(parts, n_init=tries, max_iter=50, random_state=seed).fit_predict(points)


def without_small_parts(cut: Callable[[int], np.ndarray], parts: int, rows: int) -> np.ndarray:
    """Cut finer until `parts` parts are large, and set the other rows aside: outliers must not take a component."""
    smallest = min(max(5, rows // (10 * parts)), rows // (2 * parts))
    pieces = parts
    for _ in range(6):
        labels = cut(pieces)
        sizes = np.bincount(labels, minlength=parts)
        shortfall = parts - (sizes >= smallest).sum()
        if shortfall <= 0:
            break
        pieces = min(pieces + shortfall, rows)
    part_of_piece = np.full(len(sizes), SET_ASIDE)
    part_of_piece[np.argsort(-sizes, kind="stable")[:parts]] = np.arange(parts)
    return part_of_piece[labels]


class Partitions:
    """Partitions of one set of rows into any number of parts. Trees and embeddings are worked out once."""

    def __init__(self, values: np.ndarray, seed: int) -> None:
        self.values, self.seed = values, seed
        self._made: dict[int, dict[str, np.ndarray]] = {}
        self._embedding = np.zeros((len(values), 0))

    def into(self, parts: int) -> dict[str, np.ndarray]:
        """Labels [row] by the name of the method; methods that agree appear once."""
        if parts not in self._made:
            distinct: dict[str, np.ndarray] = {}
            for name, cut in self._cuts(parts).items():
                labels = without_small_parts(cut, parts, len(self.values))
                if not any(np.array_equal(labels, other) for other in distinct.values()):
                    distinct[name] = labels
            self._made[parts] = distinct
        return self._made[parts]

    def _cuts(self, parts: int) -> dict[str, Callable[[int], np.ndarray]]:
        cuts = {"k-means": lambda pieces: k_means(self._points, pieces, self.seed, tries=3 if parts <= 30 else 1)}
        if 1 < parts <= len(self.values) // 2 and NEIGHBOURS < len(self.values) <= LARGEST_WARD:
            cuts |= {
                "ward": lambda pieces: fcluster(self._tree, pieces, "maxclust") - 1,
                "whitened ward": lambda pieces: fcluster(self._whitened_tree, pieces, "maxclust") - 1,
                "spectral": lambda pieces: k_means(self._spectral(pieces), pieces, self.seed),
            }
        return cuts

    @cached_property
    def _principal(self) -> tuple[np.ndarray, np.ndarray]:
        return leading_svd(self.values - self.values.mean(0), PRINCIPAL_COMPONENTS)[:2]

    @cached_property
    def _points(self) -> np.ndarray:
        left, singular = self._principal
        return left * singular

    @cached_property
    def _tree(self) -> np.ndarray:
        return ward(self._points)

    @cached_property
    def _whitened_tree(self) -> np.ndarray:
        """Half-whitened: clusters often differ in directions of modest variance."""
        left, singular = self._principal
        return ward(left * np.sqrt(singular))

    def _spectral(self, size: int) -> np.ndarray:
        if self._embedding.shape[1] < size:
            graph = kneighbors_graph(self._points, NEIGHBOURS, include_self=True)
            with warnings.catch_warnings(action="ignore"):  # a graph in several pieces is what clear clusters give
                self._embedding = spectral_embedding(
                    (graph + graph.T) / 2,
                    n_components=min(max(2 * size, 32), len(self.values) - 2),
                    drop_first=False,
                    random_state=self.seed,
                )
        return self._embedding[:, :size]
