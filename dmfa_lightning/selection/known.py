"""The rows whose clusters the user has given, and how they enter a sample that would otherwise miss them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from dmfa_lightning.core.hold import UNKNOWN, KnownGroups, fingerprints
from dmfa_lightning.core.scaling import Scaling
from dmfa_lightning.datamodules.array import ArrayRows
from dmfa_lightning.datamodules.cache import Rows
from dmfa_lightning.selection.sample import Sample, distinct_rows
from dmfa_lightning.support.errors import DMFAError

EXAMPLES, FEWEST_EXAMPLES = 1000, 8  # in all, and of each cluster that has as many
BLOCK_ROWS = 1024


@dataclass(frozen=True)
class Known:
    numbers: np.ndarray  # [known row]: its place in the data
    clusters: np.ndarray  # [known row]: its label's place in `labels`
    labels: list[int | str]  # as the user gave them
    data: ArrayRows

    def blocks(self) -> Iterator[tuple[slice, Rows]]:
        for start in range(0, len(self.numbers), BLOCK_ROWS):
            yield (own := slice(start, start + BLOCK_ROWS)), self.data.take(self.numbers[own])

    def groups(self, scaling: Scaling) -> KnownGroups:
        batches = (scaling.batch(rows.values) for _, rows in self.blocks())
        marks = torch.cat([batch.restore_order(fingerprints(batch.values)) for batch in batches])
        counted = torch.from_numpy(self.data.weights[self.numbers] > 0)
        return KnownGroups.of(marks[counted], torch.from_numpy(self.clusters)[counted])

    def fenced_in(self, sample: Sample) -> Sample:
        """With fences that take in each known cluster. A rare and far one would otherwise count as wild values."""
        low, high = sample.scaling.low, sample.scaling.high
        reach = (high - low) / 2
        for rows in self._examples:
            middle = torch.from_numpy(rows.values.astype(np.float64)).nanmedian(0).values
            low, high = (middle - reach).where(middle < low, low), (middle + reach).where(middle > high, high)
        return replace(sample, scaling=sample.scaling._replace(low=low, high=high))

    def added_to(self, sample: Sample, share: float = 1.0) -> Sample:
        """With examples of every known cluster, however few of its rows a uniform draw would hold.

        Each gets this share of its weight. At the sample's own share of the data, it stands for itself alone.
        """
        values, weights = map(np.concatenate, zip(*self._examples, strict=True))
        values, weights = distinct_rows(values.astype(np.float64), weights)
        lacking = ~torch.isin(*(fingerprints(torch.from_numpy(each)) for each in (values, sample.values))).numpy()
        values, weights = np.r_[sample.values, values[lacking]], np.r_[sample.weights, share * weights[lacking]]
        return Sample(values, weights, sample.scaling, len(weights), float(weights.sum()))

    def clusters_in(self, sample: Sample, groups: KnownGroups) -> np.ndarray:
        """[row of the sample]: its cluster, or `UNKNOWN`."""
        clusters = sample.whole.restore_order(groups.of_rows(sample.whole)).numpy()
        for lost in np.setdiff1d(np.arange(len(self.labels)), clusters[clusters != UNKNOWN]):
            raise DMFAError(
                f"The rows with the known label {self.labels[lost]!r} have the same values as rows with another, so "
                "they cannot have a cluster of their own. Mend those labels, or add columns that tell them apart."
            )
        return clusters

    @cached_property
    def _examples(self) -> list[Rows]:
        """Of each cluster."""
        each = max(FEWEST_EXAMPLES, EXAMPLES // len(self.labels))
        order = np.random.default_rng(0).permutation(np.flatnonzero(self.data.weights[self.numbers]))
        numbers, clusters = self.numbers[order], self.clusters[order]
        return [self.data.take(numbers[clusters == cluster][:each]) for cluster in range(len(self.labels))]
