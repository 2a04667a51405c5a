"""A column of lines of any type: text, nested lists, or the well-known binary of GeoParquet."""

import struct

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dmfa_lightning.datamodules.trips.polylines import parse_polylines

LINE_STRING, MULTI_LINE_STRING = 2, 5


def parse_lines(cells: pa.Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points [point, 2], each line's count of them, and which cells hold something other than a line."""
    if isinstance(cells, pa.ExtensionArray):
        cells = cells.storage
    if isinstance(cells, pa.DictionaryArray):
        cells = cells.dictionary_decode()
    if isinstance(cells, pa.StringArray | pa.LargeStringArray | pa.StringViewArray):
        return parse_polylines(cells.cast(pa.string()))
    if isinstance(cells, pa.BinaryArray | pa.LargeBinaryArray):
        return join_lines([_from_binary(cell) for cell in cells.to_pylist()])
    if _is_list(cells.type) and _is_list(cells.type.value_type) and _is_number(cells.type.value_type.value_type):
        return _from_lists(cells)
    return np.empty((0, 2)), np.zeros(len(cells), np.int64), cells.is_valid().to_numpy(zero_copy_only=False)


def join_lines(lines: list[np.ndarray | None]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `parse_lines`, from an array for each line, or None in place of something else."""
    points = np.concatenate([np.empty((0, 2)), *(line for line in lines if line is not None)])
    counts = np.array([0 if line is None else len(line) for line in lines], np.int64)
    return points, counts, np.array([line is None for line in lines], bool)


def _is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def _is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind))


def _from_lists(cells: pa.Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    positions = cells.flatten()
    counts, widths = (pc.list_value_length(a).fill_null(0).to_numpy().astype(np.int64) for a in (cells, positions))
    owner, unreadable = np.repeat(np.arange(len(cells)), counts), np.zeros(len(cells), bool)
    unreadable[owner[(widths < 2) | (widths > 4)]] = True
    starts = (np.cumsum(widths) - widths)[~unreadable[owner]]
    numbers = positions.flatten().cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return numbers[starts[:, None] + [0, 1]], np.where(unreadable, 0, counts), unreadable


def _from_binary(cell: bytes | None) -> np.ndarray | None:
    try:
        return _geometry(cell, 0, (LINE_STRING, MULTI_LINE_STRING))[0] if cell else np.empty((0, 2))
    except (struct.error, ValueError, IndexError):
        return None


def _geometry(cell: bytes, start: int, allowed: tuple[int, ...]) -> tuple[np.ndarray, int]:
    """Its points, and where it ends. ISO marks more axes in the thousands of the type, PostGIS in its top bits."""
    order = "><"[cell[start]]
    (code,) = struct.unpack_from(order + "I", cell, start + 1)
    axes, kind = divmod(code & 0xFFFF, 1000)
    width = 2 + (0, 1, 1, 2)[axes] + (code >> 31) + (code >> 30 & 1)
    start += 9 + 4 * (code >> 29 & 1)  # past the byte order, the type, any SRID and the count
    (count,) = struct.unpack_from(order + "I", cell, start - 4)
    if kind not in allowed:
        raise ValueError("not a line")
    if kind == LINE_STRING:
        points = np.frombuffer(cell, order + "f8", count * width, start).reshape(count, width)
        return points[:, :2], start + points.nbytes
    parts = [np.empty((0, 2))]
    for _ in range(count):
        part, start = _geometry(cell, start, (LINE_STRING,))
        parts.append(part)
    return np.concatenate(parts), start
