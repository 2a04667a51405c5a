"""What each cluster of trips is like, in terms of distance and direction rather than of 100 features."""

from typing import NamedTuple

import numpy as np

from dmfa_lightning.report.profiles import MOST_PROFILES
from dmfa_lightning.report.run import Run
from dmfa_lightning.report.wording import number

COMPASS = ("E", "NE", "N", "NW", "W", "SW", "S", "SE")
NOTABLE = 0.3  # a cluster's median is worth a word this many interquartile ranges from that of all trips
MOST_TRAITS = 3


class TripProfile(NamedTuple):
    cluster: int
    start: str  # of the mean route, seen from the centre
    end: str
    lengths: list[float]  # the quartiles; none if no trip of the cluster is in the sample
    traits: list[str]


def as_routes(values: np.ndarray) -> np.ndarray:
    """[trip, point], where a point is east + i north of the centre."""
    return np.ascontiguousarray(values, dtype=np.float64).view(np.complex128)


def lengths(routes: np.ndarray) -> np.ndarray:
    return np.abs(np.diff(routes)).sum(-1)


def distance(run: Run, length: float) -> str:
    if run.model.recipe["projected"]:
        return number(length)  # the file does not name its unit
    return f"{length / 1000:,.1f} km" if length >= 995 else f"{round(length, -1 if length > 100 else 0):.0f} m"


def place(run: Run, point: complex) -> str:
    return f"{distance(run, abs(point))} {COMPASS[round(np.angle(point) / (np.pi / 4)) % 8]}"


def trip_profiles(run: Run) -> list[TripProfile]:
    routes = as_routes(run.sample.values)
    length = lengths(routes)
    words, measures = _measures(routes)
    low, typical, high = np.percentile(measures, [25, 50, 75], axis=0)
    profiles = []
    for cluster, mean in zip(run.clusters[:MOST_PROFILES], as_routes(run.cluster_means), strict=False):
        own = run.sample.clusters == cluster
        quartiles, traits = [], []
        if own.any():
            quartiles = np.percentile(length[own], [25, 50, 75]).tolist()
            shift = (np.median(measures[own], axis=0) - typical) / np.where(high > low, high - low, np.inf)
            largest = np.argsort(-np.abs(shift))[:MOST_TRAITS]
            traits = [words[index][int(shift[index] > 0)] for index in largest if abs(shift[index]) >= NOTABLE]
        profiles.append(TripProfile(int(cluster), place(run, mean[0]), place(run, mean[-1]), quartiles, traits))
    return profiles


def _measures(routes: np.ndarray) -> tuple[list[tuple[str, str]], np.ndarray]:
    """The words for less and for more of each measure, and the measures [trip, measure]."""
    length = np.maximum(lengths(routes), np.finfo(float).tiny)
    start, end, middle = routes[:, 0], routes[:, -1], routes.mean(1)
    measures = {
        ("shorter", "longer"): np.log(length),
        ("more winding", "more direct"): np.abs(end - start) / length,
        ("starts nearer the centre", "starts further out"): np.abs(start),
        ("further west", "further east"): middle.real,
        ("further south", "further north"): middle.imag,
    }
    return list(measures), np.stack(list(measures.values()), axis=1)
