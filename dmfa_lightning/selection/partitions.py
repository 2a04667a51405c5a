"""Varied first guesses at the clusters. No single one suits all data, so the ELBO chooses between them."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.cluster.hierarchy import fcluster, ward
from scipy.linalg import eigh
from scipy.sparse import csr_matrix, identity
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh, splu
from sklearn.cluster import KMeans
from sklearn.manifold import spectral_embedding
from sklearn.neighbors import kneighbors_graph
from sklearn.utils.extmath import randomized_svd

METHODS = ("k-means", "ward", "spectral", "half-whitened ward", "whitened k-means", "whitened spectral")
BY_NOISE = "noise level"  # one more method, for a model whose clusters have noise of their own
SET_ASIDE = -1
MANY_PARTS = 32  # beyond this the parts tile the data, whatever the method, and k-means alone is used
VERY_MANY_PARTS = 200  # beyond this a careful start would take longer than the training, and a rough one is made
ROUGH_AXES, ROUGH_ITERATIONS, SEED_CANDIDATES = 32, 6, 8
PRINCIPAL_COMPONENTS = 100  # wider data is partitioned in this many
NEIGHBOURS = 10
SHIFT = 1e-5  # makes a graph's Laplacian invertible
LARGEST_WARD = 4096  # rows; its memory grows with their square


def leading_svd(centred: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At most `rank` singular triplets."""
    if min(centred.shape) > 2 * rank + 100:
        return randomized_svd(centred, rank, n_iter=3, random_state=0)
    left, singular, right = np.linalg.svd(centred, full_matrices=False)
    return left[:, :rank], singular[:rank], right[:rank]


