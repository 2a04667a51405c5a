"""Where a set of trips lies."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from dmfa_lightning.datamodules.trips.batch import Trips
from dmfa_lightning.datamodules.trips.projection import to_plane

SURVEY_POINTS = 2**21  # the head of a file that is looked at before any trip is prepared: about 40,000 taxi trips
SAMPLE_EVERY = 64  # trips, in the rest of the file
LEAST_REACH = 20_000.0  # metres


class Survey(NamedTuple):
    """The first trips of a source, the same ones however they were cut into batches."""

    ends: np.ndarray  # [trip, 2, 2]: the first and last point of each trip that has any
    strides: np.ndarray  # [trip]: how far each trip gets in a step, on average, in the file's own unit
    unreadable: int
    complaint: str
    trips: int


def survey(batches: Iterator[Trips]) -> tuple[Survey, Iterator[Trips]]:
    """Look ahead. The batches are handed back whole, so nothing is read twice."""
    head, ends, strides = [], [np.empty((0, 2, 2))], [np.empty(0)]
    seen = count = unreadable = 0
    for trips in batches:
        head.append(trips)
        sizes = trips.counts + 1
        wanted = seen + np.cumsum(sizes) - sizes < SURVEY_POINTS
        ends.append(end_points(trips, wanted & (trips.counts > 0)))
        strides.append(_strides(trips)[wanted & (trips.counts > 1)])
        unreadable += 0 if trips.unreadable is None else int(trips.unreadable[wanted].sum())
        seen, count = seen + int(sizes.sum()), count + int(wanted.sum())
        if seen >= SURVEY_POINTS:
            break
    complaint = next((trips.complaint for trips in head if trips.complaint), "")
    found = Survey(np.concatenate(ends), np.concatenate(strides), unreadable, complaint, count)
    return found, chain((head.pop(0) for _ in range(len(head))), batches)


def _strides(trips: Trips) -> np.ndarray:
    strides, long = np.zeros(len(trips.counts)), trips.counts > 1
    with np.errstate(all="ignore"):  # the points have not been checked yet
        strides[long] = np.abs(np.diff(end_points(trips, long), axis=1)).max(axis=(1, 2)) / (trips.counts[long] - 1)
    return strides


def end_points(trips: Trips, chosen: np.ndarray) -> np.ndarray:
    """[chosen trip, 2, 2]: the first and the last point."""
    stops = np.cumsum(trips.counts)[chosen]
    return trips.points[np.stack([stops - trips.counts[chosen], stops - 1], axis=1)]


def in_range(points: np.ndarray, projected: bool) -> np.ndarray:
    """Which of the points [..., 2] could be places. Longitudes may run from 0 to 360."""
    x_limit, y_limit = (1e18, 1e18) if projected else (360, 90)  # the square of 1e18 still fits in a float32
    return (np.abs(points[..., 0]) <= x_limit) & (np.abs(points[..., 1]) <= y_limit)


def find_centre(points: np.ndarray, projected: bool) -> list[float]:
    """The median of the points [point, 2], which stray ones do not move."""
    if projected:
        return np.median(points, axis=0).tolist()
    facing = np.angle(np.exp(1j * np.radians(points[:, 0])).sum(), deg=True)  # the seam goes opposite the data
    longitude = facing + np.median(_wrapped(points[:, 0] - facing))
    return [round(float(_wrapped(longitude)), 5), round(float(np.median(points[:, 1])), 5)]


def find_reach(points: np.ndarray, projected: bool) -> float:
    """How far from their centre a trip may lie and still belong with these points: 50 km or so in a city."""
    spread = np.quantile(distances(points, find_centre(points, projected), projected), 0.9)
    return float(f"{max(10 * spread, 0 if projected else LEAST_REACH):.2g}")


def check_centre(batches: Iterator[Trips], centre: list[float], projected: bool, notes: list[str]) -> Iterator[Trips]:
    """Pass the batches on, and then say if their centre is not that of their head, as in a file sorted by area."""
    sample, seen = [np.empty((0, 2))], 0
    for trips in batches:
        chosen = (trips.counts > 0) & ((seen + np.arange(len(trips.counts))) % SAMPLE_EVERY == 0)
        sample.append(end_points(trips, chosen).reshape(-1, 2))
        seen += len(trips.counts)
        yield trips
    points = np.concatenate(sample)
    points = points[in_range(points, projected)]
    if len(points) > 1000:
        overall = find_centre(points, projected)
        if distances(np.array([overall]), centre, projected)[0] > np.median(distances(points, overall, projected)) / 2:
            notes.append(
                f"the centre {centre} is that of the first trips, and the rest lie elsewhere: "
                f"'data.centre=[{overall[0]},{overall[1]}]' would suit them all"
            )


def distances(points: np.ndarray, centre: Sequence[float], projected: bool) -> np.ndarray:
    """Of the points [..., 2] from the centre."""
    return np.abs(to_plane(points[..., 0], points[..., 1], centre, projected))


def _wrapped(longitude: np.ndarray) -> np.ndarray:
    return (longitude + 180) % 360 - 180
