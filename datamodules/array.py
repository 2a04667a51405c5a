"""Rows in memory, served in the very order that their cache would have, so that both give the same fit."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.cache import Manifest, Rows, RowSource, ordered_group_rows, shuffled_group_rows
from dmfa_lightning.datamodules.matrix import Matrix
from dmfa_lightning.datamodules.records import Records
from dmfa_lightning.datamodules.shuffle import shuffled_order


class ArrayRows(RowSource):
    """The array is never copied whole, or made dense whole. A row of weight zero is assigned, but not trained on."""

    def __init__(self, values: np.ndarray | Matrix, weights: np.ndarray, recipe: dict[str, Any]) -> None:
        self.values = values if isinstance(values, Matrix) else Matrix(values)
        self.weights, self._counted = weights, np.flatnonzero(weights)
        records, features = len(values), self.values.features
        lowest, highest = np.full(features, np.inf), np.full(features, -np.inf)
        for block in map(self.values.__getitem__, self.values.blocks()):
            lowest, highest = np.fmin(lowest, np.fmin.reduce(block)), np.fmax(highest, np.fmax.reduce(block))
        self.first_records = list(range(0, records, ordered_group_rows(features)))
        self.manifest = Manifest(
            features=recipe.get("features") or [str(column) for column in range(features)],
            recipe=recipe,
            notes=[],
            dtype=block.dtype.name,
            records=records,
            skipped={},
            rows=len(self._counted),
            total_weight=float(weights.sum()),
            has_gaps=bool(self.values.gaps_by_row().any()),
            lowest=lowest.tolist(),
            highest=highest.tolist(),
            group_rows=shuffled_group_rows(features),
            group_digests=[],
            file_bytes={},
        )

    def shuffled_groups(self, groups: Sequence[int]) -> Rows:
        size = self.manifest.group_rows
        return self.take(np.concatenate([self._shuffled[group * size : (group + 1) * size] for group in groups]))

    def ordered_group(self, group: int) -> Records:
        own = slice(self.first_records[group], self.first_records[group] + ordered_group_rows(self.values.features))
        nothing = pa.nulls(len(self.weights[own]), pa.string())
        return Records(self.values[own], nothing, nothing, weights=self.weights[own])

    def once(self, batch_rows: int) -> Iterator[Rows]:
        """The rows to train on, in their own order."""
        for start in range(0, len(self._counted), batch_rows):
            yield self.take(self._counted[start : start + batch_rows])

    @cached_property
    def _shuffled(self) -> np.ndarray:
        return self._counted[shuffled_order(len(self._counted), self.values[:1].nbytes + self.weights.itemsize)]

    def take(self, index: np.ndarray) -> Rows:
        return Rows(self.values[index], self.weights[index])
