"""A column of lines or points of any type: text, nested lists, GeoArrow or well-known binary."""

import struct

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from dmfa_lightning.datamodules.formats.columns import plain
from dmfa_lightning.datamodules.trips.polylines import parse_polylines

LINE_STRING, MULTI_LINE_STRING = 2, 5

Lines = tuple[np.ndarray, np.ndarray, np.ndarray]


def parse_lines(cells: pa.Array) -> Lines:
    """The points [point, 2], each line's count of them, and which cells hold something other than a line."""
    cells = plain(cells)
    if isinstance(cells, pa.StringArray):
        return parse_polylines(cells)  # several times as fast as shapely
    if _is_binary(cells.type):
        return join_lines([_from_binary(cell) for cell in cells.to_pylist()])
    if _is_list(cells.type) and _is_position(cells.type.value_type):
        return _from_lists(cells)
    if _is_list(cells.type) and _is_list(part := cells.type.value_type) and _is_position(part.value_type):
        before = np.append(0, _lengths(cells.flatten()).cumsum())  # the parts of each multi-line are joined
        offsets = before[np.append(0, _lengths(cells).cumsum())]
        return _from_lists(pa.LargeListArray.from_arrays(offsets, cells.flatten().flatten()))
    return np.empty((0, 2)), np.zeros(len(cells), np.int64), cells.is_valid().to_numpy(zero_copy_only=False)


def parse_points(cells: pa.Array) -> np.ndarray:
    """[cell, 2], with NaN where a cell holds no point."""
    cells = plain(cells)
    if _is_position(cells.type):
        return _positions(cells)[0]
    parse = shapely.from_wkb if _is_binary(cells.type) else shapely.from_wkt
    with np.errstate(all="ignore"):  # coordinates that are not finite are dealt with later
        shapes = parse(cells.to_numpy(zero_copy_only=False), on_invalid="ignore")
    shapes[shapely.is_empty(shapes)] = None
    return np.column_stack([shapely.get_x(shapes), shapely.get_y(shapes)])


def holds_points(cells: pa.Array) -> bool:
    cells = plain(cells)
    is_geometry = isinstance(cells, pa.StringArray) or _is_binary(cells.type) or _is_position(cells.type)
    return is_geometry and not np.isnan(parse_points(cells.drop_null()[:5])).all()


def join_lines(lines: list[np.ndarray | None]) -> Lines:
    """As `parse_lines`, from an array for each line, or None in place of something else."""
    points = np.concatenate([np.empty((0, 2)), *(line for line in lines if line is not None)])
    counts = np.array([0 if line is None else len(line) for line in lines], np.int64)
    return points, counts, np.array([line is None for line in lines], bool)


def _is_binary(kind: pa.DataType) -> bool:
    return kind in (pa.binary(), pa.large_binary())


def _is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def _is_position(kind: pa.DataType) -> bool:
    if isinstance(kind, pa.StructType):
        return all(axis in kind.names and _is_number(kind.field(axis).type) for axis in "xy")
    return _is_list(kind) and _is_number(kind.value_type)


def _is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind))


def _lengths(cells: pa.Array) -> np.ndarray:
    return pc.list_value_length(cells).fill_null(0).to_numpy().astype(np.int64)


def _floats(numbers: pa.Array) -> np.ndarray:
    return numbers.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _positions(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """[cell, 2], and which cells have too few or too many numbers."""
    if isinstance(cells, pa.StructArray):
        return np.column_stack([_floats(pc.struct_field(cells, axis)) for axis in "xy"]), np.zeros(len(cells), bool)
    widths, points = _lengths(cells), np.full((len(cells), 2), np.nan)
    faulty = (widths < 2) | (widths > 4)
    points[~faulty] = _floats(cells.flatten())[(np.cumsum(widths) - widths)[~faulty, None] + [0, 1]]
    return points, faulty


def _from_lists(cells: pa.Array) -> Lines:
    counts, (points, faulty) = _lengths(cells), _positions(cells.flatten())
    owner, unreadable = np.repeat(np.arange(len(cells)), counts), np.zeros(len(cells), bool)
    unreadable[owner[faulty]] = True
    return points[~unreadable[owner]], np.where(unreadable, 0, counts), unreadable


def _from_binary(cell: bytes | None) -> np.ndarray | None:
    """Shapely would refuse a whole track for one segment of a single point, which loggers do write."""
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
