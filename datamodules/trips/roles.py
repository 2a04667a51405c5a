"""Which of a table's columns hold the trips."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.formats import RawTable, as_tuple, find_column, list_names, require_column
from dmfa_lightning.datamodules.formats.numbers import is_number
from dmfa_lightning.datamodules.trips.advice import are_times, ask_for_keys, head_cells, plain_numbers
from dmfa_lightning.datamodules.trips.geometry_cells import holds_points, parse_lines
from dmfa_lightning.datamodules.trips.times import is_clock
from dmfa_lightning.support.errors import DMFAError

Name = str | int | None
Names = Name | Sequence[str | int]

VERSION = 2  # of the way trips are read. A model keeps the version that it was trained with.
COLUMN_KEYS = ["id", "label", "weight", "polyline", "x", "y", "time", "active"]

# Best first. Letter case, spaces and underscores do not matter.
_TRIPS = "trip trajectory traj track trace journey ride tour shape route path line".split()  # noqa: SIM905
_MOVERS = "object car cab bus truck bike ship vessel aircraft driver animal person".split()  # noqa: SIM905
TRIP_IDS = [*(f"{trip}_{tail}" for trip in _TRIPS for tail in ("id", "fid", "no", "number")), *_TRIPS[:8], "tid"]
ROUTE_IDS = [name for name in TRIP_IDS if name.startswith(("route", "line", "shape"))]
VEHICLE_IDS = ["vehicle_id", "taxi_id", "device_id", "user_id", "vehicle", "mmsi", "individual_local_identifier"]
RARER_VEHICLE_IDS = [*(f"{mover}_id" for mover in _MOVERS), "imei", "icao24"]
LINES = ["polyline", "wkt", "geometry", "geom", "the_geom", "linestring", "coordinates"]
SEQUENCES = ["shape_pt_sequence", "sequence", "seq"]  # they order points, but measure no time
TIMES = ["timestamp", "datetime", "time", "t", "ts", *SEQUENCES]
DATE_PARTS = [("year", "yyyy", "yy", "yr"), ("month", "mon", "mo", "MM"), ("day", "dd", "dy")]
CLOCK_PARTS = [("hour", "hh", "hr"), ("minute", "min", "mm"), ("second", "sec", "ss")]
# A column counts as one of these if its name has one of the words in it.
TIME_WORDS = {"timestamp", "datetime", "time", "epoch"}
TIME_HINT = r"(?i)time|date|utc|unix|stamp|_at$"
TRIP_WORDS = {*_TRIPS, "tid", "flight", "voyage", "fare", "storm"} - {"route", "line"}  # those are driven many times
DEGREE_WORDS = ({"longitude", "lon", "lng", "long"}, {"latitude", "lat"})
PLANE_WORDS = ({"x", "easting", "east"}, {"y", "northing", "north"})


class Keys(NamedTuple):
    """What the user said about the columns."""

    id: Names = None
    label: Name = None
    weight: Name = None
    polyline: Name = None
    x: Name = None
    y: Name = None
    time: Names = None
    active: Name = None
    projected: bool | None = None
    version: int = VERSION


class Roles(NamedTuple):
    """Either `polyline`, for one row per trip; or `x` and `y`, or a geometry in `point`, for one row per point."""

    id: tuple[str, ...]
    label: str | None
    weight: str | None
    polyline: str | None = None
    x: str | None = None
    y: str | None = None
    point: str | None = None
    time: tuple[str, ...] = ()  # from the largest part to the smallest
    active: str | None = None
    vehicle: str | None = None  # beside an id that names trips

    def names(self) -> list[str]:
        return list(dict.fromkeys(name for names in self for name in as_tuple(names)))

    def coordinates(self) -> list[str]:
        return [name for name in (self.polyline, self.x, self.y, self.point) if name]

    def id_names_trips(self) -> bool:
        return any(_words(name) & TRIP_WORDS or _find([name], *(f"{w}id" for w in TRIP_WORDS)) for name in self.id)

    def is_timed(self) -> bool:
        return bool(self.time) and not _find(self.time, *SEQUENCES)

    def describe(self) -> str:
        named = {role: " + ".join(map(repr, as_tuple(names))) for role, names in self._asdict().items() if names}
        roles = ", ".join(f"{role} {names}" for role, names in named.items())
        return f"one row per {'trip' if self.polyline else 'point'}: {roles}"


def choose_roles(table: RawTable, keys: Keys, needs_id: bool) -> Roles:
    """`needs_id` is false among several files, where each may be one vehicle's."""
    names, file = table.names, table.file.name
    named = {
        key: tuple(require_column(names, name, f"data.{key}", file) for name in as_tuple(getattr(keys, key)))
        for key in COLUMN_KEYS
        if getattr(keys, key) is not False
    }
    label, weight, polyline, x, y, active = (
        next(iter(named.get(key, ())), None) for key in ("label", "weight", "polyline", "x", "y", "active")
    )
    if polyline := polyline or (None if x or y else _line_column(table)):
        trip = _find([name for name in names if name != polyline], *TRIP_IDS, "id", *table.index)
        trip = trip or (_find(names, "name") if keys.version > 1 else None)  # as in GeoJSON
        return Roles(named.get("id") or as_tuple(trip), label, weight, polyline)

    xs, ys, point = _coordinates(table, x, y)
    if table.crs and not (xs or ys or point):
        raise DMFAError(
            f"{file} has no lines or single points in {list_names(table.crs)}, so it holds no trips.\n"
            "Save a line for each trip, or a point for each fix. Polygons and multi-points are not read."
        )
    if xs == ys != []:
        raise DMFAError(f"data.x and data.y are both the column {xs[0]!r} of {file}. Name two columns.")
    is_one_vehicle = keys.id is False and keys.version > 1
    taken = [label, weight, active, point]
    free = [name for name in names[:200] if name not in (*taken, *xs, *ys, *named.get("id", ()))]
    times = [] if keys.time is False else [named["time"]] if named["time"] else _time_columns(table, free, keys.version)
    if len(times) == 1 and len(times[0]) == 1 and (date := _date_beside(table, times[0][0], keys.version)):
        times = [(*date, *times[0])]
    ids = named.get("id") or (() if is_one_vehicle else _id_columns(table, keys.version, is_timed=bool(times)))

    choices = {} if point else {"x": xs, "y": ys}
    if needs_id and not is_one_vehicle:
        choices["id"] = list(ids[:1])
    if len(times) > 1 or any(len(found) != 1 for found in choices.values()):
        if keys.time is not False:
            choices["time"] = [time[0] for time in times]
        taken += [name for time in times for name in time]
        ask_unit = keys.projected is None and not point and not (xs and ys and names_degrees(xs[0], ys[0]))
        raise ask_for_keys(table, choices, taken, ask_unit, ask_active=not active)
    x, y = (None, None) if point else (xs[0], ys[0])
    columns = Roles(ids, label, weight, None, x, y, point, times[0] if times else (), active)
    vehicle = _find(names, *VEHICLE_IDS, *RARER_VEHICLE_IDS) if columns.id_names_trips() else None
    return columns._replace(vehicle=vehicle)


