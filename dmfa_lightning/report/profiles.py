"""What each cluster of a table is like, and what sets it apart."""

from typing import NamedTuple

import numpy as np

from dmfa_lightning.report.run import Run

MOST_FEATURES, MOST_POINTS = 100, 20_000  # of one profile, and of all together
MOST_TRAITS = 5
DRAWN_DEVIATIONS = 3  # the half-height of a profile, in standard deviations


class Trait(NamedTuple):
    feature: str
    here: float  # the cluster's mean, in the data's units
    deviation: float  # its rows' standard deviation
    elsewhere: float  # the mean of all other rows
    spread: float  # the standard deviation of all rows

    @property
    def difference(self) -> float:
        return (self.here - self.elsewhere) / self.spread


class Profile(NamedTuple):
    line: str  # SVG points in a box of 100 by 100: the mean along the features
    band: str  # one standard deviation around it
    traits: list[Trait]


def in_deviations(run: Run, values: np.ndarray) -> np.ndarray:
    """In standard deviations from the mean of all rows."""
    return (values - run.standardized.centre) / run.standardized.spread


def strongest(strength: np.ndarray, most: int) -> np.ndarray:
    """The indices of the largest entries, in their original order."""
    return np.sort(np.argsort(-strength, kind="stable")[:most])


def drawn_features(run: Run) -> np.ndarray:
    """Those in which the clusters differ most."""
    strength = run.sizes[run.clusters] @ in_deviations(run, run.cluster_means) ** 2
    return strongest(strength, int(np.clip(MOST_POINTS // len(run.groups), 10, MOST_FEATURES)))


def table_profiles(run: Run) -> list[Profile]:
    """One for each of `run.groups`."""
    drawn, sizes = drawn_features(run), run.sizes[run.clusters]
    total = sizes @ in_deviations(run, run.cluster_means)
    profiles = []
    for group, rows, mean in zip(run.groups, run.group_rows, in_deviations(run, run.group_means), strict=True):
        others = sizes.sum() - group.size
        traits = _traits(run, rows, mean, (total - group.size * mean) / others) if others else []
        line, deviation = mean[drawn], _deviations(run, rows, mean, drawn)
        band = _points(line + deviation) + _points(line - deviation)[::-1]
        profiles.append(Profile(" ".join(_points(line)), " ".join(band), traits))
    return profiles


def _traits(run: Run, rows: np.ndarray, here: np.ndarray, elsewhere: np.ndarray) -> list[Trait]:
    features = np.argsort(-np.abs(here - elsewhere), kind="stable")[:MOST_TRAITS]
    centre, spread = run.standardized.centre[features], run.standardized.spread[features]
    inside, outside = (centre + mean[features] * spread for mean in (here, elsewhere))
    names = [run.feature_names[feature] for feature in features]
    return list(map(Trait, names, inside, _deviations(run, rows, here, features) * spread, outside, spread))


def _deviations(run: Run, rows: np.ndarray, mean: np.ndarray, features: np.ndarray) -> np.ndarray:
    """The root mean square distance of the cluster's sampled rows from its mean."""
    cells = np.ix_(rows, features)
    present = run.standardized.present[cells]
    squares = (run.standardized.values[cells] - mean[features]) ** 2 * present
    return np.sqrt(squares.sum(0) / np.maximum(present.sum(0), 1))


def _points(heights: np.ndarray) -> list[str]:
    down = 50 - 50 * np.clip(heights / DRAWN_DEVIATIONS, -1, 1)
    down = np.resize(down, max(len(down), 2))  # one feature is drawn as a level line
    return [f"{x:.3g},{y:.0f}" for x, y in zip(np.linspace(0, 100, len(down)), down, strict=True)]
