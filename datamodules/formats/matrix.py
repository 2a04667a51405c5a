"""A matrix of numbers, dense or sparse, with what its file says about the rows and the columns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.formats.blocks import BlockTable
from dmfa_lightning.datamodules.formats.columns import find_column, list_names
from dmfa_lightning.datamodules.formats.dialect import Dialect
from dmfa_lightning.datamodules.formats.files import InputFile, progress_bar
from dmfa_lightning.datamodules.formats.raw_table import check_width
from dmfa_lightning.support.errors import DMFAError

BLOCK_CELLS = 2**20
ROW_NAMES = "(name)"


class Axis(NamedTuple):
    """The rows or the columns of a matrix."""

    names: Sequence[str] | None = None
    annotations: Mapping[str, pa.Array] = {}


class Matrix(NamedTuple):
    """As its file has it."""

    opened: Callable[[], AbstractContextManager[Any]]  # gives what has a `shape`, and rows as `[start:stop]`
    rows: Axis = Axis()
    columns: Axis = Axis()

    @classmethod
    def in_memory(cls, values: Any, rows: Axis, columns: Axis) -> "Matrix":
        values = values.tocsr() if hasattr(values, "tocsr") else values
        return cls(lambda: nullcontext(values), rows, columns)

    def turned(self) -> "Matrix":
        with self.opened() as values:
            return Matrix.in_memory(values[:].T, self.columns, self.rows)


class MatrixTable(BlockTable):
    """The columns of the matrix, and then the annotations and the names of its rows. A block at a time is dense."""

    def __init__(self, file: InputFile, matrix: Matrix, notes: list[str], transpose: bool | None = None) -> None:
        super().__init__(file, Dialect())
        self._matrix = matrix = matrix.turned() if transpose else matrix
        with matrix.opened() as values:
            (self._rows, width), self.is_sparse = values.shape, hasattr(values[:0], "toarray")
        check_width(file, width)
        cells = dict(matrix.rows.annotations)
        if matrix.rows.names is not None:
            cells[ROW_NAMES] = pa.array(matrix.rows.names, pa.string())
        self.has_header = matrix.columns.names is not None
        names = matrix.columns.names or [""] * width
        self._set_names([name or f"column_{place + 1}" for place, name in enumerate(names)] + list(cells))
        self.matrix_columns = {name: place for place, name in enumerate(self.names[:width])}
        self._cells = dict(zip(self.names[width:], cells.values(), strict=True))
        self.index = self.names[-1:] if matrix.rows.names is not None else []
        self.annotations = [name for name in self._cells if name not in self.index]
        self.notes[:0] = notes

    def _blocks(self, inside: list[str], outside: list[str]) -> Iterator[tuple[np.ndarray, pa.RecordBatch]]:
        positions = np.array([self.matrix_columns[name] for name in inside], int)
        is_whole = np.array_equal(positions, np.arange(len(self.matrix_columns)))
        step = min(max(BLOCK_CELLS // max(len(self.matrix_columns), 1), 1), 2**16)
        with self._matrix.opened() as values, progress_bar(self.file, self._rows, " rows") as bar:
            for start in range(0, self._rows, step):
                stop = min(start + step, self._rows)
                block = values[start:stop] if inside else np.empty((stop - start, 0))
                block = block if is_whole else block[:, positions]
                block = np.array(block.toarray() if hasattr(block, "toarray") else block, np.float64)
                yield block, pa.record_batch([self._cells[name][start:stop] for name in outside], outside)
                bar.update(stop - start)


def choose_matrix(file: InputFile, wanted: str, available: list[str]) -> str:
    """The one that `data.matrix` names."""
    if (name := find_column(available, str(wanted))) is None:
        raise DMFAError(f"data.matrix: {file.name} has no {str(wanted)!r}. Choose from {list_names(available)}.")
    return name


def needs_extra(file: InputFile, what: str, extra: str) -> DMFAError:
    return DMFAError(f"{file.name} is {what}, which needs an extra: pip install 'dmfa-lightning[{extra}]'")