def principal_axes(centred: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """The singular values and right vectors of `leading_svd`; given a short side, sooner but with half the digits."""
    rows, columns = centred.shape
    if rank <= rows <= min(2 * rank + 100, columns // 10):
        _, left = eigh(centred @ centred.T, subset_by_index=(rows - rank, rows - 1))
        axes = left.T[::-1] @ centred
        singular = np.linalg.norm(axes, axis=1)
        return singular, axes / singular[:, None].clip(min=np.finfo(float).tiny)
    if columns > min(rows, 2 * rank + 100):
        return leading_svd(centred, rank)[1:]
    variances, axes = eigh(centred.T @ centred, subset_by_index=(columns - rank, columns - 1))
    return np.sqrt(variances[::-1].clip(min=0)), axes.T[::-1]


def k_means(points: np.ndarray, parts: int, seed: int, tries: int = 3) -> np.ndarray:
    if parts >= len(points) or points.shape[1] == 0:
        return np.arange(len(points)) % parts
    with warnings.catch_warnings(action="ignore"):  # fewer distinct points than parts leaves some empty, which is fine
        if parts <= VERY_MANY_PARTS:
            return KMeans(parts, n_init=tries, max_iter=50, random_state=seed).fit_predict(points)
        centred = points - points.mean(0)
        rough = centred @ principal_axes(centred, min(ROUGH_AXES, points.shape[1]))[1].T
        rough = (rough / (np.abs(rough).max() or 1)).astype(np.float32)
        return KMeans(parts, init=_spread_seeds(rough, parts, seed), max_iter=ROUGH_ITERATIONS).fit_predict(rough)


def _spread_seeds(points: np.ndarray, parts: int, seed: int) -> np.ndarray:
    """Greedy k-means++. scikit-learn's converts the points again for every seed, and takes several times as long."""
    random, squares = np.random.default_rng(seed), np.square(points).sum(1)
    ones = np.ones_like(squares)
    left, right = np.column_stack([-2 * points, squares, ones]), np.vstack([points.T, ones, squares])
    seeds = [random.integers(len(points))]
    distances = left[seeds[0]] @ right  # squared, to the nearest seed
    for draws in random.random((parts - 1, SEED_CANDIDATES)):
        totals = distances.clip(min=0).cumsum(dtype=np.float64)
        candidates = totals.searchsorted(draws * totals[-1])
        after = np.minimum(left[candidates] @ right, distances)
        best = (after @ ones).argmin()
        seeds.append(candidates[best])
        distances = after[best]
    return points[seeds]


def without_small_parts(cut: Callable[[int], np.ndarray], parts: int, rows: int) -> np.ndarray:
    """Cut finer until `parts` parts are large, and set the other rows aside: outliers must not take a component."""
    smallest = min(max(5, rows // (10 * parts)), rows // (2 * parts))
    pieces = parts
    for _ in range(6 if parts <= VERY_MANY_PARTS else 2):
        labels = cut(pieces)
        sizes = np.bincount(labels, minlength=parts)
        shortfall = parts - (sizes >= smallest).sum()
        if shortfall <= 0:
            break
        pieces = min(pieces + shortfall, rows)
    # Largest first, and ties by first row, so that equal partitions get equal labels.
    first_row = np.full(len(sizes), rows)
    np.minimum.at(first_row, labels, np.arange(rows))
    part_of_piece = np.full(len(sizes), SET_ASIDE)
    part_of_piece[np.lexsort((first_row, -sizes))[:parts]] = np.arange(parts)
    return part_of_piece[labels]


def laplacian_eigenmap(graph: csr_matrix, size: int, seed: int) -> np.ndarray:
    """scikit-learn's `spectral_embedding` up to signs, three times as fast because the LU knows of the symmetry."""
    matrix, root_degree = laplacian(graph, normed=True, return_diag=True)
    shifted = (matrix + SHIFT * identity(len(root_degree))).tocsc()
    factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    inverse = LinearOperator(matrix.shape, factors.solve, dtype=float)
    start = np.random.RandomState(seed).uniform(-1, 1, len(root_degree))
    try:
        return eigsh(matrix, size, sigma=-SHIFT, OPinv=inverse, v0=start)[1] / root_degree[:, None]
    except ArpackError:  # then scikit-learn has another solver
        with warnings.catch_warnings(action="ignore"):  # a graph in several pieces is what clear clusters give
            return spectral_embedding(graph, n_components=size, drop_first=False, random_state=seed)


class _View:
    """The rows as points in one geometry, and three ways to cut them. The tree and the embedding are made once."""

    def __init__(self, points: np.ndarray, seed: int) -> None:
        self.points, self.seed = points, seed

    def k_means(self, pieces: int) -> np.ndarray:
        return k_means(self.points, pieces, self.seed, tries=3 if pieces <= MANY_PARTS else 1)

    def ward(self, pieces: int) -> np.ndarray:
        return fcluster(self._tree, pieces, "maxclust") - 1

    def spectral(self, pieces: int) -> np.ndarray:
        return k_means(self._embedding[:, :pieces], pieces, self.seed)

    @cached_property
    def _tree(self) -> np.ndarray:
        return ward(self.points)

    @cached_property
    def _embedding(self) -> np.ndarray:
        graph = kneighbors_graph(self.points, NEIGHBOURS, include_self=True)
        return laplacian_eigenmap((graph + graph.T) / 2, min(MANY_PARTS, len(self.points) - 2), self.seed)


def _place_and_noise(principal: np.ndarray) -> np.ndarray:
    """The leading components, beside the log of what they leave: rows can differ in spread as much as in place."""
    leading, rest = np.split(principal, [min(5, principal.shape[1] // 2)], axis=1)
    noise = np.log(np.square(rest).sum(1, keepdims=True) + 1e-12)
    return np.hstack([leading * noise.std(), 1.5 * noise * np.sqrt(leading.var(0).sum())])


class Partitions:
    """Partitions of one set of rows into any number of parts.

    Clusters often differ in directions of modest variance, behind a large factor that they share, such as size. So the
    principal components are also looked at half whitened, and the leading ones fully whitened.
    """

    def __init__(self, values: np.ndarray, seed: int) -> None:
        self.rows, self.seed = len(values), seed
        left, singular, _ = leading_svd(values - values.mean(0), PRINCIPAL_COMPONENTS)
        real = singular > 1e-6 * singular[0]
        self._whitened = left[:, real]
        self._plain = _View(self._whitened * singular[real], seed)
        self._half_whitened = _View(self._whitened * np.sqrt(singular[real]), seed)
        self._with_noise = _View(_place_and_noise(self._plain.points), seed)
        self._made: dict[tuple[int, str], np.ndarray] = {}

    def into(self, parts: int, methods: Sequence[str] = METHODS) -> dict[str, np.ndarray]:
        """Labels [row] by the name of the method. Methods that agree appear once, and k-means always applies."""
        has_neighbours = NEIGHBOURS < self.rows <= LARGEST_WARD and self._whitened.size
        if not (has_neighbours and 1 < parts <= min(MANY_PARTS, self.rows // 2)):
            methods = ["k-means"]
        whitened = _View(self._whitened[:, : max(8, 2 * parts)], self.seed)
        cuts = {
            "k-means": self._plain.k_means,
            "ward": self._plain.ward,
            "spectral": self._plain.spectral,
            "half-whitened ward": self._half_whitened.ward,
            "whitened k-means": whitened.k_means,
            "whitened spectral": whitened.spectral,
            BY_NOISE: self._with_noise.k_means,
        }
        distinct: dict[str, np.ndarray] = {}
        for name in methods:
            if (parts, name) not in self._made:
                self._made[parts, name] = without_small_parts(cuts[name], parts, self.rows)
            if not any(np.array_equal(self._made[parts, name], other) for other in distinct.values()):
                distinct[name] = self._made[parts, name]
        return distinct
