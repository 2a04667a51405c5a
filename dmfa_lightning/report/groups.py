"""Every cluster that some cut of the tree gives, so that the page can move between cuts without asking the model."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from dmfa_lightning.model.hierarchy import Hierarchy
from dmfa_lightning.report.palette import PALETTE, colour

FINEST_CUT = 400  # that the page reaches, unless the run itself has more clusters


class Group(NamedTuple):
    """A node of the tree. It is a cluster in every cut into `first` to `last` clusters."""

    components: np.ndarray  # ascending; a cut numbers its clusters by their lowest components
    size: int  # its rows, in all the data
    first: int
    last: int
    parent: int | None  # a place in the same list
    colour: str

    def is_in(self, cut: int) -> bool:
        return self.first <= cut <= self.last


def tree_groups(hierarchy: Hierarchy, component_sizes: np.ndarray) -> list[Group]:
    """Largest first. A merge or a split changes one colour if it can, and takes the one that is least in use."""
    leaves, reported = len(component_sizes), hierarchy.reported
    finest = min(leaves, max(FINEST_CUT, reported))
    members, parents = [np.array([leaf]) for leaf in range(leaves)], {}
    halves: dict[int, list[int]] = {}
    first, last = [1] * (2 * leaves - 1), [finest] * (2 * leaves - 1)

    def by_size(node: int) -> tuple[int, int]:
        return -int(component_sizes[members[node]].sum()), members[node][0]

    for merge, pair in enumerate(hierarchy.tree[:, :2].astype(int).tolist()):
        node = leaves + merge
        members.append(np.union1d(*(members[half] for half in pair)))
        halves[node], last[node] = sorted(pair, key=by_size), min(leaves - merge - 1, finest)
        for half in pair:
            first[half], parents[half] = leaves - merge, node
    nodes = sorted((node for node in range(len(members)) if first[node] <= finest), key=by_size)

    clusters = [node for node in nodes if first[node] <= reported <= last[node]]
    shades = {node: colour(rank) for rank, node in enumerate(clusters)}
    merged, split = Counter(shades.values()), Counter(shades.values())  # how many clusters of a cut have each colour
    for node in range(2 * leaves - reported, 2 * leaves - 1):
        merged.subtract(inherited := [shades[half] for half in halves[node]])
        shades[node] = min([*inherited, *PALETTE], key=merged.__getitem__)
        merged[shades[node]] += 1
    for node in reversed(range(2 * leaves - finest, 2 * leaves - reported)):
        (larger, smaller), others = halves[node], (shade for shade in PALETTE if shade != shades[node])
        shades[larger], shades[smaller] = shades[node], min(others, key=split.__getitem__)
        split[shades[smaller]] += 1

    places: dict[int | None, int] = {node: place for place, node in enumerate(nodes)}
    return [
        Group(members[node], -by_size(node)[0], first[node], last[node], places.get(parents.get(node)), shades[node])
        for node in nodes
    ]
