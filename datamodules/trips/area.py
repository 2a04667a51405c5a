"""Where a set of trips lies."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from dmfa_lightning.datamodules.trips.batch import Trips
from dmfa_lightning.datamodules.trips.projection import EARTH_RADIUS, to_plane

SURVEY_POINTS = 2**21  # the head of a file that is looked at before any trip is prepared: about 40,000 taxi trips
SAMPLE_EVERY = 64  # trips, in the rest of the file
LEAST_REACH = 20_000.0  # metres
FAR_SIDE_SHARE = 0.1  # of the points; fewer may be strays
JITTER = 50.0  # metres by which the fixes of a standing vehicle may differ


class Survey(NamedTuple):
    """The first trips of a source, the same ones however they were cut into batches."""

    ends: np.ndarray  # [trip, 2, 2]: the first and last point of each trip that has any
    strides: np.ndarray  # [trip]: how far each trip gets in a step, on average, in the file's own unit
    sample: np.ndarray  # [point, 2]: from all along the trips
    unreadable: int
    first_fault: str
    trips: int


def survey(batches: Iterator[Trips]) -> tuple[Survey, Iterator[Trips]]:
    """Look ahead. The batches are handed back whole, so nothing is read twice."""
    head, ends, strides, sample = [], [np.empty((0, 2, 2))], [np.empty(0)], [np.empty((0, 2))]
    seen = count = unreadable = 0
    for trips in batches:
        head.append(trips)
        sizes = trips.counts + 1
        wanted = seen + np.cumsum(sizes) - sizes < SURVEY_POINTS
        ends.append(end_points(trips, wanted & (trips.counts > 0)))
        strides.append(_strides(trips)[wanted & (trips.counts > 1)])
        sample.append(trips.points[:: len(trips.points) // 1000 + 1])
        unreadable += 0 if trips.unreadable is None else int(trips.unreadable[wanted].sum())
        seen, count = seen + int(sizes.sum()), count + int(wanted.sum())
        if seen >= SURVEY_POINTS:
            break
    first_fault = next((trips.first_fault for trips in head if trips.first_fault), "")
    found = Survey(
        np.concatenate(ends), np.concatenate(strides), np.concatenate(sample), unreadable, first_fault, count
    )
    return found, chain((head.pop(0) for _ in range(len(head))), batches)


def _strides(trips: Trips) -> np.ndarray:
    strides, long = np.zeros(len(trips.counts)), trips.counts > 1
    with np.errstate(all="ignore"):  # the points have not been checked yet
        strides[long] = np.abs(np.diff(end_points(trips, long), axis=1)).max(axis=(1, 2)) / (trips.counts[long] - 1)
    return np.nan_to_num(strides, posinf=0)


def end_points(trips: Trips, chosen: np.ndarray) -> np.ndarray:
    """[chosen trip, 2, 2]: the first and the last point."""
    stops = np.cumsum(trips.counts)[chosen]
    return trips.points[np.stack([stops - trips.counts[chosen], stops - 1], axis=1)]


def in_range(points: np.ndarray, projected: bool) -> np.ndarray:
    """Which of the points [..., 2] could be places. Longitudes may run from 0 to 360."""
    x_limit, y_limit = (1e18, 1e18) if projected else (360, 90)  # the square of 1e18 still fits in a float32
    return (np.abs(points[..., 0]) <= x_limit) & (np.abs(points[..., 1]) <= y_limit)


def all_in_range(points: np.ndarray, projected: bool) -> bool:
    """Of the points [point, 2]. Their extremes often settle it, and are much quicker to find."""
    lowest, highest = points.min(initial=0), points.max(initial=0)
    corners = np.array([[lowest, lowest], [highest, highest]])
    return bool(in_range(corners, projected).all() or in_range(points, projected).all())


def find_centre(points: np.ndarray, projected: bool) -> list[float]:
    """The median of the points [point, 2], which stray ones do not move."""
    if projected:
        return np.median(points, axis=0).tolist()
    facing = np.angle(np.exp(1j * np.radians(points[:, 0])).sum(), deg=True)  # the seam goes opposite the data
    longitude = facing + np.median(_wrapped(points[:, 0] - facing))
    return [round(float(_wrapped(longitude)), 5), round(float(np.median(points[:, 1])), 5)]


def suit_the_globe(points: np.ndarray, centre: list[float]) -> list[float]:
    """The centre as it is, unless many of the points lie on the far side of the Earth from it.

    At an angle a from the centre the map stretches lengths by a / sin(a), without bound on the opposite side. So
    such data get the centre, on a grid of ten degrees, that stretches them least.
    """
    points = points[:: len(points) // 2000 + 1]

    def angles(centre: list[float]) -> np.ndarray:
        return distances(points, centre, projected=False) / EARTH_RADIUS

    if (angles(centre) > np.pi / 2).mean() < FAR_SIDE_SHARE:
        return centre
    grid = [[float(x), float(y)] for x in range(-170, 181, 10) for y in range(-90, 91, 10)]
    return min(grid, key=lambda centre: np.mean(np.maximum(np.sinc(angles(centre) / np.pi), 1e-3) ** -2))


def find_reach(points: np.ndarray, projected: bool) -> float:
    """How far from their centre a trip may lie and still belong with these points: 50 km or so in a city."""
    spread = np.quantile(distances(points, find_centre(points, projected), projected), 0.9)
    return float(f"{max(10 * spread, 0 if projected else LEAST_REACH):.2g}")


def without_lost_fixes(points: np.ndarray) -> np.ndarray:
    """A receiver reports 0, 0 until it has a fix. Such points [point, 2] go, unless the others lie near there."""
    placed = points[points.any(axis=1)]
    if len(placed) in (0, len(points)):
        return points
    away = distances(np.zeros((1, 2)), find_centre(placed, projected=False), projected=False)[0]
    return placed if away > find_reach(placed, projected=False) else points


def find_jitter(points: np.ndarray, projected: bool) -> float:
    """A plane may be in any unit, so there it is a hundredth of the points' spread, or that of metres if less."""
    points = points[in_range(points, projected)]
    return min(JITTER, find_reach(points, projected) / 1000) if projected and len(points) else JITTER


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


def distances(points: np.ndarray, centre: Sequence[float] | np.ndarray, projected: bool) -> np.ndarray:
    """Of the points [..., 2] from the centre, or each from its own: [2, ...]."""
    return np.abs(to_plane(points[..., 0], points[..., 1], centre, projected))


def _wrapped(longitude: np.ndarray) -> np.ndarray:
    return (longitude + 180) % 360 - 180
