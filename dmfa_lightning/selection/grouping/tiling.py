"""The tiles of each cluster. Each starts one component of the mixture."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dmfa_lightning.model.tree import greedy_merges, numbered_in_order
from dmfa_lightning.selection.grouping import graph
from dmfa_lightning.selection.grouping.views import Views
from dmfa_lightning.selection.partitions import k_means

RESOLUTIONS = (1, 4)  # of the coarser and the finer tiles
SMALLEST_TILE = 25


class Tiling(NamedTuple):
    tiles: np.ndarray  # [row]. Tile `k` is the largest of cluster `k`
    clusters: np.ndarray  # [tile]

    @classmethod
    def of(cls, labels: np.ndarray, parts: np.ndarray) -> "Tiling":
        """`labels` numbers the clusters, and no one of `parts` reaches into two."""
        _, first, parts, sizes = np.unique(parts, return_index=True, return_inverse=True, return_counts=True)
        by_size = np.lexsort((-sizes, labels[first]))
        leads = np.diff(labels[first][by_size], prepend=-1) > 0
        order = np.r_[by_size[leads], by_size[~leads]]
        return cls(np.argsort(order)[parts], labels[first][order])


def tilings(views: Views, labels: np.ndarray) -> list[Tiling]:
    """From one tile for each cluster to many. Tiles are communities, so that finer cuts mean something."""
    found = [Tiling.of(labels, labels)]
    if np.bincount(labels).max() < 2 * SMALLEST_TILE:
        return found
    edges = views.graph.tocoo()
    inside = labels[edges.row] == labels[edges.col]
    within = csr_array((edges.data[inside], (edges.row[inside], edges.col[inside])), edges.shape)
    for resolution in RESOLUTIONS:
        parts = numbered_in_order(graph.leiden(within, resolution, views.seed) * (labels.max() + 1) + labels)
        tiling = Tiling.of(labels, _without_small_tiles(views, Tiling.of(labels, parts)))
        if len(tiling.clusters) > len(found[-1].clusters):
            found.append(tiling)
    return found


def tiling_of_size(views: Views, labels: np.ndarray, tiles: int) -> Tiling:
    """By k-means in each cluster. Each further tile goes to the cluster whose tiles are then the largest.

    If the distinct rows are too few, the last tiles stay empty.
    """
    sizes, parts = np.bincount(labels), np.zeros_like(labels)
    shares = np.ones_like(sizes)
    for _ in range(tiles - len(sizes)):
        shares[np.argmax(sizes / (shares + 1))] += 1
    for cluster, share in enumerate(shares):
        own = labels == cluster
        parts[own] = k_means(views.points.coordinates[own], share, views.seed) * len(sizes) + cluster
    tiling = Tiling.of(labels, parts)
    return tiling._replace(clusters=np.pad(tiling.clusters, (0, tiles - len(tiling.clusters))))


def _without_small_tiles(views: Views, tiling: Tiling) -> np.ndarray:
    """Each joins the nearest tile of its cluster."""
    tiles, sizes, centres = tiling.tiles.copy(), np.bincount(tiling.tiles), views.centres(tiling.tiles)

    def closeness(tile: int) -> np.ndarray:
        may_merge = (tiling.clusters == tiling.clusters[tile]) & (np.minimum(sizes, sizes[tile]) < SMALLEST_TILE)
        return np.where(may_merge, -np.linalg.norm(centres - centres[tile], axis=1), -np.inf)

    def join(kept: int, other: int) -> None:
        centres[kept] = np.average(centres[[kept, other]], 0, sizes[[kept, other]])
        sizes[kept] += sizes[other]

    for kept, other, _ in greedy_merges(len(sizes), closeness, join):
        tiles[tiles == other] = kept
    return tiles
