"""Which of a table's columns hold the trips."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.formats import RawTable, find_column, list_names, require_column
from dmfa_lightning.datamodules.trips.geometry_cells import parse_lines
from dmfa_lightning.errors import DMFAError

Name = str | int | None

# Best first. Letter case, spaces and underscores do not matter.
_TRIPS = "trip trajectory traj track trace journey ride tour shape route path line".split()  # noqa: SIM905
TRIP_IDS = [*(f"{trip}_{tail}" for trip in _TRIPS for tail in ("id", "fid", "no", "number")), *_TRIPS[:8], "tid"]
VEHICLE_IDS = ["vehicle_id", "taxi_id", "device_id", "user_id", "vehicle", "mmsi", "individual_local_identifier"]
LINES = ["polyline", "wkt", "geometry", "geom", "the_geom", "linestring", "coordinates"]
TIMES = ["timestamp", "datetime", "time", "t", "ts", "shape_pt_sequence", "sequence", "seq"]
# A column counts as one of these if its name has one of the words in it.
TIME_WORDS = {"timestamp", "datetime", "time", "epoch"}
DEGREE_WORDS = ({"longitude", "lon", "lng", "long"}, {"latitude", "lat"})
PLANE_WORDS = ({"x", "easting", "east"}, {"y", "northing", "north"})


class Keys(NamedTuple):
    """The columns that the user named."""

    id: Name = None
    label: Name = None
    weight: Name = None
    polyline: Name = None
    x: Name = None
    y: Name = None
    time: Name = None


class Columns(NamedTuple):
    """Either `polyline`, for one row per trip; or `x` and `y`, for one row per point."""

    id: str | None
    label: str | None
    weight: str | None
    polyline: str | None = None
    x: str | None = None
    y: str | None = None
    time: str | None = None
    date: str | None = None

    def names(self) -> list[str]:
        return list(dict.fromkeys(name for name in self if name))

    def describe(self) -> str:
        roles = ", ".join(f"{role} {name!r}" for role, name in self._asdict().items() if name)
        return f"one row per {'trip' if self.polyline else 'point'}: {roles}"


def choose_columns(table: RawTable, keys: Keys) -> Columns:
    names, file = table.names, table.file.name
    named = {
        role: require_column(names, name, f"data.{role}", file)
        for role, name in keys._asdict().items()
        if name is not None and name is not False
    }
    label, weight = named.get("label"), named.get("weight")
    if polyline := named.get("polyline") or (None if named.keys() & {"x", "y"} else _line_column(table)):
        others = [name for name in names if name != polyline]
        trip = named.get("id") or find_column(others, *TRIP_IDS, "id", *table.index)
        return Columns(trip, label, weight, polyline)

    for x_words, y_words in (DEGREE_WORDS, PLANE_WORDS):
        x = named.get("x") or _by_word(names, x_words, "x", file)
        y = named.get("y") or _by_word(names, y_words, "y", file)
        if x and y:
            break
    else:
        raise DMFAError(
            f"{file} has no POLYLINE column, and no longitude and latitude. Its columns are {list_names(names)}.\n"
            "For one row per trip, set data.polyline=NAME. For one row per point, set data.x=LONGITUDE data.y=LATITUDE."
        )
    if x == y:
        raise DMFAError(f"data.x and data.y are both the column {x!r} of {file}. Name two columns.")
    trip = named.get("id") or find_column(names, *TRIP_IDS, *VEHICLE_IDS, "id")
    if keys.time is False:
        return Columns(trip, label, weight, None, x, y)
    date = find_column(names, "date")
    time = named.get("time") or find_column(names, *TIMES) or _by_word(names, TIME_WORDS, "time", file) or date
    return Columns(
        trip, label, weight, None, x, y, time, date if date and date != time and _is_clock(table, time) else None
    )


def names_degrees(name: str) -> bool:
    return bool(_words(name) & (DEGREE_WORDS[0] | DEGREE_WORDS[1]))


def read_weights(table: RawTable, batch: pa.RecordBatch, column: str | None, first_row: int) -> np.ndarray | None:
    if column is None:
        return None
    weights = table.floats(batch, [column], first_row, "data.weight must name a column of numbers.")[:, 0]
    if len(faulty := np.flatnonzero(~(weights >= 0))):
        where = f"{table.file.name}, row {first_row + faulty[0] + 1}, column {column!r}"
        raise DMFAError(f"{where}: the weight is missing or negative. Give every trip a weight of 0 or more.")
    return weights


def _line_column(table: RawTable) -> str | None:
    if polyline := find_column(table.names, "polyline"):
        return polyline
    head = _head(table, table.names[:200])
    found = [name for name in head.column_names if _holds_lines(head[name])] if head else []
    return find_column(found, *LINES) or _only(found, "polyline", table.file.name)


def _holds_lines(cells: pa.Array) -> bool:
    if isinstance(cells, pa.StringArray) and not re.search(r"[\[(]", "".join(cells.drop_null().to_pylist())):
        return False  # much quicker than parsing, which matters in a folder of many small files
    return bool((parse_lines(cells)[1] > 1).any())


def _is_clock(table: RawTable, time: str | None) -> bool:
    """Whether the column holds times of day, with no date."""
    head = _head(table, [time]) if time else None
    return head is not None and any(re.match(r"\s*\d\d?:\d\d", str(cell)) for cell in head[time].to_pylist())


def _head(table: RawTable, names: list[str]) -> pa.RecordBatch | None:
    return next((batch[:200] for batch in table.batches(names) if len(batch)), None)


def _by_word(names: Sequence[str], words: set[str], key: str, file: str) -> str | None:
    return find_column(names, *sorted(words)) or _only([name for name in names if _words(name) & words], key, file)


def _only(found: list[str], key: str, file: str) -> str | None:
    if len(found) > 1:
        raise DMFAError(f"{file} has several columns that could be data.{key}: {list_names(found)}. Set it to one.")
    return found[0] if found else None


def _words(name: str) -> set[str]:
    """{"gps", "lon", "deg"} for "gpsLon (deg)"."""
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}
