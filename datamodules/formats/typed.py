"""Formats whose columns carry their types: Parquet, Arrow and NumPy."""

import json
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tokenize import TokenError

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dmfa_lightning.datamodules.formats.dialect import Dialect
from dmfa_lightning.datamodules.formats.files import InputFile, damaged, progress_bar
from dmfa_lightning.datamodules.formats.raw_table import RawTable, check_width, rows_per_batch
from dmfa_lightning.support.errors import DMFAError

MASKED_FIELDS = ("_data", "_mask")


class TypedTable(RawTable):
    FORMAT: str

    def __init__(self, file: InputFile, dialect: Dialect) -> None:
        super().__init__(file, dialect)
        with self._opened() as path:
            schema = self._read_schema(path)
            self._stored = schema.names
            named_index = (schema.pandas_metadata or {}).get("index_columns", [])
        self._partitions = [(name, value) for name, value in file.partitions if name not in self._stored]
        self._set_names(self._stored + [name for name, _ in self._partitions])
        self.index += [name for name in named_index if name in self.names and name not in self.index]
        self.notes.insert(0, self.FORMAT)

    @abstractmethod
    def _read_schema(self, path: Path) -> pa.Schema: ...

    @abstractmethod
    def _read(self, path: Path, positions: list[int]) -> Iterator[pa.RecordBatch]: ...

    def batches(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        position = {name: number for number, name in enumerate(self.names)}
        stored = [name for name in dict.fromkeys(columns) if position[name] < len(self._stored)]
        constants = list(zip(self.names[len(self._stored) :], self._partitions, strict=True))
        with self._opened() as path:
            for batch in self._read(path, [position[name] for name in stored]):
                batch = batch.rename_columns(stored)
                for name, (_, value) in constants:
                    cell = pa.scalar(None if value == "__HIVE_DEFAULT_PARTITION__" else value, pa.string())
                    batch = batch.append_column(name, pa.repeat(cell, len(batch)))
                if len(batch):
                    yield batch.select(columns)

    @contextmanager
    def _opened(self) -> Iterator[Path]:
        with self.file.on_disk() as path:
            try:
                yield path
            except DMFAError:
                raise
            except (pa.ArrowException, OSError, ValueError, EOFError, SyntaxError, TokenError) as error:
                raise damaged(self.file, error) from None


class ParquetTable(TypedTable):
    FORMAT = "Parquet"

    def _read_schema(self, path: Path) -> pa.Schema:
        schema = pq.read_schema(path)
        with suppress(KeyError, TypeError, ValueError, AttributeError):  # not GeoParquet
            for name, column in json.loads(schema.metadata[b"geo"])["columns"].items():
                if crs := column.get("crs", "OGC:CRS84"):  # the default of the standard; null means unknown
                    self.crs[name] = crs if isinstance(crs, str) else json.dumps(crs)
        return schema

    def _read(self, path: Path, positions: list[int]) -> Iterator[pa.RecordBatch]:
        names = [self._stored[position] for position in positions]
        if len(set(self._stored)) < len(self._stored):
            raise DMFAError(f"{self.file.name} has two columns of the same name. Save it with distinct names.")
        # Buffered, so that a huge row group is not taken whole.
        buffer = max(2**24 // max(len(names), 16), 2**12)
        with pq.ParquetFile(path, buffer_size=buffer, pre_buffer=False, page_checksum_verification=True) as parquet:
            metadata = parquet.metadata
            size = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
            self.file.check_size(size)
            rows = rows_per_batch(max(len(names), size // max(8 * metadata.num_rows, 1)))
            with progress_bar(self.file, metadata.num_rows, " rows") as bar:
                for batch in parquet.iter_batches(max(rows, 1), columns=names, use_threads=False):
                    yield batch.select(names)
                    bar.update(len(batch))


class ArrowTable(TypedTable):
    FORMAT = "Arrow"

    def _read_schema(self, path: Path) -> pa.Schema:
        with pa.OSFile(str(path)) as source:
            return _open_arrow(source)[0]

    def _read(self, path: Path, positions: list[int]) -> Iterator[pa.RecordBatch]:
        step = rows_per_batch(len(positions))
        with pa.memory_map(str(path)) as source, progress_bar(self.file, source.size(), "B") as bar:
            for batch in _open_arrow(source)[1]:
                batch = batch.select(positions)
                batch.validate(full=True)  # nothing else checks the offsets in a mapped file
                for start in range(0, len(batch), step):
                    yield batch.slice(start, step)
                    bar.update(min(batch.slice(start, step).nbytes, bar.total - bar.n))


def _open_arrow(source: pa.NativeFile) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    is_file = source.read(6) == b"ARROW1"
    source.seek(0)
    if is_file:
        reader = pa.ipc.open_file(source)
        return reader.schema, map(reader.get_batch, range(reader.num_record_batches))
    stream = pa.ipc.open_stream(source)
    return stream.schema, iter(stream)


def unmasked(array: np.ndarray) -> np.ndarray:
    """With gaps for the masked cells, if it is a masked array as `toflex()` saves one."""
    return np.where(array["_mask"], np.nan, array["_data"]) if array.dtype.names == MASKED_FIELDS else array


def _has_fields(array: np.ndarray) -> bool:
    return array.dtype.names not in (None, MASKED_FIELDS)


class NumpyTable(TypedTable):
    FORMAT = "NumPy array"

    def _read_schema(self, path: Path) -> pa.Schema:
        array = self._map(path)
        self.has_header = _has_fields(array)
        return pa.schema((name, pa.null()) for name in (self.has_header and array.dtype.names) or [""] * array.shape[1])

    def _read(self, path: Path, positions: list[int]) -> Iterator[pa.RecordBatch]:
        step = rows_per_batch(len(self._stored))
        with progress_bar(self.file, count := len(self._map(path)), " rows") as bar:
            for start in range(0, count, step):
                rows = self._map(path)[start : start + step]  # mapped afresh, to let go of the pages already read
                rows = rows if self.has_header else unmasked(rows)
                rows = np.array(rows, rows.dtype.newbyteorder("="), order="F")
                columns = [rows[self._stored[i]] if self.has_header else rows[:, i] for i in positions]
                yield pa.record_batch([pa.array(column) for column in columns], list(map(str, positions)))
                bar.update(len(rows))

    def _map(self, path: Path) -> np.ndarray:
        try:
            array: np.ndarray = np.lib.format.open_memmap(path, mode="r")
        except ValueError as error:
            if "Python objects" not in str(error):
                raise
            raise DMFAError(f"{self.file.name} holds Python objects. Save it with array.astype(float).") from None
        if array.ndim == 1 and not _has_fields(array):
            array = array[:, None]
        if array.ndim != (1 if _has_fields(array) else 2) or array.dtype.kind in "cMm":
            raise DMFAError(
                f"{self.file.name} holds {array.dtype} of shape {array.shape}. Save real numbers as rows by columns."
            )
        check_width(self.file, array.shape[1] if array.ndim == 2 else 0)
        return array
