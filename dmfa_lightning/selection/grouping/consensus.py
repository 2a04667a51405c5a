"""The partition on which several agree (Fred and Jain, 2005). It is steadier than any one of them."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import hstack

from dmfa_lightning.model.tree import greedy_merges, numbered_in_order
from dmfa_lightning.selection.grouping.graph import membership

MOST_PATTERNS = 1500
CRUMB = 1 / 20  # of a mean cluster's size


class Consensus:
    """Average linkage, on the share of the votes that put two rows together. Rows never parted are one pattern."""

    def __init__(self, partitions: Sequence[np.ndarray], votes: Sequence[float]) -> None:
        patterns, self.pattern, self.sizes = np.unique(partitions, axis=1, return_inverse=True, return_counts=True)
        shares = np.divide(votes, sum(votes))
        self.marks = hstack([membership(each) * np.sqrt(share) for each, share in zip(patterns, shares, strict=True)])
        self.marks = self.marks.tocsr()
        self.common = np.argsort(-self.sizes, kind="stable")[:MOST_PATTERNS]

    def into(self, clusters: int) -> np.ndarray:
        """The coarsest level with enough groups that are more than crumbs. The crumbs then join them."""
        chosen = np.arange(len(self.common))
        for groups in self._levels():
            large = np.bincount(groups, self.sizes[self.common]) >= CRUMB * self.sizes.sum() / clusters
            if large.sum() >= clusters:
                chosen = groups
        sizes = np.bincount(chosen, self.sizes[self.common])
        return self._labels(chosen, np.argsort(-sizes, kind="stable")[: min(clusters, np.count_nonzero(sizes))])

    def _levels(self) -> Iterator[np.ndarray]:
        """The group of each common pattern, from the finest level on."""
        marks, sizes = self.marks[self.common], self.sizes[self.common].astype(float)
        agreement, groups = (marks @ marks.T).toarray(), np.arange(len(sizes))

        def join(kept: int, other: int) -> None:
            agreement[kept] = agreement[:, kept] = np.average(agreement[[kept, other]], 0, sizes[[kept, other]])
            sizes[kept] += sizes[other]

        for merge in greedy_merges(len(sizes), agreement.__getitem__, join):
            yield groups
            groups = np.where(groups == merge.other, merge.kept, groups)
        yield groups

    def _labels(self, groups: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """The rows of other groups, and of rare patterns, join the kept group that they agree with most."""
        members = (groups == kept[:, None]) * self.sizes[self.common]
        profiles = members / members.sum(1, keepdims=True) @ self.marks[self.common]
        labels = (self.marks @ profiles.T).argmax(1)
        labels[self.common[members.any(0)]] = members.argmax(0)[members.any(0)]
        return numbered_in_order(labels[self.pattern.ravel()])
