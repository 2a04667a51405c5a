"""The rows that a report shows: a uniform sample, examples of rare clusters, and those of the lowest density."""

from collections import Counter
from typing import Any, NamedTuple, Self

import numpy as np

from dmfa_lightning.datamodules.matrix import Matrix
from dmfa_lightning.model.fitted import Assignment, FittedModel

SHOWN_ROWS, SHOWN_CELLS, UNUSUAL_ROWS = 10_000, 2_000_000, 20
EXAMPLES, MOST_WITH_EXAMPLES = 25, 40  # rows of each rare cluster, and such clusters
RARE_SHARE = 0.003


def uniform_rows(records: int, features: int) -> np.ndarray:
    size = min(records, SHOWN_ROWS, max(200, SHOWN_CELLS // features))
    return np.random.default_rng(0).choice(records, size, replace=False)


def least_likely(log_density: np.ndarray) -> np.ndarray:
    return np.argsort(log_density, kind="stable")[:UNUSUAL_ROWS]


class Examples:
    """Picks the first rows of each cluster that the uniform sample would all but miss."""

    def __init__(self, fitted: FittedModel, records: int) -> None:
        weights, sampled = fitted.weights(), len(uniform_rows(records, len(fitted.scaling.scale)))
        rare = [cluster for cluster in np.argsort(-weights).tolist() if weights[cluster] < RARE_SHARE]
        is_needed = sampled < records and not fitted.is_trips
        self.wanted = dict.fromkeys(rare[:MOST_WITH_EXAMPLES] if is_needed else [], EXAMPLES)

    def among(self, clusters: np.ndarray) -> np.ndarray:
        """The places of those that are still wanted, among rows of these clusters."""
        found = {cluster: np.flatnonzero(clusters == cluster)[:count] for cluster, count in self.wanted.items()}
        self.wanted = {cluster: count - len(found[cluster]) for cluster, count in self.wanted.items()}
        return np.concatenate([np.zeros(0, int), *found.values()])


class ShownRows(NamedTuple):
    """All that a report needs of rows in memory, so that the others need not be kept."""

    numbers: np.ndarray  # [shown row]: its place in the data
    is_unusual: np.ndarray
    is_example: np.ndarray
    values: Matrix
    components: np.ndarray  # of the first layer; a known row's may not be the one that the model gives it
    ids: np.ndarray  # text, or None
    paths: Counter[tuple[int, ...]]  # of all the rows, by a component of each layer
    empty: int  # rows with no value, which are left out

    @classmethod
    def of(cls, fitted: FittedModel, matrix: Matrix, assigned: Assignment, index: Any = None) -> Self:
        """`index` names the rows, as a data frame's does."""
        is_usable = matrix.gaps_by_row() < matrix.features
        usable, uniform = np.flatnonzero(is_usable), np.sort(uniform_rows(len(matrix), matrix.features))
        uniform = uniform[is_usable[uniform]]
        examples = usable[Examples(fitted, len(matrix)).among(assigned.path[usable, 0])]
        numbers = np.r_[uniform, examples, usable[least_likely(assigned.log_density[usable])]]
        by_layer = np.column_stack([assigned.component, assigned.path[:, 1:]])[usable]
        shape = tuple(by_layer.max(0) + 1)
        found, counts = np.unique(np.ravel_multi_index(tuple(by_layer.T), shape), return_counts=True)
        paths = map(tuple, np.column_stack(np.unravel_index(found, shape)).tolist())
        kinds = np.searchsorted(np.cumsum([len(uniform), len(examples)]), np.arange(len(numbers)), side="right")
        return cls(
            numbers,
            kinds == 2,
            kinds == 1,
            Matrix(matrix.stored[numbers], matrix.recipe),
            assigned.component[numbers],
            np.array([None] * len(numbers) if index is None else list(map(str, index[numbers])), object),
            Counter(dict(zip(paths, counts.tolist(), strict=True))),
            len(matrix) - len(usable),
        )
