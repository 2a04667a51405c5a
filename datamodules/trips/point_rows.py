"""Tables with one row per point. An id's rows may lie anywhere; ids come out in the order that they first appear."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dmfa_lightning.datamodules.formats import RawTable, join_ids, list_names, to_text
from dmfa_lightning.datamodules.formats.columns import ID_JOINT, quote
from dmfa_lightning.datamodules.formats.numbers import MISSING
from dmfa_lightning.datamodules.trips.advice import FLAGS, as_key, ask_for_keys
from dmfa_lightning.datamodules.trips.batch import BATCH_POINTS, Log, Trips, cut_into
from dmfa_lightning.datamodules.trips.crs import to_degrees
from dmfa_lightning.datamodules.trips.geometry_cells import parse_points
from dmfa_lightning.datamodules.trips.roles import Keys, Roles
from dmfa_lightning.datamodules.trips.sorting import sort_by_trip
from dmfa_lightning.datamodules.trips.time_columns import TimeReader
from dmfa_lightning.datamodules.trips.times import DATE_TYPE, choose_times, time_order
from dmfa_lightning.support.errors import DMFAError

ROUNDED_ID = re.compile(r"\d([.,]\d{0,11})?E\+0*1[2-9]", re.IGNORECASE)  # what a spreadsheet leaves of a long one
KEY_JOINT = "\x1f"  # unlike the joint that is shown, no id holds it
OPTIONAL_FIELDS = {"label": np.int32, "weight": np.float64, "active": np.bool_}


class PointRows:
    """One pass over such tables. Only each id, its vehicle and the distinct labels stay in memory."""

    def __init__(self, first: Roles, keys: Keys, file_ids: dict[str, str], notes: list[str], needs_times: bool) -> None:
        """`file_ids` serve the files with no column of ids. With `needs_times`, a stray point that has none goes."""
        self._first, self._file_ids, self._notes = first, file_ids, notes
        self._id_was_named, self._version, self._needs_times = keys.id is not None, keys.version, needs_times
        fields = [(role, kind) for role, kind in OPTIONAL_FIELDS.items() if getattr(first, role)]
        self._point = np.dtype([("trip", np.int64), ("place", np.float64, 2), ("time", np.float64, 2), *fields])
        self._times = TimeReader()
        self._numbers: dict[str, int] = {}  # of the ids
        self._ids: list[str] = []
        self._vehicles: list[str | None] = []
        self._labels: dict[str | None, int] = {}
        self._rows = 0
        self._remarks: Counter[str] = Counter()  # each note, with {} for its count

    def read(self, tables: Iterable[tuple[RawTable, Roles]]) -> Iterator[Trips]:
        for points in sort_by_trip(self._points(tables)):
            first_trip, labels = int(points["trip"][0]), pa.array(list(self._labels), pa.string())
            counts = np.bincount(points["trip"] - first_trip)
            stops = np.cumsum(counts)
            for part in cut_into(counts, BATCH_POINTS):
                rows = points[stops[part.start] - counts[part.start] : stops[part.stop - 1]]
                yield self._trips(rows, counts[part], slice(first_trip + part.start, first_trip + part.stop), labels)
        self._notes += self._times.notes() if self._first.is_timed() else []
        self._notes += [remark.format(f"{count:,}") for remark, count in self._remarks.items() if count]

    def _trips(self, points: np.ndarray, rows: np.ndarray, trips: slice, labels: pa.StringArray) -> Trips:
        first, first_rows = self._first, points[np.cumsum(rows) - rows]
        points = points[~np.isnan(points["place"]).any(axis=1)]
        owner, timeless = points["trip"] - trips.start, np.isnan(points["time"]).all(axis=1)
        if self._needs_times and timeless.any():
            stray = timeless & (2 * np.bincount(owner, timeless) < np.bincount(owner))[owner]
            points, owner, timeless = points[~stray], owner[~stray], timeless[~stray]
            self._remarks["left out {} row(s) with no time"] += stray.sum()
        if first.time:
            self._remarks["{} point(s) have no time, so their trips keep the file's order"] += timeless.sum()
        counts = np.bincount(owner, minlength=len(rows))
        time_type = (self._times.time_type or DATE_TYPE) if first.is_timed() else None
        seconds = choose_times(points["time"], counts[counts > 0], self._times.likelier_reading())
        order = time_order(seconds, owner, turn_ties=self._version > 1)
        points, seconds = points[order], seconds[order] if time_type else np.full(len(order), np.nan)

        def marks(points: np.ndarray) -> tuple[pa.StringArray | None, np.ndarray | None]:
            return labels.take(points["label"]) if first.label else None, points["weight"] if first.weight else None

        ids = pa.array(self._ids[trips], pa.string())
        vehicles = pa.array(self._vehicles[trips], pa.string()) if first.vehicle else ids
        details = {"vehicle": vehicles} if first.vehicle or not first.id_names_trips() else {}
        log = Log(seconds, time_type, points["active"] if first.active else None, *marks(points))
        return Trips(points["place"], counts, ids, *marks(first_rows), details=details, log=log)

    def _points(self, tables: Iterable[tuple[RawTable, Roles]]) -> Iterator[np.ndarray]:
        for table, columns in tables:
            row, earlier, continued = 0, len(self._ids), set()
            for batch in filter(len, table.batches(columns.names())):
                points = self._read_batch(table, batch, columns, row)
                row += len(batch)
                points = points[points["trip"] >= 0]
                self._rows += len(points)
                self._remarks["left out {} row(s) with no coordinates"] += np.isnan(points["place"]).any(axis=1).sum()
                continued.update(np.unique(points["trip"][points["trip"] < earlier]).tolist())
                yield points
            self._remarks["an id found in several files is one trip or vehicle: {} joins were made"] += len(continued)
        if len(self._ids) == self._rows > 1 and not self._id_was_named:
            advice = ask_for_keys(table, {"id": []}, columns.names())
            raise DMFAError(f"No two rows have the same id, so each trip would be one point.\n{advice}")

    def _read_batch(self, table: RawTable, batch: pa.RecordBatch, columns: Roles, row: int) -> np.ndarray:
        points = np.empty(len(batch), self._point)
        if columns.point:
            points["place"] = to_degrees(table, columns.point, parse_points(batch[columns.point]))
        else:
            advice = "Mend or empty the cell. data.x and data.y must name columns of numbers, such as decimal degrees."
            points["place"] = table.floats(batch, columns.coordinates(), row, advice)
            if self._version > 1 and all(name.upper().endswith("E7") for name in columns.coordinates()):
                points["place"] /= 1e7  # Google writes latitudeE7 and longitudeE7
        points["time"] = self._times.read(table, batch, columns.time, row) if columns.time else np.nan
        points["trip"] = self._number_ids(table, batch, columns, row, points["place"])
        if columns.label:
            encoded = to_text(batch[columns.label]).dictionary_encode(null_encoding="encode")
            codes = [self._labels.setdefault(label, len(self._labels)) for label in encoded.dictionary.to_pylist()]
            points["label"] = np.array(codes)[encoded.indices.to_numpy()]
        if columns.weight:
            points["weight"] = table.weights(batch, columns.weight, row)
        if columns.active:
            points["active"] = _read_flags(table, batch, columns.active, row)
        return points

    def _number_ids(
        self, table: RawTable, batch: pa.RecordBatch, columns: Roles, row: int, places: np.ndarray
    ) -> np.ndarray:
        """The number of each row's id; -1 for a row that is blank or lies between trips."""
        parts = [batch[name] for name in columns.id] or [pa.repeat(self._file_ids[table.file.name], len(batch))]
        encoded = join_ids(parts, KEY_JOINT).dictionary_encode()
        codes = encoded.indices.fill_null(-1).to_numpy()
        orphans = np.flatnonzero((codes < 0) & ~np.isnan(places).all(axis=1))
        if columns.id_names_trips():
            self._remarks["left out {} row(s) with no id, as lying between trips"] += len(orphans)
        elif len(orphans):
            where = table.where(row + orphans[0], columns.id[0])
            raise DMFAError(f"{where} is empty. Give every point the id of its trip, or set data.id to another column.")

        known, numbers = len(self._ids), []
        for name in encoded.dictionary.to_pylist():
            key = KEY_JOINT.join(map(str.strip, name.split(KEY_JOINT))) if columns.id else table.file.name
            numbers.append(self._numbers.setdefault(key, len(self._ids)))
            if numbers[-1] == len(self._ids):
                self._ids.append(name.replace(KEY_JOINT, ID_JOINT))
                if columns.id and not self._id_was_named and ROUNDED_ID.fullmatch(name):
                    raise DMFAError(
                        f"{table.file.name} has the id {name}: a spreadsheet has rounded it, which merges trips.\n"
                        f"Export the ids as text, or set data.id={as_key(table, columns.id[0])} to accept them."
                    )
        trips = np.array([*numbers, -1])[codes]
        if self._first.vehicle:
            first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(np.append(known - 1, trips))))
            vehicles = to_text(batch[columns.vehicle] if columns.vehicle else pa.nulls(len(batch)))
            self._vehicles += vehicles.take(first_rows).to_pylist()
            if columns.vehicle and not self._id_was_named and self._version > 1:
                self._check_vehicles(table, columns, numbers, encoded.indices, vehicles)
        return trips

    def _check_vehicles(
        self, table: RawTable, columns: Roles, numbers: list[int], codes: pa.Array, vehicles: pa.StringArray
    ) -> None:
        """Each vehicle may count its own trips from 1. `codes` has each row's position in `numbers`."""
        expected = pa.array([self._vehicles[number] for number in numbers], pa.string()).take(codes)
        if (row := pc.index(pc.not_equal(expected, vehicles), True).as_py()) >= 0:
            vehicle, trip = (as_key(table, str(name)) for name in (columns.vehicle, columns.id[0]))
            raise DMFAError(
                f"{table.file.name} has a {columns.id[0]} {quote(self._ids[numbers[codes[row].as_py()]])} for both "
                f"{list_names([expected[row].as_py(), vehicles[row].as_py()])} of {columns.vehicle}.\n"
                f"Check these keys against the file, and add them: 'data.id=[{vehicle},{trip}]'\n"
                f"If one trip can change its {columns.vehicle}, set data.id={trip} instead."
            )


def _read_flags(table: RawTable, batch: pa.RecordBatch, column: str, row: int) -> np.ndarray:
    """An empty cell is false."""
    encoded = to_text(batch[column]).fill_null("").dictionary_encode()
    words = [re.sub(r"(?<=\d)[.,]0+$", "", word.strip().lower()) for word in encoded.dictionary.to_pylist()]
    codes = encoded.indices.to_numpy()
    for code, word in enumerate(words):
        if word not in FLAGS and word not in MISSING:
            raise DMFAError(
                f"{table.where(row + int((codes == code).argmax()), column)}: {quote(word)} is not true or false.\n"
                "data.active must name a column of 1 and 0, true and false, yes and no, or on and off."
            )
    return np.array([FLAGS.get(word, False) for word in words])[codes]
