"""Faults of the receiver: wild fixes, and the jitter of a vehicle that stands still.

Lengths are multiples of `jitter`, the distance by which the fixes of a standing vehicle may differ.
"""

import numpy as np

from dmfa_lightning.datamodules.trips.resampling import step_lengths

LONGEST_RUN = 3  # a receiver that has lost its place often repeats the wrong one
NEIGHBOURS = np.array([-5, -4, -3, -2, -1, 1, 2, 3, 4, 5])  # the steps that show the pace around a step
LEAP_RATIO = {True: 5, False: 10}  # a leap is this many times as fast as half of them, by whether there are times
RETURN_RATIO = 3  # and this many times as long as the way that it lies beside
LEAST_LEAP = {True: 3, False: 10}  # by whether there are times: with none, a long step may only be a straight road
LEAST_SPEED, IMPOSSIBLE_SPEED = 0.2, 2  # in a second, which is 36 and 360 km/h
USUAL_INTERVAL = 15  # seconds, for a trip whose times are all the same
LEAST_STANDING = 300  # seconds, in which any walker would have left the place


def drop_wild_fixes(
    plane: np.ndarray,
    counts: np.ndarray,
    steps: np.ndarray,
    longest: np.ndarray,
    seconds: np.ndarray | None,
    jitter: float,
) -> np.ndarray:
    """Move each onto a sound neighbour, in place: that adds no length, and spares a copy. Count them by trip."""
    wild, sound = _wild_fixes(plane, counts, steps, seconds, jitter)
    plane[wild] = plane[sound]
    dropped = np.bincount(np.searchsorted(np.cumsum(counts), wild, side="right"), minlength=len(counts))
    if len(wild):
        points = np.flatnonzero(np.repeat(dropped > 0, counts))
        steps[points], longest[dropped > 0] = step_lengths(plane[points], counts[dropped > 0])
    return dropped


def _wild_fixes(
    plane: np.ndarray, counts: np.ndarray, steps: np.ndarray, seconds: np.ndarray | None, jitter: float
) -> tuple[np.ndarray, np.ndarray]:
    """The points that a trip leaps to and straight back from, or ends on; and a sound neighbour of each."""
    leaps = np.flatnonzero(steps > LEAST_LEAP[seconds is not None] * jitter)
    stops = np.cumsum(counts)
    trip = np.searchsorted(stops, leaps, side="right")
    first, last = (stops - counts)[trip], stops[trip] - 1

    def pace(points: np.ndarray) -> np.ndarray:
        if seconds is None:
            return steps[points]
        # Times in whole minutes are often equal, and such a step has taken about its trip's mean interval.
        own = np.searchsorted(stops, points, side="right")
        mean = (seconds[stops[own] - 1] - seconds[stops[own] - counts[own]]) / counts[own]
        taken = seconds[points] - seconds[points - 1]
        return steps[points] / np.fmax(np.where(taken > 0, taken, np.where(mean > 0, mean, USUAL_INTERVAL)), 1)

    around = leaps[:, None] + NEIGHBOURS
    inside = (around > first[:, None]) & (around <= last[:, None])
    slower = inside & (LEAP_RATIO[seconds is not None] * pace(around * inside) < pace(leaps)[:, None])
    sudden = (2 * slower.sum(axis=1) >= inside.sum(axis=1)) & (pace(leaps) > LEAST_SPEED * jitter) & (last - first > 3)
    leaps, first, last = leaps[sudden], first[sudden], last[sudden]

    # Leaps are few, so plain Python will do from here.
    sound: dict[int, int] = {}
    spent: set[int] = set()
    waiting = set(leaps.tolist())
    for leap, start, end in zip(leaps.tolist(), first.tolist(), last.tolist(), strict=True):
        if leap in spent:
            continue
        for back in range(leap + 1, min(leap + LONGEST_RUN, end) + 1):
            if back in waiting and RETURN_RATIO * abs(plane[back] - plane[leap - 1]) < min(steps[leap], steps[back]):
                sound |= dict.fromkeys(range(leap, back), leap - 1)
                spent.update(range(leap, back + 1))
                break
        else:
            # An end has no way back to give it away, so it must outweigh the whole trip, or be beyond any vehicle.
            before, after = leap - start, end + 1 - leap
            if min(before, after) <= LONGEST_RUN < max(before, after) and (
                2 * steps[leap] > steps[start : end + 1].sum()
                or (seconds is not None and pace(np.array(leap)) > IMPOSSIBLE_SPEED * jitter)
            ):
                run, neighbour = (range(start, leap), leap) if before < after else (range(leap, end + 1), leap - 1)
                sound |= dict.fromkeys(run, sound.get(neighbour, neighbour))
    return np.array(list(sound), np.int64), np.array(list(sound.values()), np.int64)


def only_jitter(
    lines: np.ndarray, counts: np.ndarray, steps: np.ndarray, seconds: np.ndarray | None, jitter: float
) -> np.ndarray:
    """[trip]: whether it goes to and fro within a small place, or all but stands. A short walk does neither."""
    found, stops = np.zeros(len(counts), bool), np.cumsum(counts)
    near = np.flatnonzero(np.abs(lines[:, -1] - lines[:, 0]) <= 6 * jitter)
    extents = _extents(lines[near])
    near, extents = near[extents <= 6 * jitter], extents[extents <= 6 * jitter]
    lengths = np.array([steps[stops[trip] - counts[trip] : stops[trip]].sum() for trip in near])
    durations = 0 if seconds is None else seconds[stops[near] - 1] - seconds[stops[near] - counts[near]]
    stands = extents <= np.where(durations >= LEAST_STANDING, jitter, jitter / 5)
    wanders = (extents <= 3 * jitter) & (lengths >= 3 * extents)
    # A poor receiver scatters its fixes further, but then each step crosses much of the place, as no lap's does.
    scatters = (lengths >= 4 * extents) & (lengths >= counts[near] * extents / 8)
    found[near] = stands | wanders | scatters
    return found


def are_tangled(lines: np.ndarray, counts: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """[trip]: whether step after step crosses much of its area, as when vehicles share an id or the order is lost."""
    lengths = np.bincount(np.repeat(np.arange(len(counts)), counts), steps, minlength=len(counts))
    return lengths > _extents(lines) * np.maximum(counts / 8, 5)


def _extents(lines: np.ndarray) -> np.ndarray:
    """[trip]: the diagonal of the box around it."""
    return np.hypot(np.ptp(lines.real, axis=1), np.ptp(lines.imag, axis=1))
