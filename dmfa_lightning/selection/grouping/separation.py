"""Two tests that merge parts which nothing separates. A graph's communities also cut a plain blob or band in pieces."""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import entr

from dmfa_lightning.model.tree import greedy_merges, numbered_in_order
from dmfa_lightning.selection.grouping.graph import Neighbours, linked_neighbours, links_between
from dmfa_lightning.selection.grouping.points import Points

LEAST_SEPARATION = 0.05
CLOSE_TIES, FURTHER_SEPARATION = 0.45, 0.15  # parts with this share of a random graph's links need so much more
LEAST_CONTACT = 0.1  # of a part's outside links
NEAREST_PARTS = 3
POINTS_ALONG_A_SIDE = 12  # with fewer, a density cannot be told from the neighbours' distances
VALLEY_DEPTH = 3  # standard errors


class _Parts:
    """The moments and links of each part, which add up when two merge."""

    def __init__(self, points: Points, graph: csr_array, labels: np.ndarray) -> None:
        self.rounding, self.links = points.rounding, links_between(graph, labels)
        self.degrees = self.links.sum(1) / np.sqrt(self.links.sum())  # a product of two is a random graph's links
        np.fill_diagonal(self.links, 0)
        padded = np.column_stack([points.coordinates, np.ones(len(labels))]) * np.sqrt(points.weights)[:, None]
        self.moments = np.array([own.T @ own for own in (padded[labels == part] for part in range(len(self.links)))])
        self.alive = np.ones(len(self.links), bool)

    def join(self, kept: int, other: int) -> None:
        self.moments[kept] += self.moments[other]
        self.degrees[kept] += self.degrees[other]
        for links in (self.links, self.links.T):
            links[kept] += links[other]
            links[other] = links[kept, kept] = 0
        self.alive[other] = False

    def overlaps(self, part: int) -> np.ndarray:
        """With each part that touches it, and with the nearest few, from which only rounding may have cut it off."""
        outside = self.links.sum(1)
        near = self.links[part] > LEAST_CONTACT * np.minimum(outside, outside[part])
        near[self._nearest(part)] = True
        overlaps = np.full(len(near), -np.inf)
        for other in np.flatnonzero(near).tolist():
            overlaps[other] = -separation(self.moments[[part, other]], self.rounding)
        return overlaps + FURTHER_SEPARATION * (self.links[part] > CLOSE_TIES * self.degrees[part] * self.degrees)

    def _nearest(self, part: int) -> np.ndarray:
        """In units of the part's spread and the rounding, so that the step from 0 to 1 in a dummy column is short."""
        others = np.flatnonzero(self.alive & (np.arange(len(self.alive)) != part))
        size, means = self.moments[part, -1, -1], self.moments[:, -1, :-1] / self.moments[:, -1, -1:]
        spread = (self.moments[part].diagonal()[:-1] / size - means[part] ** 2).mean().clip(min=0)
        blur = self.rounding + np.eye(len(self.rounding)) * (spread + 1e-9 * self.rounding.trace() + 1e-12)
        offsets = (means[others] - means[part]).T
        return others[np.argsort((np.linalg.solve(blur, offsets) * offsets).sum(0))[:NEAREST_PARTS]]


def separation(moments: np.ndarray, rounding: np.ndarray) -> float:
    """What two Gaussians gain over one on the line that best parts two groups, per nat spent on telling them apart.

    It is about -0.3 for the halves of a Gaussian, 0 for those of a uniform band, and grows with a gap between them.
    `moments` holds each group's sum of `[x; 1] [x; 1]'`.
    """
    sizes, axes = moments[:, -1, -1], len(rounding)
    shares, means = sizes / sizes.sum(), moments[:, -1, :-1] / sizes[:, None]
    own = moments[:, :-1, :-1] / sizes[:, None, None] - means[:, :, None] * means[:, None] + rounding
    pooled = np.tensordot(shares, own, 1)
    pooled += np.eye(axes) * (pooled.diagonal().mean() * (1e-3 + axes / sizes.sum()) + 1e-12)  # few rows overfit a line
    line = np.linalg.solve(pooled, means[0] - means[1])
    if not line.any():
        return -1.0
    within, distance = line @ pooled @ line, line @ (means[0] - means[1])
    variances = (sizes * (own @ line @ line).clip(min=0) + (axes + 2) * within) / (sizes + axes + 2)
    gain = (np.log(within + shares.prod() * distance**2) - shares @ np.log(variances)) / 2
    return float(gain / entr(shares).sum() - 1)


def merge_overlapping(points: Points, graph: csr_array, labels: np.ndarray) -> np.ndarray:
    """Merge neighbouring parts, the least separated first."""
    parts, labels = _Parts(points, graph, labels), labels.copy()
    for kept, other, overlap in greedy_merges(len(parts.links), parts.overlaps, parts.join):
        if -overlap > LEAST_SEPARATION:
            break
        labels[labels == other] = kept
    return numbered_in_order(labels)


def intrinsic_dimension(neighbours: Neighbours) -> float:
    """In `d` dimensions, twice the neighbours reach `2^(1/d)` times as far. Clumps hide that at some scales."""
    reach = [
        np.median(np.log2(neighbours.distances[:, k - 1] / neighbours.distances[:, k // 2 - 1])) for k in (8, 20, 50)
    ]
    return float(1 / max(min(reach), 1e-9))


def is_densely_sampled(neighbours: Neighbours) -> bool:
    points = len(neighbours.rows)
    return points > 50 and np.log(points) >= intrinsic_dimension(neighbours) * np.log(POINTS_ALONG_A_SIDE)


def merge_across_ridges(points: Points, neighbours: Neighbours, labels: np.ndarray) -> np.ndarray:
    """Merge parts unless the density dips between them, which joins the pieces of a curved band (Chazal et al., 2013).

    A point's log density is that of its `k` nearest neighbours, whose standard error is `sqrt(mean(weight^2) / k)`.
    """
    k = int(np.clip(np.sqrt(len(points)), 10, neighbours.rows.shape[1]))
    mass = points.weights[neighbours.rows[:, :k]].sum(1)
    height = np.log(mass) - intrinsic_dimension(neighbours) * np.log(neighbours.distances[:, k - 1])
    parts, linked = labels.max() + 1, neighbours.rows[:, : linked_neighbours(len(points))]
    peaks = np.array([np.percentile(height[labels == part], 90) for part in range(parts)])
    # A pass is the highest edge between two parts, and an edge is as high as its lower end.
    passes = np.full((parts, parts), -np.inf)
    np.maximum.at(passes, (labels[:, None], labels[linked]), np.minimum(height[:, None], height[linked]))

    group = np.arange(parts)
    for pair in sorted(np.argwhere(passes > -np.inf), key=lambda pair: -passes[*pair]):
        lower, higher = sorted(group[pair], key=peaks.__getitem__)
        if peaks[lower] - passes[*pair] < VALLEY_DEPTH * np.sqrt(np.mean(points.weights**2) / k):
            group[group == lower] = higher
    return numbered_in_order(group[labels])
