"""A whole source in memory, for comparing one form of a file with another."""

from types import SimpleNamespace

import numpy as np
import pyarrow as pa


def read(source):
    reading = source.read()
    chunks = list(reading.chunks)

    def column(name):
        return [cell for chunk in chunks if getattr(chunk, name) is not None for cell in getattr(chunk, name).tolist()]

    columns = {name: column(name) for name in ("ids", "labels", "weights", "skipped")}
    values = np.concatenate([chunk.values for chunk in chunks])
    details = pa.Table.from_batches([chunk.details for chunk in chunks])
    columns |= details.to_pydict() | {"schema": details.schema}
    return SimpleNamespace(values=values, recipe=reading.recipe, notes="\n".join(reading.notes), **columns)
