"""What every reader of trips yields."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

BATCH_POINTS = 2**16  # few enough that a batch's arrays stay in the processor's cache


class Trips(NamedTuple):
    """Consecutive trips, with their points laid end to end."""

    points: np.ndarray  # [point, 2] as in the file: longitude and latitude, or x and y
    counts: np.ndarray  # [trip], how many of the points are each trip's
    ids: pa.StringArray
    labels: pa.StringArray | None = None
    weights: np.ndarray | None = None
    unreadable: np.ndarray | None = None  # [trip], true where the file holds something other than a line
    complaint: str = ""  # where the first of those is, and what it holds


class Track(NamedTuple):
    """One trip of a format that holds them one by one: GeoJSON or GPX."""

    points: np.ndarray | None  # [point, 2]; None for something other than a line
    properties: dict[str, str]


def spans(sizes: np.ndarray, total: int) -> list[slice]:
    """Cut a sequence of items into runs whose sizes add up to about `total`. An item is never split."""
    starts = np.cumsum(sizes) - sizes
    cuts = np.flatnonzero(np.diff(starts // total, prepend=-1)).tolist()
    return [slice(start, stop) for start, stop in zip(cuts, [*cuts[1:], len(sizes)], strict=False)]
