"""What every reader of trips yields."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

BATCH_POINTS = 2**16  # few enough that a batch's arrays stay in the processor's cache


class Log(NamedTuple):
    """What a table with one row per point tells of each point, beside its place."""

    seconds: np.ndarray  # NaN where the time is unknown
    time_type: pa.DataType | None  # of the times in the output; None if the log has none
    active: np.ndarray | None = None
    labels: pa.StringArray | None = None
    weights: np.ndarray | None = None


class Trips(NamedTuple):
    """Consecutive trips, with their points laid end to end."""

    points: np.ndarray  # [point, 2] as in the file: longitude and latitude, or x and y
    counts: np.ndarray  # [trip], how many of the points are each trip's
    ids: pa.StringArray
    labels: pa.StringArray | None = None
    weights: np.ndarray | None = None
    unreadable: np.ndarray | None = None  # [trip], true where the file holds something other than a line
    first_fault: str = ""  # where the first of those is, and what it holds
    details: dict[str, pa.Array] | None = None  # [trip], for the output: vehicle, start and end
    log: Log | None = None


class Track(NamedTuple):
    """One trip of a format that holds them one by one: GeoJSON, GPX or KML."""

    points: np.ndarray | None  # [point, 2]; None for something other than a line
    properties: dict[str, str]


def cut_into(sizes: np.ndarray, total: int) -> list[slice]:
    """Cut a sequence of items into runs whose sizes add up to about `total`. An item is never split."""
    starts = np.cumsum(sizes) - sizes
    cuts = np.flatnonzero(np.diff(starts // total, prepend=-1)).tolist()
    return [slice(start, stop) for start, stop in zip(cuts, [*cuts[1:], len(sizes)], strict=False)]
