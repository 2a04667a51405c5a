"""The rows that a report shows: a uniform sample, and those of the lowest density."""

from collections import Counter
from typing import Any, NamedTuple, Self

import numpy as np

from dmfa_lightning.datamodules.matrix import Matrix
from dmfa_lightning.model.fitted import Assignment

SHOWN_ROWS, SHOWN_CELLS, UNUSUAL_ROWS = 10_000, 2_000_000, 20


def uniform_rows(records: int, features: int) -> np.ndarray:
    size = min(records, SHOWN_ROWS, max(200, SHOWN_CELLS // features))
    return np.random.default_rng(0).choice(records, size, replace=False)


def least_likely(log_density: np.ndarray) -> np.ndarray:
    return np.argsort(log_density, kind="stable")[:UNUSUAL_ROWS]


class ShownRows(NamedTuple):
    """All that a report needs of rows in memory, so that the others need not be kept."""

    numbers: np.ndarray  # [shown row]: its place in the data
    is_unusual: np.ndarray
    values: Matrix
    components: np.ndarray  # of the first layer; a known row's may not be the one that the model gives it
    ids: np.ndarray  # text, or None
    paths: Counter[tuple[int, ...]]  # of all the rows, by a component of each layer
    empty: int  # rows with no value, which are left out

    @classmethod
    def of(cls, matrix: Matrix, assigned: Assignment, index: Any = None) -> Self:
        """`index` names the rows, as a data frame's does."""
        is_usable = matrix.gaps_by_row() < matrix.features
        usable, uniform = np.flatnonzero(is_usable), np.sort(uniform_rows(len(matrix), matrix.features))
        uniform = uniform[is_usable[uniform]]
        numbers = np.r_[uniform, usable[least_likely(assigned.log_density[usable])]]
        by_layer = np.column_stack([assigned.component, assigned.path[:, 1:]])[usable]
        shape = tuple(by_layer.max(0) + 1)
        found, counts = np.unique(np.ravel_multi_index(tuple(by_layer.T), shape), return_counts=True)
        paths = map(tuple, np.column_stack(np.unravel_index(found, shape)).tolist())
        return cls(
            numbers,
            np.arange(len(numbers)) >= len(uniform),
            Matrix(matrix.stored[numbers], matrix.recipe),
            assigned.component[numbers],
            np.array([None] * len(numbers) if index is None else list(map(str, index[numbers])), object),
            Counter(dict(zip(paths, counts.tolist(), strict=True))),
            len(matrix) - len(usable),
        )
