"""The prepared data: every record in input order for the final pass, and the usable rows shuffled for training."""

import json
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from xxhash import xxh3_64_intdigest

from dmfa_lightning.datamodules.parquet_rows import from_binary, open_reader
from dmfa_lightning.datamodules.records import Records
from dmfa_lightning.support.errors import DMFAError

FORMAT_VERSION = 2  # 1 had no details
ORDERED, SHUFFLED, MANIFEST = "ordered.parquet", "shuffled.parquet", "manifest.json"


def ordered_group_rows(features: int) -> int:
    return max(64, min(2**16, 2**21 // features))


def shuffled_group_rows(features: int) -> int:
    return max(16, min(1024, 2**17 // features))


class Rows(NamedTuple):
    values: np.ndarray  # [row, feature], in the data's units
    weights: np.ndarray  # [row]

    def digest(self) -> int:
        """Training checks this instead of Parquet's own CRC, which would take three times as long as the reading."""
        return xxh3_64_intdigest(self.values.data) ^ xxh3_64_intdigest(self.weights.data)


@dataclass(frozen=True)
class Manifest:
    features: list[str]
    recipe: dict[str, Any]
    notes: list[str]
    dtype: str
    records: int
    skipped: dict[str, int]  # by reason
    rows: int  # to train on: neither skipped nor of weight zero
    total_weight: float
    has_gaps: bool
    lowest: list[float]  # of each feature
    highest: list[float]
    group_rows: int  # in each shuffled row group but the last
    group_digests: list[int]
    file_bytes: dict[str, int]
    format_version: int = FORMAT_VERSION

    def write(self, folder: Path) -> None:
        (folder / MANIFEST).write_text(json.dumps(asdict(self)))


class RowSource(ABC):
    """What a fit needs of its data, whether that is a `Cache` or an array."""

    manifest: Manifest
    first_records: list[int]  # the number of the first record in each ordered row group

    @abstractmethod
    def ordered_group(self, group: int) -> Records:
        """Records in input order, skipped ones included."""

    @abstractmethod
    def shuffled_groups(self, groups: Sequence[int]) -> Rows:
        """Rows to train on, `manifest.group_rows` to a group."""

    def sample(self, rows: int) -> Rows:
        """A uniform sample, the same each time."""
        groups = range(-(-min(rows, self.manifest.rows) // self.manifest.group_rows))
        return Rows(*(column[:rows].copy() for column in self.shuffled_groups(groups)))


@dataclass(frozen=True)
class Cache(RowSource):
    folder: Path
    manifest: Manifest

    @classmethod
    def open(cls, folder: Path) -> "Cache | None":
        """None if it is absent or cut off."""
        try:
            manifest = Manifest(**json.loads((folder / MANIFEST).read_text()))
            whole = all((folder / name).stat().st_size == size for name, size in manifest.file_bytes.items())
        except (FileNotFoundError, TypeError, ValueError):
            return None
        return cls(folder, manifest) if whole else None

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, (self.folder, self.manifest)  # without the open files

    def __hash__(self) -> int:
        return hash(self.folder)

    def shuffled_groups(self, groups: Sequence[int]) -> Rows:
        size = self.manifest.group_rows
        with self._reading():
            table = self._shuffled.read_row_groups(groups, use_threads=False)
            rows = rows_of(table, self.manifest.dtype, len(self.manifest.features))
            edges = accumulate((min(size, self.manifest.rows - group * size) for group in groups), initial=0)
            for group, (start, stop) in zip(groups, pairwise(edges), strict=True):
                if Rows(*(column[start:stop] for column in rows)).digest() != self.manifest.group_digests[group]:
                    raise OSError(f"row group {group} has changed")
        return rows

    @cached_property
    def first_records(self) -> list[int]:  # type: ignore[override]
        with self._reading():
            metadata = self._ordered.metadata
        sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
        return np.cumsum([0, *sizes[:-1]]).tolist()

    def ordered_group(self, group: int) -> Records:
        with self._reading():
            table = self._ordered.read_row_group(group, use_threads=False)
            return _records_of(table, self.manifest.dtype, len(self.manifest.features))

    @cached_property
    def _ordered(self) -> pq.ParquetFile:
        return open_reader(self.folder / ORDERED)

    @cached_property
    def _shuffled(self) -> pq.ParquetFile:
        return open_reader(self.folder / SHUFFLED, verify_pages=False)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:  # a damaged schema can surface as nearly anything
            shutil.rmtree(self.folder, ignore_errors=True)
            raise DMFAError(
                f"The prepared data in {self.folder} was damaged ({error}) and has been removed. "
                "Repeat the command to build it again."
            ) from error


def rows_of(table: pa.Table, dtype: str, features: int) -> Rows:
    return Rows(from_binary(table["values"], dtype, features), table["weight"].to_numpy())


def _records_of(table: pa.Table, dtype: str, features: int) -> Records:
    names = table.column_names
    labels = table["label"].combine_chunks() if "label" in names else None
    skipped, ids = table["skipped"].combine_chunks(), table["id"].combine_chunks()
    details, descriptors = (
        pa.RecordBatch.from_struct_array(table[name].combine_chunks()) if name in names else None
        for name in ("details", "descriptors")
    )
    values, weights = rows_of(table, dtype, features)
    return Records(values, skipped, ids, labels, weights, details, descriptors)
