"""Rows in memory, dense or sparse, which are read a dense block at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dmfa_lightning.datamodules.cache import ordered_group_rows
from dmfa_lightning.datamodules.table.transforms import preprocess_rows


@dataclass(frozen=True)
class Matrix:
    stored: np.ndarray | csr_array  # [row, feature], as the user gave them; NaN marks a gap
    recipe: Mapping[str, Any] = field(default_factory=dict)  # of a model, whose preprocessing is applied on reading

    def __len__(self) -> int:
        return self.stored.shape[0]

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        """As the model takes them."""

        def where(row: int, column: int) -> str:
            return f"X, row {np.arange(len(self))[rows][row]}, column {column}"

        return preprocess_rows(self.as_given(rows), self.recipe, where)

    @property
    def features(self) -> int:
        return self.stored.shape[1]

    def as_given(self, rows: slice | np.ndarray) -> np.ndarray:
        block = self.stored[rows]
        return block if isinstance(block, np.ndarray) else block.toarray()

    def blocks(self) -> Iterator[slice]:
        size = ordered_group_rows(self.features)
        return (slice(start, start + size) for start in range(0, len(self), size))

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The function's results for all the rows."""
        return np.concatenate([function(self[block]) for block in self.blocks()])

    def gaps_by_row(self) -> np.ndarray:
        if isinstance(self.stored, np.ndarray):
            return np.isnan(self.stored).sum(1)
        return np.diff(np.flatnonzero(np.isnan(self.stored.data)).searchsorted(self.stored.indptr))

    def filled(self, gaps: np.ndarray) -> np.ndarray | csr_array:
        """A copy with these values in its gaps, which are counted along each row in turn."""
        copy = self.stored.astype(np.float64)
        cells = copy if isinstance(copy, np.ndarray) else copy.data
        cells[np.isnan(cells)] = gaps
        return copy
