"""Rows of numbers in Parquet, each stored as one value of bytes.

A dense row has a fixed size, and reading it back is a copy. A sparse row lists its cells that are not zero.
"""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

_CELL = np.dtype([("column", "<u4"), ("value", "<f8")])


def to_binary(values: np.ndarray) -> pa.Array:
    row = pa.binary(values.shape[1] * values.itemsize)
    return pa.Array.from_buffers(row, len(values), [None, pa.py_buffer(np.ascontiguousarray(values))])


def to_sparse_binary(values: np.ndarray, is_kept: np.ndarray) -> pa.Array:
    """The other rows are null, and come back as gaps."""
    rows, columns = np.nonzero((values != 0) & is_kept[:, None])
    cells = np.empty(len(rows), _CELL)
    cells["column"], cells["value"] = columns, values[rows, columns]
    offsets = rows.searchsorted(np.arange(len(values) + 1)).astype(np.int64) * _CELL.itemsize
    buffers = [pa.array(is_kept).buffers()[1], pa.py_buffer(offsets), pa.py_buffer(cells.view(np.uint8))]
    return pa.Array.from_buffers(pa.large_binary(), len(values), buffers)


def from_binary(column: pa.ChunkedArray, dtype: str, width: int) -> np.ndarray:
    rows = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if rows.type == pa.large_binary():
        return _from_sparse(rows, dtype, width)
    values = np.frombuffer(rows.buffers()[1], dtype, len(rows) * width, rows.offset * rows.type.byte_width)
    return values.reshape(len(rows), width)


def _from_sparse(rows: pa.LargeBinaryArray, dtype: str, width: int) -> np.ndarray:
    _, offsets, content = rows.buffers()
    edges = np.frombuffer(offsets, np.int64, len(rows) + 1, 8 * rows.offset)
    cells = np.frombuffer(content, np.uint8)[edges[0] : edges[-1]].view(_CELL)
    values = np.zeros((len(rows), width), dtype)
    values[np.arange(len(rows)).repeat(np.diff(edges) // _CELL.itemsize), cells["column"]] = cells["value"]
    values[rows.is_null().to_numpy(zero_copy_only=False)] = np.nan
    return values


def open_writer(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    return pq.ParquetWriter(
        path, schema, compression="none", use_dictionary=False, write_statistics=False, write_page_checksum=True
    )


def open_reader(path: Path, verify_pages: bool = True) -> pq.ParquetFile:
    return pq.ParquetFile(path, page_checksum_verification=verify_pages, pre_buffer=False)
