"""How a mixture's first-layer components make up its clusters."""

from typing import Any, NamedTuple, Self

import numpy as np

from dmfa_lightning.model.tree import cut_tree, linkage_of


class Hierarchy(NamedTuple):
    """A tree over the components, and two levels of it, each given by its number of clusters.

    A row takes its most probable cluster at the `fitted` level, and then its most probable component in that. Every
    other level only groups the components anew, so its clusters nest exactly.
    """

    tree: np.ndarray  # a SciPy linkage matrix
    fitted: int
    reported: int

    def level(self, clusters: int) -> np.ndarray:
        """The cluster of each component."""
        return cut_tree(self.tree, clusters)

    def renumbered(self, order: np.ndarray) -> Self:
        """For components put in this order."""
        tree, nodes = self.tree.copy(), np.r_[np.argsort(order), len(order) + np.arange(len(self.tree))]
        tree[:, :2] = np.sort(nodes[tree[:, :2].astype(int)], axis=1)
        return self._replace(tree=tree)

    def grafted(self, homes: list[int]) -> Self:
        """With a new cluster of one component for each of `homes`, which it joins before any other clusters merge.

        So a coarse cut still parts the large clusters. The new components come last, and the last of them joins first.
        """
        components, within = len(self.tree) + 1, len(self.tree) + 1 - self.fitted
        a_leaf = list(range(components))  # of each node
        for left in self.tree[:, 0].astype(int):
            a_leaf.append(a_leaf[left])
        merges = [(a_leaf[int(left)], a_leaf[int(right)], height) for left, right, height, _ in self.tree]
        a_component = np.unique(self.level(self.fitted), return_index=True)[1]
        merges[within:within] = [(a_component[home], components + new, 0) for new, home in enumerate(homes)][::-1]
        clusters = self.fitted + len(homes)
        return type(self)(linkage_of(merges), clusters, clusters)

    def as_plain(self) -> dict[str, Any]:
        return self._asdict() | {"tree": self.tree.tolist()}

    @classmethod
    def of_plain(cls, plain: dict[str, Any]) -> Self:
        return cls(np.array(plain["tree"], dtype=float).reshape(-1, 4), plain["fitted"], plain["reported"])