def names_degrees(*names: str) -> bool:
    return all(_words(name) & (DEGREE_WORDS[0] | DEGREE_WORDS[1]) for name in names)


@lru_cache(maxsize=64)  # each object of a JSON file asks
def names_coordinates(*names: str) -> bool:
    return any(_by_word(names, x) and _by_word(names, y) for x, y in (DEGREE_WORDS, PLANE_WORDS))


def _line_column(table: RawTable) -> str | None:
    if polyline := _find(table.names, "polyline"):
        return polyline
    head = table.head(table.names[:200])
    found = [name for name in head.column_names if _holds_lines(head[name])]
    if len(found) > 1 and not _find(found, *LINES):
        raise ask_for_keys(table, {"polyline": found})
    return _find(found, *LINES, *found)


def _holds_lines(cells: pa.Array) -> bool:
    if isinstance(cells, pa.StringArray) and not re.search(r"[\[(]", "".join(cells.drop_null().to_pylist())):
        return False  # much quicker than parsing, which matters in a folder of many small files
    return bool((parse_lines(cells)[1] > 1).any())


def _coordinates(table: RawTable, x: str | None, y: str | None) -> tuple[list[str], list[str], str | None]:
    """The columns that could be x, those that could be y, or else a column of point geometries."""
    pairs = [
        ([x] if x else _by_word(table.names, x_words), [y] if y else _by_word(table.names, y_words))
        for x_words, y_words in (DEGREE_WORDS, PLANE_WORDS)
    ]
    xs, ys = max(pairs, key=lambda pair: sum(map(bool, pair)))
    # A geometry that declares its coordinate system says more than columns called x and y.
    if not (x or y) and (len(xs) != 1 or len(ys) != 1 or (table.crs and not names_degrees(*xs, *ys))):
        head = table.head(list(table.crs) or table.names[:200])
        if points := [name for name in head.column_names if holds_points(head[name])]:
            return [], [], _find(points, *LINES, *points)
    return xs, ys, None


