"""Tables with one row per trip, such as Porto's."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.formats import RawTable, join_ids, to_text
from dmfa_lightning.datamodules.formats.columns import quote
from dmfa_lightning.datamodules.trips.batch import BATCH_POINTS, Trips
from dmfa_lightning.datamodules.trips.crs import to_degrees
from dmfa_lightning.datamodules.trips.geometry_cells import parse_lines
from dmfa_lightning.datamodules.trips.roles import Roles
from dmfa_lightning.datamodules.trips.threads import ordered_map

POINT_BYTES = 22  # "[-8.618643,41.141412],"

Piece = tuple[RawTable, Roles, int, pa.RecordBatch, np.ndarray | None]  # the int is the first row


def read_trip_rows(tables: Iterable[tuple[RawTable, Roles]]) -> Iterator[Trips]:
    return ordered_map(_parse, _pieces(tables))


def _pieces(tables: Iterable[tuple[RawTable, Roles]]) -> Iterator[Piece]:
    for table, columns in tables:
        row = 0
        for batch in filter(len, table.batches(columns.names())):
            pieces = max(round(batch[columns.polyline].nbytes / (POINT_BYTES * BATCH_POINTS)), 1)
            step = -(-len(batch) // pieces)
            for start in range(0, len(batch), step):
                rows = batch.slice(start, step)
                yield table, columns, row, rows, table.weights(rows, columns.weight, row) if columns.weight else None
                row += len(rows)


def _parse(piece: Piece) -> Trips:
    table, columns, first_row, rows, weights = piece
    points, counts, unreadable = parse_lines(rows[columns.polyline])
    points = to_degrees(table, str(columns.polyline), points)
    ids = join_ids([rows[name] for name in columns.id]) if columns.id else pa.nulls(len(rows), pa.string())
    labels = to_text(rows[columns.label]) if columns.label else None
    first_fault = ""
    if unreadable.any():
        row = int(unreadable.argmax())
        cell = quote(str(rows[columns.polyline][row]))
        first_fault = f"{table.where(first_row + row, str(columns.polyline))}: {cell}"
    return Trips(points, counts, ids, labels, weights, unreadable, first_fault)
