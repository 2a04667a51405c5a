"""From files of any supported form to batches of trips."""

import os.path
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import PurePath
from typing import Literal, NamedTuple

import numpy as np

from dmfa_lightning.datamodules.formats import Dialect, InputFile, RawTable, open_table
from dmfa_lightning.datamodules.formats.grid import Grid
from dmfa_lightning.datamodules.trips.advice import hemisphere_warnings
from dmfa_lightning.datamodules.trips.batch import Trips
from dmfa_lightning.datamodules.trips.crs import crs_name
from dmfa_lightning.datamodules.trips.geolife import GeolifeTable
from dmfa_lightning.datamodules.trips.gis import GisTable
from dmfa_lightning.datamodules.trips.json_table import JsonTable
from dmfa_lightning.datamodules.trips.json_values import read_json
from dmfa_lightning.datamodules.trips.point_rows import PointRows
from dmfa_lightning.datamodules.trips.roles import Keys, Roles, choose_roles, names_coordinates, names_degrees
from dmfa_lightning.datamodules.trips.text import read_text
from dmfa_lightning.datamodules.trips.tracks import READERS, read_tracks
from dmfa_lightning.datamodules.trips.trip_rows import read_trip_rows
from dmfa_lightning.support.errors import DMFAError

Axes = Literal["degrees", "x and y", "unnamed"]  # what the file itself calls its coordinates

OPENINGS = {  # the content tells the form, since names often do not; anything else is a table
    "KML": rb"(?s)(<\?.*?\?>\s*|<!--.*?-->\s*)*+<(\w+:)?kml",
    "GPX": rb"<[?!]|<(\w+:)?gpx",
    "JSON": rb'((//|```).*\s*)*((\[\s*)?\{\s*["}]|\[\s*\[[^][]*")',
    "GeoLife": rb"(?i)geolife trajectory",
    "GIS": rb"SQLite format 3|'\n(?s:.{1,4})\xe8\x03",  # GeoPackage, and a shapefile without its zeros
    "bare lines": rb'(?i)(srid=|(multi)?linestring\b|\[ *\[ *[-+.\d])[^"\t\r\n]*([)\]] *[\r\n]|\Z)',
}
TABLES: dict[str, Callable[[InputFile, Dialect], RawTable]] = {
    "JSON": JsonTable,
    "GeoLife": GeolifeTable,
    "GIS": GisTable,
}


class TripFiles(NamedTuple):
    form: list[str]  # the format, or the columns with the coordinates
    axes: Axes
    batches: Iterator[Trips]
    pause: float | None = None  # at which a log is to be split, as from `parse_split`
    is_log: bool = False  # if so, each of the batches' "trips" is all the points of an id


def open_trips(
    files: list[InputFile], keys: Keys, dialect: Dialect, pause: float | None, notes: list[str]
) -> TripFiles:
    """The first file decides the form, and the others must share it."""
    is_alone = len(files) == 1
    if 0 < len(filled := [file for file in files if _head(file)]) < len(files):
        notes.append(f"passed over {len(files) - len(filled):,} empty file(s)")
        files = filled
    form = _sniff(files[0], dialect)
    if form in READERS:
        notes.append(form)
        batches = read_tracks(files, form, keys, dialect.encoding, notes)
        return TripFiles([form], "unnamed" if form == "GeoJSON" else "degrees", batches)

    def open_file(file: InputFile) -> tuple[RawTable, Roles]:
        table = _open_table(file, form, keys, dialect)
        return table, choose_roles(table, keys, needs_id=is_alone)

    table, columns = open_file(files[0])
    notes += [*table.notes, columns.describe()]

    def tables() -> Iterator[tuple[RawTable, Roles]]:
        for number, file in enumerate(files):
            current, chosen = open_file(file) if number else (table, columns)
            if bool(chosen.polyline) != bool(columns.polyline):
                raise DMFAError(f"{file.name} has {chosen.describe()}, unlike {files[0].name}. Read them separately.")
            yield current, chosen
            notes.extend(note for note in current.notes if note not in notes and len(notes) < 20)

    coordinates = columns.coordinates()
    axes: Axes = "unnamed" if columns.polyline else "degrees" if names_degrees(*coordinates) else "x and y"
    if crs := crs_name(table, coordinates[0]):
        notes.append(f"the file's coordinate system is {crs}")
        axes = "degrees"
    if columns.polyline:
        return TripFiles(coordinates, axes, read_trip_rows(tables()))
    if columns.x and columns.y:
        notes += hemisphere_warnings(table, columns.x, columns.y)
    pause = _pause_for(columns, pause, files[0].name, notes)
    rows = PointRows(columns, keys, _file_ids(files), notes, needs_times=pause != np.inf)
    return TripFiles(coordinates, axes, rows.read(tables()), pause, is_log=True)


def _pause_for(columns: Roles, pause: float | None, file: str, notes: list[str]) -> float | None:
    if pause is None and columns.id_names_trips():
        notes.append("the ids name trips, so they are not split at pauses")
    elif pause != np.inf and not columns.is_timed():
        notes.append(f"warning: {file} is read with no times, so no pause can end a trip. data.time names their column")
    else:
        return pause
    return np.inf


def _open_table(file: InputFile, form: str, keys: Keys, dialect: Dialect) -> RawTable:
    if form == "bare lines":  # one column, whose commas separate nothing
        dialect = replace(dialect, separator=dialect.separator or "tab", header=dialect.header or False)
    table = TABLES.get(form, open_table)(file, dialect)
    if isinstance(table, Grid) and dialect.header is None and not _uses_made_up_names(keys):
        table.name_by_comment(names_coordinates)
    if keys.projected:  # the user wants the file's own plane
        table.crs = {}
    return table


def _uses_made_up_names(keys: Keys) -> bool:
    return bool(re.search(r"'column_?\d+'", str(keys), re.IGNORECASE)) or (keys.version == 1 and keys.x is not None)


def _file_ids(files: list[InputFile]) -> dict[str, str]:
    """Each file's own name, with as many of its folders as it takes to tell it from the others."""
    paths = {file.name: PurePath(file.path.absolute(), *file.members).with_suffix("") for file in files}
    if len({path.name for path in paths.values()}) == len(paths):
        return {name: path.name for name, path in paths.items()}
    shared = os.path.commonpath([path.parent for path in paths.values()])
    return {name: path.relative_to(shared).as_posix() for name, path in paths.items()}


def _head(file: InputFile) -> bytes:
    with file.open() as stream:  # without zeros and byte-order marks, UTF-16 looks like UTF-8
        return stream.read(2**16).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe\x1e \t\r\n")


def _sniff(file: InputFile, dialect: Dialect) -> str:
    head = _head(file)
    form = next((form for form, opening in OPENINGS.items() if re.match(opening, head)), "table")
    return "GeoJSON" if form == "JSON" and _holds_features(file, dialect.encoding) else form


def _holds_features(file: InputFile, encoding: str | None) -> bool:
    """Whether JSON is GeoJSON with more than points in it. Markers often come before the lines."""
    has_points = False
    for value in read_json(read_text(file, encoding, []), file.name):
        match value:
            case {"geometry": {"type": "Point"}}:
                has_points = True
            case {"geometry": {"type": _}} | {"type": _, "coordinates": [[*_], *_]}:
                return True
            case dict() | list() if value and "geometry" not in value:
                return False
    return not has_points
