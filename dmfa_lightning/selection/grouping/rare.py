"""Clusters too rare for the first sample, found in a second one that leans towards the rows explained worst."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dmfa_lightning.model.tree import build_tree, numbered_in_order
from dmfa_lightning.selection.grouping.graph import Neighbours, leiden, links_between
from dmfa_lightning.selection.grouping.views import Views

NO_GROUP = -1
NEIGHBOURS, RESOLUTION = 15, 1.5
FEWEST_DRAWN, FEWEST_ROWS = 10, 20  # in a rare cluster: distinct rows of the second sample, and of the whole data
LARGEST_SHARE = 0.01  # the first sample had rows enough to judge a larger group
MOST_LINKS_OUT = 0.12
LEAST_GAP = 3.5  # of the group's standard deviations
WIDEST = 3  # times the radius of the widest large cluster
HEIR_SHARE = 0.25


class OddRows(NamedTuple):
    values: np.ndarray  # [row, feature], in the data's units
    masses: np.ndarray  # [row]: the weight of the whole data that it stands for


class RareGroups(NamedTuple):
    labels: np.ndarray  # [row], from the largest group, or NO_GROUP
    homes: list[int]  # [group]: the cluster that had most of its rows


def find_rare(views: Views, masses: np.ndarray, clusters: np.ndarray) -> RareGroups:
    """The islands among these rows that are not yet one of their `clusters`."""
    sizes, labels = np.bincount(clusters, masses), np.full(len(clusters), NO_GROUP)
    if len(clusters) <= 2 * FEWEST_DRAWN or not views.points.coordinates.size:
        return RareGroups(labels, [])
    unclaimed = set(np.flatnonzero(sizes < LARGEST_SHARE * sizes.sum()).tolist())
    homes: list[int] = []
    for rows in sorted(_Search(views, masses, clusters).islands(), key=lambda rows: -masses[rows].sum()):
        held = np.bincount(clusters[rows], masses[rows])
        home = int(held.argmax())
        if home in unclaimed and held[home] >= HEIR_SHARE * sizes[home]:  # the first sample found it already
            unclaimed.remove(home)
        else:
            labels[rows] = len(homes)
            homes.append(home)
    return RareGroups(labels, homes)


class _Search:
    """Only mutual neighbours are linked: an outlier has a cluster's rows as its nearest, but not the reverse."""

    def __init__(self, views: Views, masses: np.ndarray, clusters: np.ndarray) -> None:
        self.views, self.points, self.masses = views, views.points.coordinates, masses
        self.nearest = Neighbours.of(self.points, NEIGHBOURS).rows
        rows, count = self.nearest.shape
        directed = csr_array((np.ones(rows * count), self.nearest.flatten(), np.arange(rows + 1) * count), (rows, rows))
        self.graph = directed.minimum(directed.T)
        self.parts = leiden(self.graph, RESOLUTION, views.seed)
        self.is_placed = np.bincount(self.parts)[self.parts] >= FEWEST_DRAWN  # the others are strays
        sizes = np.bincount(clusters, masses)
        large = np.flatnonzero(sizes >= min(LARGEST_SHARE * sizes.sum(), sizes.max()))
        self.widest = WIDEST * max(self._radius(np.flatnonzero(clusters == cluster)) for cluster in large)

    def islands(self) -> Iterator[np.ndarray]:
        """Parts merge by their links, and each is tested as it grows: merging first would bury an island in strays."""
        placed = np.flatnonzero(self.is_placed)
        if not len(placed):
            return
        parts = numbered_in_order(self.parts[placed])
        groups = [placed[parts == part] for part in range(parts.max() + 1)]
        centres = np.array([self.points[rows].mean(0) for rows in groups])
        tree = build_tree(np.bincount(parts), centres, links_between(self.graph[placed][:, placed], parts))
        has_island = [self._is_island(rows) for rows in groups]
        yield from (rows for rows, is_island in zip(groups, has_island, strict=True) if is_island)
        for left, right in tree[:, :2].astype(int):
            groups.append(np.r_[groups[left], groups[right]])
            has_island.append(has_island[left] or has_island[right])
            if not has_island[-1] and self._is_island(groups[-1]):
                has_island[-1] = True
                yield groups[-1]

    def _is_island(self, rows: np.ndarray) -> bool:
        if not FEWEST_ROWS <= self.masses[rows].sum() <= LARGEST_SHARE * self.masses.sum():
            return False
        is_other = self.is_placed.copy()
        is_other[rows] = False
        links_out = is_other[self.nearest[rows, : len(rows) // 2]].mean()
        return (
            links_out <= MOST_LINKS_OUT and self._radius(rows) <= self.widest and self._gap(rows, is_other) >= LEAST_GAP
        )

    def _gap(self, rows: np.ndarray, is_other: np.ndarray) -> float:
        """From the group's centre to the nearest other rows, in its standard deviations towards each of them.

        A stretch of a tail, or of an even scatter, has other rows within two.
        """
        centre = self.points[rows].mean(0)
        offsets = self.points[is_other] - centre
        squares = np.square(offsets).sum(1)
        nearest = np.argsort(squares)[: max(5, len(rows) // 10)]
        lines, rounding = offsets[nearest], self.views.points.rounding  # the steps between whole numbers are no gaps
        spreads = np.sqrt((self.points[rows] @ lines.T).var(0) + (lines @ rounding * lines).sum(1))
        return float(np.median(squares[nearest] / spreads.clip(min=1e-300))) if len(nearest) else 0.0

    def _radius(self, rows: np.ndarray) -> float:
        points, masses = self.points[rows], self.masses[rows]
        return float(np.sqrt(np.average(np.square(points - np.average(points, 0, masses)).sum(1), weights=masses)))
