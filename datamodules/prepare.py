"""Building the cache: once for each source and its keys, however many processes ask, and whole or not at all."""

import hashlib
import json
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from filelock import FileLock

from dmfa_lightning.datamodules.cache import (
    ORDERED,
    SHUFFLED,
    Cache,
    Manifest,
    Rows,
    ordered_group_rows,
    rows_of,
    shuffled_group_rows,
)
from dmfa_lightning.datamodules.download import cache_home
from dmfa_lightning.datamodules.parquet_rows import open_reader, open_writer, to_binary, to_sparse_binary
from dmfa_lightning.datamodules.records import Reading, Records, Source
from dmfa_lightning.datamodules.shuffle import in_groups, shuffled, shuffled_order
from dmfa_lightning.support.bar import Bar
from dmfa_lightning.support.errors import DMFAError


def cache_key(source: Source) -> str:
    """A resumed run knows its data by this key, so it follows the rows, and not the format that they are stored in."""
    identity = [1, type(source).__name__, source.fingerprint()]
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]


def prepare(source: Source, check_features: Callable[[int], None] = lambda _: None) -> Cache:
    """`check_features` sees how many features there are before any long work, and may refuse."""
    folder = cache_home() / "prepared" / cache_key(source)
    if cache := _open_current(folder):
        return cache
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if cache := _open_current(folder):
            return cache
        partial = folder.with_suffix(".partial")
        for stale in (folder, partial):
            shutil.rmtree(stale, ignore_errors=True)
        partial.mkdir()
        try:
            reading = source.read()
            check_features(len(reading.features))
            # A key of the first release keeps its order: its runs resume only with the sample that gave their scales.
            manifest = _build(reading, partial, as_version_1=source.fingerprint().get("version") == 1)
            partial.rename(folder)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
    return Cache(folder, manifest)


def _open_current(folder: Path) -> Cache | None:
    """Trips stored in format 1 lack their details, so they are prepared again, to the same rows."""
    cache = Cache.open(folder)
    return None if cache and cache.manifest.format_version == 1 and cache.manifest.recipe["kind"] == "trips" else cache


def _build(reading: Reading, folder: Path, as_version_1: bool) -> Manifest:
    features = len(reading.features)
    summary = _Summary(features)
    tables = (summary.count(records, reading.is_sparse) for records in reading.chunks if len(records.values))
    _write(folder / ORDERED, _regrouped(tables, ordered_group_rows(features)))
    if not summary.rows:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in summary.skipped.items()) or "none skipped"
        raise DMFAError(
            f"The data has no usable row among its {summary.records:,} records ({reasons}). Check data.path."
        )

    group_rows = shuffled_group_rows(features)
    digests: list[int] = []
    if reading.is_sparse:
        groups = _sparse_shuffled_groups(folder, summary, group_rows, digests)
    else:
        groups = _shuffled_groups(folder, summary, group_rows, digests, as_version_1)
    _write(folder / SHUFFLED, groups)
    sizes = {name: (folder / name).stat().st_size for name in (ORDERED, SHUFFLED)}
    facts: dict[str, Any] = summary.facts() | {"group_rows": group_rows, "group_digests": digests, "file_bytes": sizes}
    manifest = Manifest(reading.features, reading.recipe, reading.notes, **facts)
    manifest.write(folder)
    return manifest


