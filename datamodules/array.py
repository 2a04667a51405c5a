"""Rows in memory, served in the very order that their cache would have, so that both give the same fit."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.cache import Manifest, Rows, RowSource, ordered_group_rows, shuffled_group_rows
from dmfa_lightning.datamodules.records import Records
from dmfa_lightning.datamodules.shuffle import shuffled_order


class ArrayRows(RowSource):
    """The array is never copied whole. A row of weight zero is assigned, but not trained on."""

    def __init__(self, values: np.ndarray, weights: np.ndarray, recipe: dict[str, Any]) -> None:
        self.values, self.weights, self._counted = values, weights, np.flatnonzero(weights)
        records, features = values.shape
        self.first_records = list(range(0, records, ordered_group_rows(features)))
        self.manifest = Manifest(
            features=recipe.get("features") or [str(column) for column in range(features)],
            recipe=recipe,
            notes=[],
            dtype=values.dtype.name,
            records=records,
            skipped={},
            rows=len(self._counted),
            total_weight=float(weights.sum()),
            has_gaps=bool(np.isnan(values.min())),
            lowest=np.fmin.reduce(values, initial=np.inf).tolist(),
            highest=np.fmax.reduce(values, initial=-np.inf).tolist(),
            group_rows=shuffled_group_rows(features),
            group_digests=[],
            file_bytes={},
        )

    def shuffled_groups(self, groups: Sequence[int]) -> Rows:
        size = self.manifest.group_rows
        return self._rows(np.concatenate([self._shuffled[group * size : (group + 1) * size] for group in groups]))

    def ordered_group(self, group: int) -> Records:
        own = slice(self.first_records[group], self.first_records[group] + ordered_group_rows(self.values.shape[1]))
        nothing = pa.nulls(len(self.weights[own]), pa.string())
        return Records(self.values[own], nothing, nothing, weights=self.weights[own])

    def once(self, batch_rows: int) -> Iterator[Rows]:
        """The rows to train on, in their own order."""
        for start in range(0, len(self._counted), batch_rows):
            yield self._rows(self._counted[start : start + batch_rows])

    @cached_property
    def _shuffled(self) -> np.ndarray:
        return self._counted[shuffled_order(len(self._counted), self.values[0].nbytes + self.weights.itemsize)]

    def _rows(self, index: np.ndarray) -> Rows:
        return Rows(self.values[index], self.weights[index])
