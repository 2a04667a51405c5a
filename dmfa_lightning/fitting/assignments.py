"""Assignments as their users keep them: the table that the commands write, and the array that `DMFA` holds."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.records import Records
from dmfa_lightning.model.fitted import Assignment, FittedModel

SCHEMA = pa.schema(
    {
        "row": pa.int64(),
        "id": pa.string(),
        "cluster": pa.int32(),
        "path": pa.list_(pa.int32()),
        "component": pa.int32(),
        "probability": pa.float64(),
        "log_density": pa.float64(),
        "skipped": pa.string(),
    }
)


def assignment_lines(records: Records, first_row: int, assigned: Assignment) -> pa.RecordBatch:
    """A line for each record, with its details. `assigned` is of the usable records alone."""
    usable = records.usable()
    path = assigned.path.astype(np.int32)
    paths = pa.ListArray.from_arrays(np.arange(0, path.size + 1, path.shape[1], dtype=np.int32), path.ravel())
    source = pa.array(usable.cumsum() - 1, mask=~usable)
    columns = path[:, 0], paths, assigned.component.astype(np.int32), assigned.probability, assigned.log_density
    results = (pa.array(column).take(source) for column in columns)
    rows = np.arange(first_row, first_row + len(usable))
    lines = pa.record_batch([rows, records.ids, *results, records.skipped], schema=SCHEMA)
    for name in records.details.schema.names if records.details else ():
        lines = lines.append_column(name, records.details[name])  # type: ignore[index]
    return lines


class Components:
    """The output of a final pass that keeps each row's component, with the rest of its assignment, in `assigned`."""

    def begin(self, fitted: FittedModel) -> None:
        """It needs nothing of the model."""

    def part(self, records: Records, first_row: int, assigned: Assignment) -> Assignment:
        return assigned

    def keep(self, parts: Iterator[Assignment]) -> None:
        self.assigned = Assignment(*map(np.concatenate, zip(*parts, strict=True)))
