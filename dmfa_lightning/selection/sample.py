"""The bounded sample on which scales are found, starts are made and candidates are scored."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from dmfa_lightning.core.hold import Hold
from dmfa_lightning.core.inference import Problem
from dmfa_lightning.core.scaling import Scaling
from dmfa_lightning.core.settings import Inference, Model
from dmfa_lightning.core.statistics import Batch


def sample_size(features: int) -> int:
    return max(2000, min(16384, 2**23 // features))


@dataclass(frozen=True)
class Sample:
    values: np.ndarray  # [row, feature]: distinct rows in the data's units, in random order
    weights: np.ndarray  # [row]: of each with its repeats
    scaling: Scaling
    rows: int  # of the whole data
    total_weight: float

    @classmethod
    def of(
        cls, values: np.ndarray, weights: np.ndarray, rows: int, total_weight: float, *, standardize: bool = True
    ) -> Self:
        """From rows drawn uniformly. Neither their order nor whether repeats come as rows or as weights matters."""
        values, weights = distinct_rows(np.asarray(values, dtype=np.float64), weights)
        order = np.random.default_rng(0).permutation(len(values))
        values, weights = values[order], weights[order]
        return cls(values, weights, Scaling.fit(values, weights, standardize=standardize), rows, total_weight)

    @property
    def features(self) -> int:
        return self.values.shape[1]

    def subset(self, rows: np.ndarray) -> "Sample":
        """Some of the rows, as a data set of their own."""
        weights = self.weights[rows]
        return Sample(self.values[rows], weights, self.scaling, len(weights), float(weights.sum()))

    def batch(self, rows: slice | np.ndarray = slice(None)) -> Batch:
        return self.scaling.batch(self.values[rows], self.weights[rows])

    @cached_property
    def whole(self) -> Batch:
        return self.batch()

    def problem(
        self, model: Model, inference: Inference, hold: Hold | None = None, *, short_run: bool = False
    ) -> Problem:
        """That of fitting the whole data."""
        batch_rows = inference.batch_rows(self.rows, self.features, short_run=short_run)
        return Problem(model, inference, self.scaling.floor, self.rows, self.total_weight, batch_rows, hold)

    def filled(self) -> np.ndarray:
        """Standardised, with column means in the gaps. For starts only."""
        values = self.whole.restore_order(self.whole.values)
        if self.whole.complete == len(values):
            return values.numpy()
        return values.where(~values.isnan(), values.nanmean(0).nan_to_num()).numpy()


def distinct_rows(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In the order of their values, with a gap last."""
    keys = _as_sortable_bytes(values)
    order = keys.argsort(kind="stable")
    keys, is_new = keys[order], np.ones(len(order), bool)
    is_new[1:] = keys[1:] != keys[:-1]
    return values[order[is_new]], np.bincount(is_new.cumsum() - 1, weights[order])


def _as_sortable_bytes(values: np.ndarray) -> np.ndarray:
    """[row]. NumPy's own order of rows is the same, but it treats each column as a field, which is slow for many."""
    keys = np.add(values, 0.0, dtype=np.float64, order="C")  # one zero
    keys[np.isnan(keys)] = np.inf  # infinity never occurs in data, and equals itself
    bits, is_negative = keys.view(np.uint64), keys < 0
    np.invert(bits, out=bits, where=is_negative)
    np.bitwise_or(bits, np.uint64(2**63), out=bits, where=~is_negative)
    return bits.byteswap(inplace=True).view(f"V{8 * values.shape[1]}")[:, 0]
