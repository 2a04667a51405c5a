"""Tables with one row per point. A trip's rows may lie anywhere; trips come out in the order that they first appear."""

import re
from collections.abc import Iterable, Iterator
from pathlib import PurePath

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dmfa_lightning.datamodules.formats import RawTable, to_text
from dmfa_lightning.datamodules.formats.columns import quote
from dmfa_lightning.datamodules.formats.numbers import MISSING, is_number
from dmfa_lightning.datamodules.trips.batch import BATCH_POINTS, Trips, spans
from dmfa_lightning.datamodules.trips.columns import Columns, read_weights
from dmfa_lightning.datamodules.trips.grouping import POINT, group_points
from dmfa_lightning.datamodules.trips.times import read_times, time_order
from dmfa_lightning.errors import DMFAError

ROUNDED_ID = re.compile(r"\d([.,]\d{0,11})?E\+0*1[2-9]", re.IGNORECASE)  # what a spreadsheet leaves of a long one
TIME_ADVICE = "Set data.time to another column, or data.time=false to keep the points in the file's order."


class PointRows:
    """One pass over such tables. Only each trip's id, label and weight stay in memory."""

    def __init__(self, notes: list[str], id_was_named: bool) -> None:
        self._notes, self._id_was_named = notes, id_was_named
        self._numbers: dict[str, int] = {}  # of the trips, by id
        self._ids: list[str] = []
        self._labels: list[str | None] = []  # a trip has the label and the weight of its first row
        self._weights: list[float] = []
        self._rows = self._placeless = self._timeless = 0
        self._first_file = ""

    def read(self, tables: Iterable[tuple[RawTable, Columns]]) -> Iterator[Trips]:
        for points in group_points(self._points(tables)):
            if len(self._ids) == self._rows > 1 and not self._id_was_named:
                raise DMFAError(
                    f"No two rows of {self._first_file} have the same id, so each trip would be one point.\n"
                    "Set data.id to the column that tells which trip a point belongs to."
                )
            first_trip = int(points["trip"][0])
            counts = np.bincount(points["trip"] - first_trip)
            stops = np.cumsum(counts)
            for span in spans(counts, BATCH_POINTS):
                rows = points[stops[span.start] - counts[span.start] : stops[span.stop - 1]]
                yield self._trips(rows, counts[span], slice(first_trip + span.start, first_trip + span.stop))
        if self._placeless:
            self._notes.append(f"left out {self._placeless:,} row(s) with no coordinates")
        if self._timeless:
            self._notes.append(f"{self._timeless:,} point(s) have no time, so their trips keep the file's order")

    def _trips(self, points: np.ndarray, rows: np.ndarray, trips: slice) -> Trips:
        points = points[~np.isnan(points["place"]).any(axis=1)]
        counts = np.bincount(points["trip"] - trips.start, minlength=len(rows))
        order = time_order(points["time"], counts[counts > 0])
        labels = pa.array(self._labels[trips], pa.string()) if self._labels else None
        weights = np.array(self._weights[trips]) if self._weights else None
        return Trips(points["place"][order], counts, pa.array(self._ids[trips], pa.string()), labels, weights)

    def _points(self, tables: Iterable[tuple[RawTable, Columns]]) -> Iterator[np.ndarray]:
        shared = 0
        for table, columns in tables:
            self._first_file = self._first_file or table.file.name
            row, earlier, continued = 0, len(self._ids), set()
            for batch in filter(len, table.batches(columns.names())):
                points = np.empty(len(batch), POINT)
                advice = "data.x and data.y must name columns of numbers, such as decimal degrees."
                points["place"] = table.floats(batch, [str(columns.x), str(columns.y)], row, advice)
                points["time"] = _times(table, batch, columns, row)
                points["trip"] = trips = self._number_trips(table, batch, columns, row, points["place"])
                row += len(batch)
                points = points[trips >= 0]
                placeless = np.isnan(points["place"]).any(axis=1)
                self._rows += len(points)
                self._placeless += int(placeless.sum())
                self._timeless += int((np.isnan(points["time"]).all(axis=1) & ~placeless).sum())
                continued.update(np.unique(trips[(trips >= 0) & (trips < earlier)]).tolist())
                yield points
            shared += len(continued)
        if shared:
            self._notes.append(f"an id found in several files is one trip: {shared:,} joins were made")

    def _number_trips(
        self, table: RawTable, batch: pa.RecordBatch, columns: Columns, row: int, places: np.ndarray
    ) -> np.ndarray:
        """Each row's trip; -1 for a blank row. With no column of ids, the file is one trip."""
        ids = pa.repeat(PurePath(table.file.name).stem, len(batch)) if not columns.id else to_text(batch[columns.id])
        encoded = ids.dictionary_encode()
        codes = encoded.indices.fill_null(-1).to_numpy()
        if len(orphans := np.flatnonzero((codes < 0) & ~np.isnan(places).all(axis=1))):
            where = f"{table.file.name}, row {row + orphans[0] + 1}, column {columns.id!r}"
            raise DMFAError(f"{where} is empty. Give every point the id of its trip, or set data.id to another column.")

        known, numbers = len(self._ids), []
        for name in encoded.dictionary.to_pylist():
            numbers.append(self._numbers.setdefault(name.strip() if columns.id else table.file.name, len(self._ids)))
            if numbers[-1] == len(self._ids):
                self._ids.append(name)
                if not self._id_was_named and ROUNDED_ID.fullmatch(name):
                    raise DMFAError(
                        f"{table.file.name} has the id {name}: a spreadsheet has rounded it, which merges trips.\n"
                        f"Export the ids as text, or set data.id={columns.id} to use them as they are."
                    )
        trips = np.array([*numbers, -1])[codes]
        first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(np.append(known - 1, trips))))
        if columns.label:
            self._labels += to_text(batch[columns.label].take(first_rows)).to_pylist()
        if (weights := read_weights(table, batch, columns.weight, row)) is not None:
            self._weights += weights[first_rows].tolist()
        return trips


def _times(table: RawTable, batch: pa.RecordBatch, columns: Columns, row: int) -> np.ndarray | float:
    if columns.time is None:
        return 0.0
    cells = batch[columns.time]
    if pa.types.is_duration(cells.type):
        return cells.cast(pa.int64()).to_numpy(zero_copy_only=False)[:, None]
    if is_number(str(next(iter(cells.drop_null()), ""))):
        return table.floats(batch, [columns.time], row, TIME_ADVICE)
    if columns.date:
        days = pc.replace_substring_regex(to_text(batch[columns.date]), r"[T ]00:00.*", "")  # spreadsheets add midnight
        cells = pc.binary_join_element_wise(days, to_text(cells), " ")
    times = read_times(cells)
    for position in np.flatnonzero(np.isnan(times).all(axis=1) & cells.is_valid().to_numpy(zero_copy_only=False)):
        text = str(cells[position]).strip()
        if is_number(text):  # the numbers began after a gap
            return table.floats(batch, [columns.time], row, TIME_ADVICE)
        if text.lower() not in MISSING | {"nat"}:
            where = f"{table.file.name}, row {row + position + 1}, column {columns.time!r}"
            raise DMFAError(f"{where}: {quote(text)} is not a time such as 2024-01-31 18:05:00.\n{TIME_ADVICE}")
    return times
