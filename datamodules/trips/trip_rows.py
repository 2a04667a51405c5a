"""Tables with one row per trip, such as Porto's."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.formats import RawTable, to_text
from dmfa_lightning.datamodules.formats.columns import quote
from dmfa_lightning.datamodules.trips.batch import BATCH_POINTS, Trips
from dmfa_lightning.datamodules.trips.columns import Columns, read_weights
from dmfa_lightning.datamodules.trips.geometry_cells import parse_lines
from dmfa_lightning.datamodules.trips.threads import ordered_map

POINT_BYTES = 22  # "[-8.618643,41.141412],"

Piece = tuple[str, Columns, int, pa.RecordBatch, np.ndarray | None]  # file, columns, first row, rows, weights


def read_trip_rows(tables: Iterable[tuple[RawTable, Columns]]) -> Iterator[Trips]:
    return ordered_map(_parse, _pieces(tables))


def _pieces(tables: Iterable[tuple[RawTable, Columns]]) -> Iterator[Piece]:
    for table, columns in tables:
        row = 0
        for batch in filter(len, table.batches(columns.names())):
            pieces = max(round(batch[columns.polyline].nbytes / (POINT_BYTES * BATCH_POINTS)), 1)
            step = -(-len(batch) // pieces)
            for start in range(0, len(batch), step):
                rows = batch.slice(start, step)
                yield table.file.name, columns, row, rows, read_weights(table, rows, columns.weight, row)
                row += len(rows)


def _parse(piece: Piece) -> Trips:
    file, columns, first_row, rows, weights = piece
    points, counts, unreadable = parse_lines(rows[columns.polyline])
    ids = to_text(rows[columns.id]) if columns.id else pa.nulls(len(rows), pa.string())
    labels = to_text(rows[columns.label]) if columns.label else None
    complaint = ""
    if unreadable.any():
        row = int(unreadable.argmax())
        cell = quote(str(rows[columns.polyline][row]))
        complaint = f"{file}, row {first_row + row + 1}, column {columns.polyline!r}: {cell}"
    return Trips(points, counts, ids, labels, weights, unreadable, complaint)
