"""What each cluster of trips is like, in terms of distance and direction rather than of 100 features."""

from typing import NamedTuple

import numpy as np

from dmfa_lightning.datamodules.trips.projection import EARTH_RADIUS, spell_length, to_coordinates
from dmfa_lightning.report.routes import forward_share, map_lines
from dmfa_lightning.report.run import Run
from dmfa_lightning.report.wording import number

COMPASS = ("E", "NE", "N", "NW", "W", "SW", "S", "SE")
NOTABLE = 0.3  # a cluster's median is worth a word this many interquartile ranges from that of all trips
MOST_TRAITS = 3
FAR = 200_000  # metres from the centre


class TripProfile(NamedTuple):
    start: str  # of the mean route, as most of its trips travel it
    end: str
    opposite: float | None  # the share of trips that go from `end` to `start`, if that is known
    lengths: list[float]  # the quartiles; none if no trip of the cluster is in the sample
    traits: list[str]


def as_routes(values: np.ndarray) -> np.ndarray:
    """[trip, point], where a point is east + i north of the centre."""
    return np.ascontiguousarray(values, dtype=np.float64).view(np.complex128)


def lengths(run: Run, values: np.ndarray) -> np.ndarray:
    """Along each trip."""
    return _steps(run, to_coordinates(run.model.recipe, values)).sum(-1)


def distance(run: Run, length: float) -> str:
    if run.model.recipe["projected"]:
        return number(length)  # the file does not name its unit
    return spell_length(length)


def places(run: Run, ends: np.ndarray) -> list[str]:
    """Seen from the centre; or all in degrees, where one is too far away for that to help."""
    if run.model.recipe["projected"] or np.abs(ends).max() < FAR:
        return [f"{distance(run, abs(end))} {COMPASS[round(np.angle(end) / (np.pi / 4)) % 8]}" for end in ends]
    return [_in_degrees(run, end) for end in ends]


def _in_degrees(run: Run, point: complex) -> str:
    longitude, latitude = to_coordinates(run.model.recipe, np.array([point.real, point.imag]))[0].tolist()
    longitude = (longitude + 180) % 360 - 180
    return f"{abs(latitude):.1f}°{'NS'[latitude < 0]} {abs(longitude):.1f}°{'EW'[longitude < 0]}"


def trip_profiles(run: Run) -> list[TripProfile]:
    """One for each of `run.groups`."""
    length = lengths(run, run.sample.values)
    words, measures = _measures(run, length)
    low, typical, high = np.percentile(measures, [25, 50, 75], axis=0)
    profiles = []
    for rows, mean in zip(run.group_rows, as_routes(run.group_means), strict=True):
        quartiles, traits = [], []
        if len(rows):
            quartiles = np.percentile(length[rows], [25, 50, 75]).tolist()
            shift = (np.median(measures[rows], axis=0) - typical) / np.where(high > low, high - low, np.inf)
            largest = np.argsort(-np.abs(shift))[:MOST_TRAITS]
            traits = [words[index][int(shift[index] > 0)] for index in largest if abs(shift[index]) >= NOTABLE]
        forward = forward_share(run, rows)
        start, end = places(run, mean[[0, -1] if forward is None or forward >= 0.5 else [-1, 0]])
        opposite = forward and min(forward, 1 - forward)
        profiles.append(TripProfile(start, end, opposite, quartiles, traits))
    return profiles


def _measures(run: Run, length: np.ndarray) -> tuple[list[tuple[str, str]], np.ndarray]:
    """The words for less and for more of each measure, and the measures [trip, measure]."""
    lines, length = map_lines(run, run.sample.values), np.maximum(length, np.finfo(float).tiny)
    measures = {
        ("shorter", "longer"): np.log(length),
        ("more winding", "more direct"): _steps(run, lines[:, [0, -1]])[:, 0] / length,
        ("further west", "further east"): lines[..., 0].mean(1),
        ("further south", "further north"): lines[..., 1].mean(1),
    }
    return list(measures), np.stack(list(measures.values()), axis=1)


def _steps(run: Run, lines: np.ndarray) -> np.ndarray:
    """[line, step]. Degrees are measured on the globe, since the model's plane stretches far places."""
    if run.model.recipe["projected"]:
        return np.linalg.norm(np.diff(lines, axis=1), axis=-1)
    longitude, latitude = np.radians(lines[..., 0]), np.radians(lines[..., 1])
    across = np.cos(latitude[:, 1:]) * np.cos(latitude[:, :-1]) * np.sin(np.diff(longitude) / 2) ** 2
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.sin(np.diff(latitude) / 2) ** 2 + across).clip(max=1))