class _Summary:
    """What training must know of all the rows before it has seen them."""

    def __init__(self, features: int) -> None:
        self.records, self.rows, self.total_weight, self.has_gaps, self.dtype = 0, 0, 0.0, False, "float64"
        self.skipped: Counter[str] = Counter()
        self.lowest, self.highest = np.full(features, np.inf), np.full(features, -np.inf)

    def count(self, records: Records, is_sparse: bool) -> pa.Table:
        """Take note of the records, and return them as they are stored."""
        weights = np.ones(len(records.values)) if records.weights is None else records.weights
        weights = weights * records.usable()
        values = records.values[weights > 0]
        self.dtype = values.dtype.name
        self.records += len(weights)
        self.rows += len(values)
        self.total_weight += float(weights.sum())
        self.skipped.update(records.skipped.drop_null().to_pylist())
        self.has_gaps |= bool(np.isnan(values).any())
        self.lowest = np.fmin(self.lowest, np.fmin.reduce(values, initial=np.inf))
        self.highest = np.fmax(self.highest, np.fmax.reduce(values, initial=-np.inf))
        columns = {
            "values": to_sparse_binary(records.values, records.usable()) if is_sparse else to_binary(records.values),
            "weight": weights,
            "skipped": records.skipped,
            "id": records.ids,
            "label": records.labels,
            "details": None if records.details is None else records.details.to_struct_array(),
            "descriptors": None if records.descriptors is None else records.descriptors.to_struct_array(),
        }
        return pa.table({name: column for name, column in columns.items() if column is not None})

    def facts(self) -> dict[str, Any]:
        return vars(self) | {
            "skipped": dict(self.skipped),
            "lowest": self.lowest.tolist(),
            "highest": self.highest.tolist(),
        }


def _regrouped(tables: Iterable[pa.Table], rows: int) -> Iterator[pa.Table]:
    waiting = None
    for table in tables:
        waiting = table if waiting is None else pa.concat_tables([waiting, table], promote_options="default")
        while len(waiting) >= rows:
            yield waiting.slice(0, rows)
            waiting = waiting.slice(rows)
    if waiting is not None and len(waiting):
        yield waiting


def _shuffled_groups(
    folder: Path, summary: _Summary, group_rows: int, digests: list[int], as_version_1: bool
) -> Iterator[pa.Table]:
    """Each group's digest is added to `digests`."""
    row = np.dtype([("values", summary.dtype, (len(summary.lowest),)), ("weight", "float64")])
    opaque = np.dtype((np.void, row.itemsize))  # NumPy moves these as plain bytes, and structured items field by field

    def usable_rows() -> Iterator[np.ndarray]:
        for table in _ordered_groups(folder):
            rows = np.empty(len(table), row)
            rows["values"], rows["weight"] = rows_of(table, summary.dtype, len(summary.lowest))
            yield rows.view(opaque).compress(rows["weight"] > 0)

    for group in in_groups(shuffled(usable_rows(), summary.rows, opaque, folder, as_version_1), group_rows):
        rows = Rows(*(np.ascontiguousarray(group.view(row)[column]) for column in ("values", "weight")))
        digests.append(rows.digest())
        yield pa.table({"values": to_binary(rows.values), "weight": rows.weights})


def _sparse_shuffled_groups(folder: Path, summary: _Summary, group_rows: int, digests: list[int]) -> Iterator[pa.Table]:
    """The same groups as of dense rows. Sparse ones differ in size, so each is fetched from a scratch file."""
    features, edges, weights = len(summary.lowest), [0], []
    with tempfile.TemporaryFile(dir=folder) as scratch:
        for table in _ordered_groups(folder):
            for row, weight in zip(*table.to_pydict().values(), strict=True):
                if weight > 0:
                    edges.append(edges[-1] + scratch.write(row))
                    weights.append(weight)

        def fetch(row: int) -> bytes:
            scratch.seek(edges[row])
            return scratch.read(edges[row + 1] - edges[row])

        order = shuffled_order(summary.rows, features * np.dtype(summary.dtype).itemsize + 8)
        for start in range(0, len(order), group_rows):
            rows = order[start : start + group_rows].tolist()
            values = pa.array(map(fetch, rows), pa.large_binary())
            group = pa.table({"values": values, "weight": [weights[row] for row in rows]})
            digests.append(rows_of(group, summary.dtype, features).digest())
            yield group


def _ordered_groups(folder: Path) -> Iterator[pa.Table]:
    with open_reader(folder / ORDERED) as file, Bar.counting("Shuffling", file.metadata.num_rows, "rows", True) as bar:
        for group in range(file.num_row_groups):
            yield (table := file.read_row_group(group, ["values", "weight"], use_threads=False))
            bar.update(len(table))


def _write(path: Path, groups: Iterator[pa.Table]) -> None:
    if (first := next(groups, None)) is not None:
        with open_writer(path, first.schema) as writer:
            for group in chain([first], groups):
                writer.write_table(group)
