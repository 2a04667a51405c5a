"""Embeddings: a column with a vector in each cell, spread into a column for each entry."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dmfa_lightning.datamodules.formats.blocks import BlockTable
from dmfa_lightning.datamodules.formats.columns import plain, quote
from dmfa_lightning.datamodules.formats.dialect import Dialect
from dmfa_lightning.datamodules.formats.numbers import BadCellError, NumberParser, without_gaps
from dmfa_lightning.datamodules.formats.raw_table import RawTable, check_width, is_numeric
from dmfa_lightning.support.errors import DMFAError

_MOST_COLUMNS = 1000  # a table that is wider than this has its vectors spread already
_BLOCK_CELLS = 2**20
_WRITTEN = re.compile(r"\s*\[\s*[-+.\d][-+.\deE,\snaN]*]\s*")  # as JSON, pandas and NumPy write a list
_SPARK_FIELDS = ["type", "size", "indices", "values"]


def spread_vectors(table: RawTable, but: list[object]) -> RawTable:
    """The table itself, if it has none. A column holds vectors if most of its lists are of one length."""
    if len(table.names) > _MOST_COLUMNS:
        return table
    head, widths = table.first_rows(table.names, 100), dict[str, int]()
    for name, cells in zip(table.names, map(plain, head.columns), strict=True):
        if name not in but and _holds_lists(cells.drop_null()):
            lengths = Counter(filter(None, _lengths(cells).tolist()))
            widths.update((name, width) for width, count in lengths.items() if 2 * count > lengths.total())
    return VectorTable(table, widths) if widths else table


class VectorTable(BlockTable):
    """The entries of `embedding` are `embedding_0`, `embedding_1` and so on. An absent or empty vector is all gaps."""

    def __init__(self, table: RawTable, widths: dict[str, int]) -> None:
        super().__init__(table.file, Dialect())
        check_width(table.file, sum(widths.values()))
        self._table, self._widths = table, widths
        self.separator, self.numbers, self.notes = table.separator, table.numbers, table.notes
        self.has_header, self.index, self.annotations = table.has_header, table.index, table.annotations
        self.repeats = table.repeats
        self._vector_of: dict[str, str] = {}
        taken = set(table.names)
        for name in table.names:
            stem = name + "_"
            while any(f"{stem}{entry}" in taken for entry in range(widths.get(name, 0))):
                stem += "_"
            entries = {f"{stem}{entry}": entry for entry in range(widths.get(name, 0))}
            self.names += entries or [name]
            if entries:
                self.aliases[name] = list(entries)
                self.matrix_columns |= entries
                self._vector_of |= dict.fromkeys(entries, name)
                self.notes.append(f"{quote(name)} holds vectors of {len(entries):,}")

    def _blocks(self, inside: list[str], outside: list[str]) -> Iterator[tuple[np.ndarray, pa.RecordBatch]]:
        vectors = list(dict.fromkeys(self._vector_of[name] for name in inside))
        *starts, width = np.cumsum([0, *(self._widths[name] for name in vectors)]).tolist()
        start_of = dict(zip(vectors, starts, strict=True))
        positions = np.array([start_of[self._vector_of[name]] + self.matrix_columns[name] for name in inside], int)
        row, step = 0, max(_BLOCK_CELLS // max(width, 1), 1)
        for whole in self._table.batches(vectors + outside):
            for batch in (whole.slice(start, step) for start in range(0, len(whole), step)):
                parts = [self._spread(plain(batch[name]), name, row) for name in vectors]
                yield np.hstack([np.empty((len(batch), 0)), *parts]).take(positions, axis=1), batch.select(outside)
                row += len(batch)

    def _spread(self, cells: pa.Array, name: str, row: int) -> np.ndarray:
        lengths, width = _lengths(cells), self._widths[name]
        if len(wrong := np.flatnonzero((lengths != width) & (lengths > 0))):
            raise DMFAError(
                f"{self.where(row + wrong[0], name)}: the vector has {lengths[wrong[0]]:,} entries, and the others "
                f"have {width:,}.\nGive them all one length, or leave the column out with data.drop."
            )
        values, filled = np.full((len(cells), width), np.nan), np.flatnonzero(lengths)
        cells = cells.take(filled)
        try:
            values[filled] = _spark(cells, width) if pa.types.is_struct(cells.type) else _entries(cells, width)
        except BadCellError as error:
            where = self.where(row + filled[error.args[0] // width], name)
            if "..." in str(cells[error.args[0] // width]):
                raise DMFAError(f"{where}: the vector was saved with ... for its middle. Save it as Parquet.") from None
            raise DMFAError(f"{where}: the vector holds text. Mend the cell or leave it empty.") from None
        except (IndexError, ValueError):
            raise DMFAError(f"{self.file.name}, column {quote(name)} has a damaged vector. Save it again.") from None
        return values


def _holds_lists(cells: pa.Array) -> bool:
    kind = cells.type
    if kind == pa.string():
        first = cells[:5].to_pylist()
        return 2 * sum(bool(_WRITTEN.fullmatch(cell)) for cell in first) > len(first)
    if pa.types.is_struct(kind):
        return [field.name for field in kind] == _SPARK_FIELDS
    return pa.types.is_nested(kind) and not pa.types.is_map(kind) and is_numeric(getattr(kind, "value_type", kind))


def _as_lists(cells: pa.Array) -> pa.Array:
    if cells.type != pa.string():
        return cells
    bare = without_gaps(pc.ascii_trim(cells, "[] \t\r\n"))
    return pc.ascii_split_whitespace(pc.replace_substring(bare, ",", " "))


def _lengths(cells: pa.Array) -> np.ndarray:
    if pa.types.is_struct(cells.type):
        _, size, _, values = cells.flatten()
        lengths = pc.coalesce(size.cast(pa.int64()), pc.list_value_length(values).cast(pa.int64()))
    else:
        lengths = pc.list_value_length(_as_lists(cells))
    return lengths.fill_null(0).to_numpy()


def _entries(cells: pa.Array, width: int) -> np.ndarray:
    flat = _as_lists(cells).flatten()
    return (NumberParser(".", []).parse(flat) if flat.type == pa.string() else _floats(flat)).reshape(-1, width)


def _spark(cells: pa.StructArray, width: int) -> np.ndarray:
    """Type 1 is a dense vector, and type 0 lists only the entries that are not zero."""
    kind, _, indices, values = cells.flatten()
    is_dense, spread = kind.to_numpy(zero_copy_only=False) == 1, np.zeros((len(cells), width))
    spread[is_dense] = _entries(values.filter(is_dense), width)
    indices, values = indices.filter(~is_dense), values.filter(~is_dense)
    rows = np.flatnonzero(~is_dense)[pc.list_parent_indices(indices).to_numpy()]
    spread[rows, indices.flatten().to_numpy()] = _floats(values.flatten())
    return spread


def _floats(numbers: pa.Array) -> np.ndarray:
    return numbers.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
