"""Trees of merges, as SciPy linkage matrices, and the nested clusters that cutting one gives."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np


class Merge(NamedTuple):
    """The group of leaf `other` joins that of leaf `kept`, which goes on standing for both."""

    kept: int
    other: int
    affinity: float


def greedy_merges(
    leaves: int, affinities: Callable[[int], np.ndarray], join: Callable[[int, int], None]
) -> Iterator[Merge]:
    """Merge the two groups of highest affinity, again and again, until one is left or the rest have none (-inf).

    `affinities(a)` gives those of group `a` to all others, and `join(a, b)` adds group `b` to `a`.
    """
    table, alive = np.array([affinities(leaf) for leaf in range(leaves)], dtype=float), np.ones(leaves, bool)
    np.fill_diagonal(table, -np.inf)
    partner = table.argmax(1)  # kept up to date, so that a merge need not search the whole table
    for _ in range(leaves - 1):
        first = int(table[np.arange(leaves), partner].argmax())
        kept, other = sorted((first, int(partner[first])))
        if table[first, partner[first]] == -np.inf:
            return
        yield Merge(kept, other, table[first, partner[first]])
        join(kept, other)
        alive[other] = False
        table[kept] = table[:, kept] = np.where(alive, affinities(kept), -np.inf)
        table[other] = table[:, other] = table[kept, kept] = -np.inf
        stale = alive & ((partner == kept) | (partner == other) | (table[:, kept] > table[np.arange(leaves), partner]))
        stale[kept] = True
        partner[stale] = table[stale].argmax(1)


def build_tree(
    sizes: np.ndarray,
    centres: np.ndarray,
    links: np.ndarray | None = None,
    clusters: np.ndarray | None = None,
    balance: float = 0.5,
) -> np.ndarray:
    """Merge leaves of these `sizes` and `centres` [leaf, axis], those in the same one of `clusters` first.

    Groups merge by `links[a, b] / (size_a size_b)^balance`, and where no links are left by Ward's rule. A merge's
    height is the largest distance between the centres of two groups merged so far.
    """
    leaves = len(sizes)
    sizes, centres = np.maximum(sizes / sizes.sum(), 1e-12), centres - np.median(centres, axis=0)
    links = np.zeros((leaves, leaves)) if links is None else links / (links.sum() or 1)
    clusters = np.zeros(leaves) if clusters is None else clusters
    unit = np.abs(centres).max(initial=0) or 1
    products = (centres / unit) @ (centres / unit).T

    def squared_distances(group: int) -> np.ndarray:
        return (products.diagonal() + products[group, group] - 2 * products[group]).clip(min=1e-300)

    def affinities(group: int) -> np.ndarray:
        """Logarithms lie within 1,000 of zero, so the offsets put the three rules in order."""
        ward = squared_distances(group) * sizes * sizes[group] / (sizes + sizes[group])
        linked = np.log(links[group].clip(min=1e-300) / (sizes * sizes[group]) ** balance)
        return np.where(links[group] > 0, 2000 + linked, -np.log(ward + 1e-300)) + 4000 * (clusters == clusters[group])

    def join(kept: int, other: int) -> None:
        share = sizes[other] / (sizes[kept] + sizes[other])
        sizes[kept] += sizes[other]
        for link, product in ((links, products), (links.T, products.T)):
            link[kept] += link[other]
            product[kept] += share * (product[other] - product[kept])

    merges = greedy_merges(leaves, affinities, join)
    return linkage_of([(kept, other, unit * np.sqrt(squared_distances(kept)[other])) for kept, other, _ in merges])


def linkage_of(merges: Sequence[tuple[int, int, float]]) -> np.ndarray:
    """From a leaf of each of the two groups of every merge, and its height, which is raised above the one before."""
    leaves = len(merges) + 1
    tree, nodes, height = [], np.arange(leaves), 1e-300
    for first, second, own_height in merges:
        height = max(height * (1 + 1e-9), own_height)  # no ties, which `fcluster` skips
        members = (nodes == nodes[first]) | (nodes == nodes[second])
        tree.append([*sorted(nodes[[first, second]]), height, members.sum()])
        nodes[members] = leaves + len(tree) - 1
    return np.array(tree, dtype=float).reshape(-1, 4)


def cut_tree(tree: np.ndarray, clusters: int) -> np.ndarray:
    """The cluster of each leaf once the last merges are undone. Clusters are numbered by their first leaves."""
    leaves = len(tree) + 1
    root = np.arange(2 * leaves - 1)
    for merge in reversed(range(leaves - clusters)):
        root[tree[merge, :2].astype(int)] = root[leaves + merge]
    return numbered_in_order(root[:leaves])


def numbered_in_order(labels: np.ndarray) -> np.ndarray:
    """The same partition, with its parts numbered from 0 as they first appear."""
    _, first, dense = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[dense]