def _id_columns(table: RawTable, version: int, is_timed: bool) -> tuple[str, ...]:
    if version == 1:
        return as_tuple(_find(table.names, *TRIP_IDS, *VEHICLE_IDS, "id"))
    track = _find(table.names, "track")
    names = [name for name in table.names if name != track or not _is_heading(table, name)]
    if is_timed and _find(names, *VEHICLE_IDS, *RARER_VEHICLE_IDS):  # many vehicles drive a route at the same time
        names = [name for name in names if not _find([name], *ROUTE_IDS)]
    return as_tuple(
        _find(names, *TRIP_IDS, *VEHICLE_IDS, "id", "flight_id", "voyage_id", "storm_id", *RARER_VEHICLE_IDS)
    )


def _is_heading(table: RawTable, track: str) -> bool:
    """Navigators call the direction of travel the track. Unlike ids, such angles have fractions or start anywhere."""
    angles = plain_numbers(head_cells(table, [track], 200)[track])
    if not len(angles) or np.abs(angles).max() > 360:
        return False
    has_speed = any("speed" in name.lower() for name in table.names)
    return bool((angles % 1).any() or (has_speed and _find(table.names, *RARER_VEHICLE_IDS) and angles[0] > 1))


def _time_columns(table: RawTable, free: list[str], version: int) -> list[tuple[str, ...]]:
    """Each way in which the table may give its times. Where no name tells, the cells of the `free` columns do."""
    names = table.names
    if time := _find(names, *TIMES):
        return [(time,)]
    if times := _by_word(names, TIME_WORDS):
        return [(time,) for time in (_with_rivals(table, times, free) if version > 1 else times)]
    if date := _date_columns(names, version):
        return [date + (_parts([name for name in names if name not in date], CLOCK_PARTS) if version > 1 else ())]
    found = {
        name: is_clock(cells[0])
        for name, cells in (head_cells(table, free) if free and version > 1 else {}).items()
        if _holds_times(name, cells)
    }
    if sorted(found.values()) == [False, True]:
        return [tuple(sorted(found, key=found.__getitem__))]  # a date and a time of day
    return [(name,) for name in found]


def _holds_times(name: str, cells: list[str]) -> bool:
    """A large number may be anything, so it needs a hint in its name."""
    return bool(cells and (not is_number(cells[0]) or re.search(TIME_HINT, name)) and are_times(cells))


def _with_rivals(table: RawTable, worded: list[str], free: list[str]) -> list[str]:
    """Likeliest first. An `idle_time` or a `start_time` does not order the points if another column has their times."""
    cells = head_cells(table, list(dict.fromkeys([*worded, *free])), 500)
    variety = {name: len(set(column)) for name, column in cells.items()}
    timed = [name for name, column in cells.items() if _holds_times(name, column)]
    needed = max(variety[name] * (2 if name in timed else 1 / 2) for name in worded)
    beyond_dates = [name for name in timed if re.search(r":(?!00)|^\d{9}", " ".join(cells[name]))]
    rivals = [name for name in beyond_dates if name not in worded and variety[name] > max(needed, 1)]
    return sorted([*worded, *rivals], key=lambda name: (name not in timed, -variety[name]))


def _date_beside(table: RawTable, time: str, version: int) -> tuple[str, ...]:
    """The columns of the date, if this one has only the time of day."""
    others = [name for name in table.names if name != time]
    dates = _by_word(others, {"date"}) if version > 1 else []
    date = _date_columns(others, version) or (tuple(dates) if len(dates) == 1 else ())
    if not date or _find([time], *SEQUENCES):
        return ()
    cells = head_cells(table, [time])[time]
    is_digits = version > 1 and 24 < plain_numbers(cells).max(initial=0) <= 240_000
    return date if is_digits or any(map(is_clock, cells[:200])) else ()


def _date_columns(names: Sequence[str], version: int) -> tuple[str, ...]:
    parts = _parts(names, DATE_PARTS)
    return as_tuple(_find(names, "date")) or (parts if len(parts) == len(DATE_PARTS) and version > 1 else ())


def _parts(names: Sequence[str], parts: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """The column of each part, up to the first that is missing."""
    found = _find(names, *parts[0]) if parts else None
    return (found, *_parts(names, parts[1:])) if found else ()


def _find(names: Sequence[str], *wanted: str) -> str | None:
    """As `find_column`, and a header may start with #."""
    hashed = [name for name in names if name.startswith("#")]
    return find_column(names, *(mark + name for name in wanted for mark in (("", "#") if hashed else ("",))))


def _by_word(names: Sequence[str], words: set[str]) -> list[str]:
    exact = _find(names, *sorted(words))
    return [exact] if exact else [name for name in names if _words(name) & words]


def _words(name: str) -> set[str]:
    """{"gps", "lon", "deg"} for "gpsLon (deg)"."""
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}
