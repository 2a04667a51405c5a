"""From the data's units to the model's: standardisation, the rounding floor, and fences against wild values."""

from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from dmfa_lightning.core.statistics import Batch

FARTHEST = 1e100  # standard deviations: a value beyond is scored as if it lay here, since its square would overflow
SMALLEST_FLOOR = 1e-6  # of a column's variance
FENCE_SPANS = 10  # a value is wild this many spans of the other values away from them
FEWEST_ALIKE = 32  # columns with the same range, which show that the table has one scale


class Scaling(NamedTuple):
    """One entry for each feature."""

    centre: Tensor
    scale: Tensor
    floor: Tensor  # in standardised units: the variance below which a value says nothing
    low: Tensor  # the fences, in the data's units
    high: Tensor

    @classmethod
    def fit(cls, values: np.ndarray, weights: np.ndarray, *, standardize: bool = True) -> Self:
        """From the distinct rows [row, feature] of a sample, and their weights."""
        ordered = np.sort(values, axis=0)
        low, high = _fences(ordered)
        present = (values >= low) & (values <= high)
        has_wild = ((ordered < low) | (ordered > high)).any(0)
        ordered[:, has_wild] = np.sort(np.where(present[:, has_wild], values[:, has_wild], np.nan), axis=0)
        origin = np.nan_to_num(ordered[0])  # taken out first, so that a constant column has a variance of exactly zero
        total = np.maximum(weights @ present, np.finfo(float).tiny)
        # In place, since for a wide table each copy costs more than the arithmetic.
        deviations = np.subtract(values, origin, out=np.zeros(values.shape), where=present)
        mean = weights @ deviations / total
        np.subtract(deviations, mean, out=deviations, where=present)
        largest = np.maximum(deviations.max(0), -deviations.min(0))
        unit = largest.clip(min=np.finfo(float).tiny)  # keeps the squares within float64
        spread = unit * np.sqrt(weights @ (deviations / unit) ** 2 / total)
        spread[spread == 0] = 1

        floor = _floor(ordered, spread)
        deviations /= spread
        floor[_copies(deviations)] = 1  # a copy would otherwise buy an unbounded density with one factor
        if not standardize:
            return cls(*map(torch.from_numpy, (np.zeros_like(mean), np.ones_like(mean), floor * spread**2, low, high)))
        return cls(*map(torch.from_numpy, (origin + mean, spread, floor, low, high)))

    def standardize(self, values: np.ndarray) -> Tensor:
        result = torch.from_numpy(np.empty(values.shape))  # NumPy asks for huge pages, which fill three times as fast
        result.copy_(torch.from_numpy(np.require(values, requirements=["CONTIGUOUS", "WRITEABLE"])))
        return result.sub_(self.centre).div_(self.scale)

    def for_scoring(self, values: np.ndarray) -> Tensor:
        """Standardised, with wild values kept as far as arithmetic allows."""
        return self.standardize(values).clamp_(-FARTHEST, FARTHEST)

    def is_wild(self, values: np.ndarray) -> np.ndarray:
        return (values < self.low.numpy()) | (values > self.high.numpy())

    def finds_wild(self, lowest: list[float], highest: list[float]) -> bool:
        """Whether data whose columns have these ranges holds a wild value."""
        return bool(self.is_wild(np.array([lowest, highest])).any())

    def batch(self, values: np.ndarray, weights: np.ndarray | None = None, *, gaps: bool = True) -> Batch:
        """Rows to train on. A wild value counts as missing, so that it cannot claim a component.

        `gaps=False` promises that no value is missing or wild, and saves looking.
        """
        standardized = self.standardize(values)
        weighting = torch.from_numpy(np.ones(len(values)) if weights is None else np.array(weights, dtype=np.float64))
        if not gaps:
            return Batch(standardized, weighting, len(values), torch.arange(len(values)))
        return Batch.of(standardized.masked_fill_(torch.from_numpy(self.is_wild(values)), torch.nan), weighting)


def _fences(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Far enough out that only a handful of values can lie beyond: for a Gaussian, dozens of deviations."""
    observed = (~np.isnan(ordered)).sum(0)
    handful = np.maximum(np.minimum(observed // 20, 3), observed // 1000)

    def at(rank: np.ndarray) -> np.ndarray:
        return np.take_along_axis(ordered, rank[None].clip(min=0), axis=0)[0]

    low, high = at(handful), at(observed - 1 - handful)
    span = np.where(high > low, high - low, at(observed - 1) - ordered[0])
    bounded = (span > 0) & (handful > 0)
    lowest, highest = -_shared_reach(-high, -low), _shared_reach(low, high)
    lowest, highest = np.minimum(lowest, low - FENCE_SPANS * span), np.maximum(highest, high + FENCE_SPANS * span)
    return np.where(bounded, lowest, -np.inf), np.where(bounded, highest, np.inf)


def _shared_reach(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """How high a column may go because many others, which start where it does, go there all the time.

    A pixel at the border of images is nearly always dark, and yet a bright one is no mistake.
    """
    spans = np.nan_to_num(high - low)
    typical = np.argsort(spans)[-FEWEST_ALIKE:][0]
    is_alike = np.maximum(np.abs(low - low[typical]), np.abs(high - high[typical])) < spans[typical] / 4
    starts_there = np.abs(low - low[is_alike].min(initial=np.inf)) <= spans
    return np.where(starts_there & (is_alike.sum() >= FEWEST_ALIKE), high[typical] + spans[typical], -np.inf)


def _floor(ordered: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The variance, relative to its column's, that a value is uncertain by. Without it a tie has infinite density.

    Rounding to a grid of step `s` gives `s^2 / 12`. For evenly used levels that equals the squared chance that two
    rows tie, which also covers a column that is continuous but for one common value, such as zero.
    """
    floor = np.full(len(spread), SMALLEST_FLOOR)
    observed = (~np.isnan(ordered)).sum(0)
    for feature in np.flatnonzero((ordered > ordered[0]).any(0)):
        rows = observed[feature]
        steps = np.diff(ordered[:rows, feature])
        rises = np.flatnonzero(steps)
        counts = np.diff(np.concatenate([[-1], rises, [rows - 1]]))
        rounding = (np.median(steps[rises]) / spread[feature]) ** 2 / 12
        ties = (counts @ (counts - 1)) / (rows * (rows - 1))
        floor[feature] = max(rounding, ties**2, SMALLEST_FLOOR)
    return floor


def _copies(standardized: np.ndarray) -> np.ndarray:
    """The columns that repeat an earlier one up to unit, offset and sign. Equal columns have equal projections."""
    if len(standardized) < 10:  # so few rows agree by chance
        return np.zeros(0, dtype=int)
    directions = np.random.default_rng(0).normal(size=(4, len(standardized))) / np.sqrt(len(standardized))
    marks = np.abs(directions @ standardized).T
    order = np.argsort(marks[:, 0], kind="stable")
    repeats = np.abs(np.diff(marks[order], axis=0)).max(1) < 1e-5
    groups = np.split(order, np.flatnonzero(~repeats) + 1)
    later = np.concatenate([np.sort(group)[1:] for group in groups])
    return later[marks[later, 0] > 0]
