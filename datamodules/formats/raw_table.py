"""What every format of table has in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import compress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dmfa_lightning.datamodules.formats.columns import plain, quote
from dmfa_lightning.datamodules.formats.dialect import Dialect
from dmfa_lightning.datamodules.formats.files import InputFile
from dmfa_lightning.datamodules.formats.numbers import BadCellError, NumberParser, without_gaps
from dmfa_lightning.datamodules.formats.units import Quantities, usual_unit
from dmfa_lightning.support import limits
from dmfa_lightning.support.errors import DMFAError

_SPARE_COLUMNS = 100  # beside the features: an id, a label and others that are dropped


class RawTable(ABC):
    """A file's columns before any of them has a role. It holds no open file between calls."""

    def __init__(self, file: InputFile, dialect: Dialect) -> None:
        self.file = file
        self.names: list[str] = []  # trimmed, distinct and never empty
        self.repeats: dict[str, list[str]] = {}  # each name that the file gives several columns, with their own names
        self.has_header = True  # or else the names are made up: column_1, column_2, ...
        self.index: list[str] = []  # the columns that pandas or R wrote to name the rows
        self.keeps_empty_rows = False  # set it if a row of empty cells is a record, rather than a spacer
        self.crs: dict[str, str] = {}  # the coordinate system of each column of geometries that declares one
        self.notes: list[str] = []  # how it was read; reading may add more
        self.warnings: list[str] = []  # sentences about what may spoil the result
        self.units: dict[str, str] = {}  # of the columns that have one in each cell, as reading finds them
        self.separator = ""  # of a text file
        self.numbers = NumberParser(dialect.decimal, self.notes)
        # What some formats say about their own content:
        self.matrix_columns: dict[str, int] = {}  # measurements for certain, each with its place in its matrix
        self.annotations: list[str] = []  # columns that describe the rows, and are no measurements
        self.aliases: dict[str, list[str]] = {}  # other names for a column, or for several
        self.column_facts: dict[str, dict[str, str]] = {}  # annotations of the columns, by name and then by column
        self.label: str | None = None  # the column of known classes
        self.cofactor: float | None = None  # that suits arcsinh, if the values are a cytometer's
        self.has_features_in_rows = False
        self.is_sparse = False

    @abstractmethod
    def batches(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        """These columns in this order, a few MB at a time. Text files give strings, with null for an empty cell."""

    def head(self, columns: list[str], rows: int = 200) -> pa.RecordBatch:
        empty = pa.record_batch({name: pa.array([], pa.string()) for name in columns})
        return next((batch[:rows] for batch in self.batches(columns) if len(batch)), empty)

    def first_rows(self, columns: list[str], rows: int) -> pa.RecordBatch:
        """As `head`, but from as many batches as it takes. It leaves no notes."""
        notes, batches = self.notes.copy(), list[pa.RecordBatch]()
        for batch in self.batches(columns):
            batches.append(batch[: rows - sum(map(len, batches))])
            if sum(map(len, batches)) == rows:
                break
        self.notes[:] = notes
        if len(batches) > 1:
            return pa.concat_batches(batches)
        return batches[0] if batches else pa.record_batch([pa.array([], pa.string())] * len(columns), columns)

    def value_batches(
        self, features: list[str], others: list[str], advice: str = ""
    ) -> Iterator[tuple[np.ndarray, pa.RecordBatch]]:
        """The features as `floats` gives them, and the other columns of the same rows.

        A column has a unit if most cells have one in the first batch that has any of its values.
        """
        row, is_unseen = 0, np.ones(len(features), bool)
        for batch in self.batches(list(dict.fromkeys([*features, *others]))):
            try:
                values = self.floats(batch, features, row, advice)
            except DMFAError:
                unseen = {name: plain(batch[name]) for name in compress(features, is_unseen)}
                units = {name: usual_unit(cells) for name, cells in unseen.items() if cells.type == pa.string()}
                self.units |= {name: unit for name, unit in units.items() if unit}
                values = self.floats(batch, features, row, advice)
            is_unseen[is_unseen] = np.isnan(values[:, is_unseen]).all(axis=0)
            yield values, batch.select(others)
            row += len(batch)

    def floats(self, batch: pa.RecordBatch, columns: list[str], first_row: int = 0, advice: str = "") -> np.ndarray:
        """[row, column] in float64, with NaN for a gap. Text and infinity are refused.

        `first_row` counts the file's rows before this batch, and `advice` ends the message about a text cell.
        """
        values = np.empty((len(columns), len(batch)))
        arrays = [plain(array) for array in batch.select(columns).columns]
        by_type: dict[pa.DataType, list[int]] = {}
        for position, array in enumerate(arrays):
            if columns[position] in self.units:
                arrays[position] = self._without_unit(array, columns[position], first_row, advice)
            by_type.setdefault(array.type, []).append(position)
        # One call for all the columns of a type: a call for each would dominate the time for a wide file.
        for kind, positions in by_type.items() if len(batch) else ():
            cells = pa.concat_arrays([arrays[position] for position in positions])
            if kind == pa.string():
                try:
                    parsed = self.numbers.parse(cells)
                except BadCellError as error:
                    cell, is_number = error.args
                    where = self.where(first_row + cell % len(batch), columns[positions[cell // len(batch)]])
                    raise DMFAError(f"{where}: {self._explain(cells[cell].as_py(), is_number, advice)}") from None
            elif is_numeric(kind):
                parsed = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            else:
                name = quote(columns[positions[0]])
                raise DMFAError(f"{self.file.name}, column {name} holds {kind}, not numbers.\n{advice}".strip())
            values[positions] = parsed.reshape(len(positions), len(batch))
        self._check_finite(values.T, columns, first_row, arrays)
        return values.T

    def weights(
        self, batch: pa.RecordBatch, column: str, first_row: int, unused: np.ndarray | bool = False
    ) -> np.ndarray:
        """[row]. Only the rows that are `unused` may lack a weight."""
        weights = self.floats(batch, [column], first_row, "data.weight must name a column of numbers.")[:, 0]
        weights[unused & np.isnan(weights)] = 0.0
        if len(wrong := np.flatnonzero(~(weights >= 0))):
            found = "missing" if np.isnan(weights[wrong[0]]) else f"{weights[wrong[0]]:g}"
            raise DMFAError(
                f"{self.where(first_row + wrong[0], column)}: the weight is {found}.\n"
                "Give each row a weight that is not negative; 0 leaves it out of the fit."
            )
        return weights

    def where(self, row: int, column: str) -> str:
        """A cell, for a message. `row` counts the rows of data from 0, and the message from 1."""
        return f"{self.file.name}, row {row + 1}, column {quote(column)}"

    def _check_finite(
        self, values: np.ndarray, columns: list[str], first_row: int, cells: list[pa.Array] | None = None
    ) -> None:
        if np.isinf(values).any():
            row, column = np.argwhere(np.isinf(values))[0]
            cell = cells[column][row] if cells else values[row, column]
            raise DMFAError(
                f"{self.where(first_row + row, columns[column])}: {quote(str(cell))} is infinite.\n"
                "Put a finite number there, or leave the cell empty to mark it as missing."
            )

    def _without_unit(self, cells: pa.StringArray, column: str, first_row: int, advice: str) -> pa.StringArray:
        """Only a zero may go without it."""
        numbers, units = Quantities.of(cells)
        is_bare_zero = pc.and_(pc.equal(units, ""), pc.match_substring_regex(numbers, "^[0.,]+$"))
        fits = pc.or_(pc.equal(units, self.units[column]), is_bare_zero).fill_null(False)
        if (row := pc.index(pc.or_(fits, without_gaps(cells).is_null()), False).as_py()) >= 0:
            raise DMFAError(
                f"{self.where(first_row + row, column)}: {quote(cells[row].as_py())} is not a number in "
                f"{quote(self.units[column])}, as the others are.\n{advice}"
            )
        return numbers

    def _explain(self, cell: str, is_number: bool, advice: str) -> str:
        if not is_number:
            return f"{quote(cell)} is text, not a number.\n{advice}".strip()
        if self.numbers.decimal is None:
            return f"the mark in {quote(cell)} may be for decimals or thousands.\nSet data.decimal=point or comma."
        mark = "point" if self.numbers.decimal == "." else "comma"
        return (
            f"{quote(cell)} is not a number in a file with a decimal {mark}.\n"
            "Write every number in the same way, or set data.decimal=point or comma."
        )

    def _set_names(self, cells: list[str], positions: list[int] | None = None) -> None:
        """Name the columns at `positions` (all, by default) after the header's cells."""
        check_width(self.file, len(cells))
        cells = [" ".join(cell.replace("\ufeff", "").split()) for cell in cells]
        written, taken, renamed = set(cells), set(), []
        for position in range(len(cells)) if positions is None else positions:
            name = stem = cells[position] or f"column_{position + 1}"
            copy = position + 1
            while name in taken or (name != cells[position] and name in written):
                name, copy = f"{stem}_{copy}", copy + 1
            renamed += [f"a second column {quote(stem)} is called {quote(name)}"] if name != stem else []
            if name != stem and cells[position]:
                self.repeats.setdefault(stem, [stem]).append(name)
            is_unnamed_first = self.has_header and not self.names and not cells[position]
            if is_unnamed_first or stem.startswith(("Unnamed: 0", "__index_level_")) or stem == "...1":
                self.index.append(name)
            taken.add(name)
            self.names.append(name)
        self.notes += renamed if len(renamed) < 4 else [f"{renamed[0]}, and likewise {len(renamed) - 1:,} others"]


def check_width(file: InputFile, columns: int) -> None:
    if columns > limits.MAX_FEATURES + _SPARE_COLUMNS:
        raise DMFAError(
            f"{file.name} has {columns:,} columns, and the limit is {limits.MAX_FEATURES:,} features.\n"
            "Save it with fewer columns, or set data.separator if its lines were split wrongly."
        )


def rows_per_batch(columns: int) -> int:
    """About 4 MB of numbers, but enough rows to repay the cost of each column of a wide table."""
    return min(max(2**19 // max(columns, 1), min(256, 2**22 // max(columns, 1))), 2**16)


def is_numeric(kind: pa.DataType) -> bool:
    tests = (pa.types.is_floating, pa.types.is_integer, pa.types.is_boolean, pa.types.is_decimal, pa.types.is_null)
    return any(test(kind) for test in tests)
