"""What each cluster of a table is like, and what sets it apart."""

from typing import NamedTuple

import numpy as np

from dmfa_lightning.report.run import Run

MOST_PROFILES = 200
PROFILE_FEATURES = 100
MOST_TRAITS = 5
DRAWN_DEVIATIONS = 3  # the half-height of a profile, in standard deviations


class Trait(NamedTuple):
    feature: str
    here: float  # the cluster's mean, in the data's units
    elsewhere: float  # that of all other rows
    spread: float  # the feature's standard deviation

    @property
    def difference(self) -> float:
        return (self.here - self.elsewhere) / self.spread


class Profile(NamedTuple):
    cluster: int
    line: str  # SVG points in a box of 100 by 100: the mean along the features
    band: str  # one standard deviation around it
    traits: list[Trait]


def standardized_means(run: Run) -> np.ndarray:
    """[cluster, feature], in standard deviations from the mean of all rows."""
    return (run.cluster_means - run.standardized.centre) / run.standardized.spread


def strongest(strength: np.ndarray, most: int) -> np.ndarray:
    """The indices of the largest entries, in their original order."""
    return np.sort(np.argsort(-strength, kind="stable")[:most])


def table_profiles(run: Run) -> list[Profile]:
    means, sizes = standardized_means(run), run.sizes[run.clusters]
    drawn = strongest(sizes @ means**2, PROFILE_FEATURES)
    total = sizes @ means
    profiles = []
    for cluster, size, mean in zip(run.clusters[:MOST_PROFILES], sizes, means, strict=False):
        others = sizes.sum() - size
        traits = _traits(run, mean, (total - size * mean) / others) if others else []
        line, deviation = mean[drawn], _deviations(run, cluster, mean, drawn)
        band = _points(line + deviation) + _points(line - deviation)[::-1]
        profiles.append(Profile(int(cluster), " ".join(_points(line)), " ".join(band), traits))
    return profiles


def _traits(run: Run, here: np.ndarray, elsewhere: np.ndarray) -> list[Trait]:
    _, _, centre, spread = run.standardized
    return [
        Trait(run.feature_names[f], centre[f] + here[f] * spread[f], centre[f] + elsewhere[f] * spread[f], spread[f])
        for f in np.argsort(-np.abs(here - elsewhere), kind="stable")[:MOST_TRAITS]
    ]


def _deviations(run: Run, cluster: int, mean: np.ndarray, features: np.ndarray) -> np.ndarray:
    """The root mean square distance of the cluster's sampled rows from its mean."""
    cells = np.ix_(run.sample.clusters == cluster, features)
    present = run.standardized.present[cells]
    squares = (run.standardized.values[cells] - mean[features]) ** 2 * present
    return np.sqrt(squares.sum(0) / np.maximum(present.sum(0), 1))


def _points(heights: np.ndarray) -> list[str]:
    down = 50 - 50 * np.clip(heights / DRAWN_DEVIATIONS, -1, 1)
    down = np.resize(down, max(len(down), 2))  # one feature is drawn as a level line
    return [f"{x:.3g},{y:.3g}" for x, y in zip(np.linspace(0, 100, len(down)), down, strict=True)]
