"""The table of assignments, which training and `dmfa predict` both write."""

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.records import Records
from dmfa_lightning.fitted import Assignment, FittedModel

SCHEMA = pa.schema(
    {
        "row": pa.int64(),
        "id": pa.string(),
        "cluster": pa.int32(),
        "path": pa.list_(pa.int32()),
        "probability": pa.float64(),
        "log_density": pa.float64(),
        "skipped": pa.string(),
    }
)


def assign_records(fitted: FittedModel, records: Records, first_row: int) -> tuple[pa.RecordBatch, Assignment]:
    """One line for each record, null where it is skipped; and the assignment of the usable records alone."""
    usable = records.usable()
    assigned = fitted.assign(records.values[usable])
    path = assigned.path.astype(np.int32)
    paths = pa.ListArray.from_arrays(np.arange(0, path.size + 1, path.shape[1], dtype=np.int32), path.ravel())
    source = pa.array(usable.cumsum() - 1, mask=~usable)
    results = (
        pa.array(result).take(source) for result in (path[:, 0], paths, assigned.probability, assigned.log_density)
    )
    rows = np.arange(first_row, first_row + len(usable))
    return pa.record_batch([rows, records.ids, *results, records.skipped], schema=SCHEMA), assigned
