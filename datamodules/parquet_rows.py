"""Rows of numbers in Parquet, each stored as one fixed-size value: reading them back is a copy, with no decoding."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq


def to_binary(values: np.ndarray) -> pa.Array:
    row = pa.binary(values.shape[1] * values.itemsize)
    return pa.Array.from_buffers(row, len(values), [None, pa.py_buffer(np.ascontiguousarray(values))])


def from_binary(column: pa.ChunkedArray, dtype: str) -> np.ndarray:
    rows = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    width = rows.type.byte_width // np.dtype(dtype).itemsize
    values = np.frombuffer(rows.buffers()[1], dtype, len(rows) * width, rows.offset * rows.type.byte_width)
    return values.reshape(len(rows), width)


def open_writer(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    return pq.ParquetWriter(
        path, schema, compression="none", use_dictionary=False, write_statistics=False, write_page_checksum=True
    )


def open_reader(path: Path, verify_pages: bool = True) -> pq.ParquetFile:
    return pq.ParquetFile(path, page_checksum_verification=verify_pages, pre_buffer=False)
