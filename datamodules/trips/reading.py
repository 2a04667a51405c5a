"""From files of any supported form to batches of trips."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

from dmfa_lightning.datamodules.formats import Dialect, InputFile, RawTable, list_names, open_table
from dmfa_lightning.datamodules.trips.batch import Trips
from dmfa_lightning.datamodules.trips.columns import Columns, Keys, choose_columns, names_degrees
from dmfa_lightning.datamodules.trips.point_rows import PointRows
from dmfa_lightning.datamodules.trips.tracks import READERS, read_tracks
from dmfa_lightning.datamodules.trips.trip_rows import read_trip_rows
from dmfa_lightning.errors import DMFAError

Axes = Literal["degrees", "x and y", "unnamed"]  # what the file itself calls its coordinates

OPENINGS = {  # the content tells the form, since names often do not; anything else is a table
    "GPX": rb"<[?!]|<(\w+:)?gpx",
    "GeoJSON": rb'(\[\s*)?\{\s*["}]',
    "bare lines": rb'(?i)(srid=|(multi)?linestring\b|\[ *\[ *[-+.\d])[^"\t\r\n]*([)\]] *[\r\n]|\Z)',
}


class TripFiles(NamedTuple):
    form: list[str]  # the format, or the columns with the coordinates
    axes: Axes
    batches: Iterator[Trips]


def open_trips(files: list[InputFile], keys: Keys, dialect: Dialect, notes: list[str]) -> TripFiles:
    """The first file decides the form, and the others must share it."""
    if (form := _sniff(files[0])) in READERS:
        notes.append(form)
        batches = read_tracks(files, form, keys, dialect.encoding, notes)
        return TripFiles([form], "degrees" if form == "GPX" else "unnamed", batches)

    if form == "bare lines":  # one column, whose commas separate nothing
        dialect = replace(dialect, separator=dialect.separator or "tab", header=dialect.header or False)
    table = open_table(files[0], dialect)
    columns = choose_columns(table, keys)
    notes += [*table.notes, columns.describe()]

    def tables() -> Iterator[tuple[RawTable, Columns]]:
        for number, file in enumerate(files):
            current = open_table(file, dialect) if number else table
            chosen = choose_columns(current, keys) if number else columns
            if bool(chosen.polyline) != bool(columns.polyline):
                raise DMFAError(f"{file.name} has {chosen.describe()}, unlike {files[0].name}. Read them separately.")
            yield current, chosen
            notes.extend(note for note in current.notes if note not in notes and len(notes) < 20)

    if columns.polyline:
        return TripFiles([columns.polyline], "unnamed", read_trip_rows(tables()))
    if not columns.id and len(files) == 1:
        raise DMFAError(
            f"{files[0].name} has one row per point, but no column that tells which trip a point belongs to.\n"
            f"Set data.id to one of {list_names(table.names)}."
        )
    x, y = str(columns.x), str(columns.y)
    batches = PointRows(notes, id_was_named=keys.id is not None).read(tables())
    return TripFiles([x, y], "degrees" if names_degrees(x) and names_degrees(y) else "x and y", batches)


def _sniff(file: InputFile) -> str:
    with file.open() as stream:  # without zeros and byte-order marks, UTF-16 looks like UTF-8
        head = stream.read(2**16).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe\x1e \t\r\n")
    return next((form for form, opening in OPENINGS.items() if re.match(opening, head)), "table")
