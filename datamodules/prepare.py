"""Building the cache: once for each source and its settings, however many processes ask, and whole or not at all."""

import hashlib
import json
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from filelock import FileLock
from tqdm import tqdm

from dmfa_lightning.allocator import keep_freed_memory
from dmfa_lightning.datamodules.cache import FORMAT_VERSION, ORDERED, SHUFFLED, Cache, Manifest, Rows, records_of
from dmfa_lightning.datamodules.download import cache_home
from dmfa_lightning.datamodules.parquet_rows import open_reader, open_writer, to_binary
from dmfa_lightning.datamodules.records import Reading, Records, Source
from dmfa_lightning.datamodules.shuffle import in_groups, shuffled
from dmfa_lightning.errors import DMFAError

ORDERED_GROUP_CELLS = 2**21
SHUFFLED_GROUP_CELLS = 2**17


def cache_key(source: Source) -> str:
    identity = [FORMAT_VERSION, type(source).__name__, source.fingerprint()]
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]


def prepare(source: Source, check_features: Callable[[int], None] = lambda _: None) -> Cache:
    """`check_features` sees how many features there are before any long work, and may refuse."""
    folder = cache_home() / "prepared" / cache_key(source)
    if cache := Cache.open(folder):
        return cache
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if cache := Cache.open(folder):
            return cache
        partial = folder.with_suffix(".partial")
        for stale in (folder, partial):
            shutil.rmtree(stale, ignore_errors=True)
        partial.mkdir()
        try:
            reading = source.read()
            check_features(len(reading.features))
            manifest = _build(reading, partial)
            partial.rename(folder)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
    return Cache(folder, manifest)


def _build(reading: Reading, folder: Path) -> Manifest:
    keep_freed_memory()
    features = len(reading.features)
    census = _Census(features)
    tables = (census.count(records) for records in reading.chunks if len(records.values))
    _write(folder / ORDERED, _regrouped(tables, max(64, min(2**16, ORDERED_GROUP_CELLS // features))))
    if not census.rows:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in census.skipped.items()) or "none skipped"
        raise DMFAError(
            f"The data has no usable row among its {census.records:,} records ({reasons}). Check data.path."
        )

    group_rows = max(16, min(1024, SHUFFLED_GROUP_CELLS // features))
    digests: list[int] = []
    _write(folder / SHUFFLED, _shuffled_groups(folder, census, group_rows, digests))
    sizes = {name: (folder / name).stat().st_size for name in (ORDERED, SHUFFLED)}
    facts: dict[str, Any] = census.facts() | {"group_rows": group_rows, "group_digests": digests, "file_bytes": sizes}
    manifest = Manifest(reading.features, reading.recipe, reading.notes, **facts)
    manifest.write(folder)
    return manifest


class _Census:
    """What training must know of all the rows before it has seen them."""

    def __init__(self, features: int) -> None:
        self.records, self.rows, self.total_weight, self.has_gaps, self.dtype = 0, 0, 0.0, False, "float64"
        self.skipped: Counter[str] = Counter()
        self.lowest, self.highest = np.full(features, np.inf), np.full(features, -np.inf)

    def count(self, records: Records) -> pa.Table:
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
            "values": to_binary(records.values),
            "weight": weights,
            "skipped": records.skipped,
            "id": records.ids,
        }
        return pa.table(columns if records.labels is None else columns | {"label": records.labels})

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


def _shuffled_groups(folder: Path, census: _Census, group_rows: int, digests: list[int]) -> Iterator[pa.Table]:
    """Each group's digest is added to `digests`."""
    row = np.dtype([("values", census.dtype, (len(census.lowest),)), ("weight", "float64")])
    opaque = np.dtype((np.void, row.itemsize))  # NumPy moves these as plain bytes, and structured items field by field

    def usable_rows() -> Iterator[np.ndarray]:
        with open_reader(folder / ORDERED) as file:
            for group in tqdm(range(file.num_row_groups), "Shuffling", disable=None, delay=1, leave=False):
                records = records_of(file.read_row_group(group, use_threads=False), census.dtype)
                rows = np.empty(len(records.values), row)
                rows["values"], rows["weight"] = records.values, records.weights
                yield rows.view(opaque).compress(rows["weight"] > 0)

    for group in in_groups(shuffled(usable_rows(), census.rows, opaque, folder), group_rows):
        rows = Rows(*(np.ascontiguousarray(group.view(row)[column]) for column in ("values", "weight")))
        digests.append(rows.digest())
        yield pa.table({"values": to_binary(rows.values), "weight": rows.weights})


def _write(path: Path, groups: Iterator[pa.Table]) -> None:
    if (first := next(groups, None)) is not None:
        with open_writer(path, first.schema) as writer:
            for group in chain([first], groups):
                writer.write_table(group)
