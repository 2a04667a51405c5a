"""A small table, ways to save it, and what reading it should give."""

import json
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest

from dmfa_lightning.datamodules.table import TableSource, source_from_recipe
from dmfa_lightning.support.errors import DMFAError

FEATURES = ["Größe", "net income", "count"]
IDS = ["007", "1372636858620000589", "c", "d", "e", "f"]
LABELS = ["café", "tea", "café", "tea", "café", "tea"]
VALUES = np.array(
    [[1.5, 1234.5, 3], [-0.25, 1000000.75, 7], [2, np.nan, 1], [4.125, 12.5, 1500], [0.5, -4321.25, 2], [3, 8, 9]]
)


def rows(number="{:.15g}".format, gap=""):
    cells = [[gap if np.isnan(x) else number(x) for x in row] for row in VALUES]
    return [["id", *FEATURES, "label"], *([i, *row, label] for i, row, label in zip(IDS, cells, LABELS, strict=True))]


def text(separator=",", end="\n", cell=str, **spelling):
    return "".join(separator.join(map(cell, row)) + end for row in rows(**spelling))


def save(folder, content, name="table.csv"):
    path = folder / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def collect(source):
    reading = source.read()
    chunks = list(reading.chunks)

    def column(name):
        parts = [getattr(chunk, name) for chunk in chunks]
        return None if parts[0] is None else [cell for part in parts for cell in part.tolist()]

    return SimpleNamespace(
        features=reading.features,
        recipe=reading.recipe,
        notes="\n".join(reading.notes),
        values=np.concatenate([chunk.values for chunk in chunks]),
        descriptors=pa.Table.from_batches([chunk.descriptors for chunk in chunks]).to_pydict()
        if chunks[0].descriptors
        else {},
        **{name: column(name) for name in ("ids", "labels", "skipped", "weights")},
    )


def read(path, **keys):
    return collect(TableSource(str(path), **keys))


def predict(recipe, path, **overrides):
    return collect(source_from_recipe(json.loads(json.dumps(recipe)), str(path), **overrides))


def refusal(path, **keys):
    with pytest.raises(DMFAError) as caught:
        read(path, **keys)
    return str(caught.value)


def assert_clean(table):
    np.testing.assert_array_equal(table.values, VALUES)
    assert table.values.dtype == np.float64
    assert (table.features, table.ids, table.labels, table.skipped) == (FEATURES, IDS, LABELS, [None] * len(IDS))
