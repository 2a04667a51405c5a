"""Trips of any length as equally many points at equal arc length (section 6 of the paper)."""

import numpy as np

POINTS = 50
FEATURES = [f"{axis}{point}" for point in range(POINTS) for axis in "xy"]

# Arc length is counted in whole ticks, this many to a trip's longest step. Sums of whole numbers are exact, so one
# running total serves all trips, and yet no trip's result depends, even in its last bit, on the trips before it.
TICKS = 2.0**28


def step_lengths(plane: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The step that leads to each point (0 for a trip's first), and each trip's longest. Trips lie end to end."""
    occupied = counts > 0
    starts = (np.cumsum(counts) - counts)[occupied]
    moves = plane[1:] - plane[:-1]
    steps = np.empty(len(plane))
    np.sqrt(moves.real**2 + moves.imag**2, out=steps[1:])
    steps[starts] = 0
    longest = np.zeros(len(counts))
    longest[occupied] = np.maximum.reduceat(steps, starts)
    return steps, longest


def resample(plane: np.ndarray, counts: np.ndarray, steps: np.ndarray, longest: np.ndarray) -> np.ndarray:
    """[trip, POINTS] at equal arc length, from a trip's first point to its last. NaN for a trip that does not move."""
    moving = longest > 0
    lines = np.full((len(counts), POINTS), complex(np.nan, np.nan), np.complex64)
    if not moving.any():
        return lines
    ends = np.cumsum(counts)
    ticks = np.rint(steps * np.repeat(TICKS / np.where(moving, longest, 1), counts))
    ticks[(ends - counts)[counts > 0]] = 1  # keeps a trip's start apart from the end of the one before
    travelled = np.cumsum(ticks)
    first, last = travelled[(ends - counts)[moving], None], travelled[ends[moving] - 1, None]
    lines[moving] = np.interp(first + np.rint((last - first) * np.linspace(0, 1, POINTS)), travelled, plane)
    return lines


def start_near_centre(lines: np.ndarray) -> np.ndarray:
    """Reverse, in place, each line that ends nearer the centre than it starts, and say which they were.

    A round trip is decided by the first pair of points, counted from both ends, that are not equally near.
    """
    excess = _excess(lines[:, [0, -1]])
    excess[excess == 0] = _excess(lines[excess == 0])
    backward = excess > 0
    lines[backward] = lines[backward, ::-1]
    return backward


def _excess(lines: np.ndarray) -> np.ndarray:
    distance = lines.real.astype(np.float64) ** 2 + lines.imag.astype(np.float64) ** 2
    excess = distance - distance[:, ::-1]
    return excess[np.arange(len(lines)), (excess != 0).argmax(axis=1)]
