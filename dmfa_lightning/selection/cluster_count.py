"""How many clusters there are, by the log density of rows that the fit has not seen.

The ELBO errs low here: the factorised posterior pays about a nat for every loading of a new component, used or not.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.settings import Model
from dmfa_lightning.selection.candidates import overfitted_clusters
from dmfa_lightning.selection.trials import Subsample

FOLDS = 5
HELD_OUT_ROWS = 800  # larger samples need fewer folds to hold out this many
PATIENCE = 3  # numbers tried past the best
NUMBERS = (*range(1, 11), 12, 14, 17, 20, 25, 30)


class Evidence(NamedTuple):
    architecture: Architecture
    log_density: np.ndarray  # [held-out row]
    weights: np.ndarray

    @property
    def mean(self) -> float:
        return float(np.average(self.log_density, weights=self.weights))

    def is_as_good_as(self, best: "Evidence") -> bool:
        """Within one standard error of the difference, taken row by row."""
        difference = best.log_density - self.log_density - (best.mean - self.mean)
        return best.mean - self.mean <= np.linalg.norm(difference * self.weights) / self.weights.sum()


def cross_validate(subsample: Subsample, factors: list[int], model: Model, passes: int) -> Iterator[Evidence]:
    """For each number in turn, the evidence with the best of `factors`, until more clusters have stopped helping."""
    sample = subsample.sample
    fold_of_row = np.arange(sample.rows) % FOLDS
    held_out = [fold_of_row == fold for fold in range(min(FOLDS, math.ceil(HELD_OUT_ROWS * FOLDS / sample.rows)))]
    folds = [
        (Subsample(sample.subset(~rows), subsample.seed), sample.subset(rows).whole) for rows in held_out if rows.any()
    ]

    def evidence_for(architecture: Architecture) -> Evidence:
        scores = []
        for fold, unseen in folds:
            best = fold.race(architecture, model, passes, methods=("k-means", "spectral"))[0]
            scores.append((best.density().assign(unseen).log_density, unseen.restore_order(unseen.weights)))
        return Evidence(architecture, *map(np.concatenate, zip(*scores, strict=True)))

    means: list[float] = []
    for clusters in (number for number in NUMBERS if number <= overfitted_clusters(sample.rows)):
        evidence = max(
            (evidence_for(Architecture((clusters,), (size,))) for size in factors), key=lambda each: each.mean
        )
        yield evidence
        means.append(evidence.mean)
        if len(means) - 1 - np.argmax(means) >= PATIENCE:
            return


def largest_tried(most: int) -> int:
    return max(number for number in NUMBERS if number <= most)


def fewest_as_good(evidence: list[Evidence]) -> int:
    best = max(evidence, key=lambda each: each.mean)
    return next((each for each in evidence if each.is_as_good_as(best)), best).architecture.components[0]
