"""Choosing the components that a panel of rows must meet: those that the bound of `screen.Screen` cannot rule out.

The more evidence a row has found, the more it rules out. So the last panel's best components go first, and the rest
follow a few at a time, from those that could give the most.
"""

import math
from typing import NamedTuple

import numpy as np

from dmfa_lightning.core.compiled.arithmetic import NEGLIGIBLE, Lanes, into_lanes, kernel
from dmfa_lightning.core.compiled.lanes import WIDTH, all_less, as_lanes, at_least, filled, if_less

STAGE = 4  # directions between two looks at the bound
STRETCH = 64  # components that go through the stages together, so that no branch waits for one's key
FEW = 6  # components that are scored together, which is as many as `multiply` takes at once


class Bounds(NamedTuple):
    """A component's evidence is at most a falling function of its key, `least + |whitener [1; a]|^2`.

    That function is the same for all: `-key / 2`, or `top - power * log(key)` with Student-t tails.
    """

    sketches: np.ndarray  # a  [row, direction]
    rank: np.ndarray  # by `least`, which is the order in which components are tried  [component]
    whitener: np.ndarray  # for each stage in turn, [rank, 1 + the directions so far, STAGE]
    least: np.ndarray  # [component]
    top: float
    power: float  # infinite for Gaussian tails


class Sieve(NamedTuple):
    bounds: Bounds
    # The rest is scratch.
    is_listed: np.ndarray  # [component]
    left: np.ndarray  # the places in a stretch that are not ruled out before each stage  [stage + 1, STRETCH]
    keys: np.ndarray  # so far  [STRETCH, lane]
    sketch: np.ndarray  # [direction, lane]
    by_row: np.ndarray  # the best log evidence so far, its component, and the key that rules out  [3, lane]


@kernel
def list_leaders(sieve: Sieve, rows: np.ndarray, listed: np.ndarray) -> int:
    """Begin a panel's list with the best components of the panel before, and return its length."""
    into_lanes(sieve.bounds.sketches, rows, sieve.sketch, 0)
    as_lanes(sieve.by_row)[0] = filled(-np.inf)
    for component in range(len(sieve.is_listed)):
        sieve.is_listed[component] = False
    count = 0
    for lane in range(WIDTH):
        leader = int(sieve.by_row[1, lane])
        if not sieve.is_listed[leader]:
            sieve.is_listed[leader], listed[count] = True, leader
            count += 1
    return count


@kernel
def raise_limits(sieve: Sieve, log_evidence: np.ndarray, components: np.ndarray) -> None:
    """Take note of these components' paths. All that are then ruled out hold a negligible probability together."""
    paths, by_row, bounds = as_lanes(log_evidence), as_lanes(sieve.by_row), sieve.bounds
    for place in range(len(components)):
        for subpath in range(paths.shape[1]):
            by_row[1] = if_less(by_row[0], paths[place, subpath], components[place], by_row[1])
            by_row[0] = at_least(by_row[0], paths[place, subpath])
    margin = math.log(len(bounds.least) / NEGLIGIBLE)
    for lane in range(WIDTH):
        drop = margin - sieve.by_row[0, lane]
        sieve.by_row[2, lane] = math.exp((bounds.top + drop) / bounds.power) if bounds.power < np.inf else 2 * drop


@kernel
def list_more(sieve: Sieve, allowed: np.ndarray, seen: int, listed: np.ndarray, count: int) -> tuple[int, int]:
    """Go on through the `allowed` components until the list has grown by a few. Returns the new `seen` and `count`.

    NaN rules nothing out.
    """
    (_, rank, whitener, least, _, _), left, keys = sieve.bounds, sieve.left, as_lanes(sieve.keys)
    a, limit, enough = as_lanes(sieve.sketch), as_lanes(sieve.by_row)[2], count + FEW
    while seen < len(allowed) and count < enough:
        stretch, kept, start = allowed[seen : seen + STRETCH], np.uintp(0), 0
        for place in range(len(stretch)):
            left[0, kept], component = place, np.uintp(stretch[place])
            kept += np.uintp(not (sieve.is_listed[component] | all_less(limit, least[component])))
        for stage in range(len(left) - 1):
            before, kept, directions = left[stage, :kept], np.uintp(0), STAGE * (stage + 1)
            for place in before:
                component = np.uintp(stretch[place])
                key = keys[place] if stage else filled(least[component])
                key += _stage(whitener, start + rank[component] * (1 + directions) * STAGE, a, directions)
                left[stage + 1, kept], keys[place] = place, key
                kept += np.uintp(not all_less(limit, key))
            start += len(least) * (1 + directions) * STAGE
        for place in left[-1, :kept]:
            listed[count] = stretch[place]
            count += 1
        seen += STRETCH
    return seen, count


@kernel
def _stage(whitener: np.ndarray, start: int, a: Lanes, directions: int) -> Lanes:
    """The squares that the last `STAGE` of these directions add to a key. Unsigned places are not checked."""
    at, one, two, three = np.uintp(start), np.uintp(1), np.uintp(2), np.uintp(3)
    first, second = filled(whitener[at]), filled(whitener[at + one])
    third, fourth = filled(whitener[at + two]), filled(whitener[at + three])
    for direction in range(directions - 3):
        at += np.uintp(STAGE)
        first += whitener[at] * a[direction]
        second += whitener[at + one] * a[direction]
        third += whitener[at + two] * a[direction]
        fourth += whitener[at + three] * a[direction]
    rest = whitener[at + np.uintp(STAGE) :]  # of the last three directions, in which half the entries are zero
    b, c, d = a[directions - 3], a[directions - 2], a[directions - 1]
    second += rest[1] * b
    third += rest[2] * b + rest[6] * c
    fourth += rest[3] * b + rest[7] * c + rest[11] * d
    return (first * first + second * second) + (third * third + fourth * fourth)
