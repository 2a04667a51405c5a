"""A table with a row for each feature, turned so that it has a column for each."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.formats.columns import find_column, quote, to_text
from dmfa_lightning.datamodules.formats.dialect import Dialect
from dmfa_lightning.datamodules.formats.numbers import is_text
from dmfa_lightning.datamodules.formats.raw_table import RawTable, is_numeric, rows_per_batch
from dmfa_lightning.support import limits
from dmfa_lightning.support.errors import DMFAError


class TransposedTable(RawTable):
    """Held in memory, since the first record ends on the last line of the file.

    The old header becomes the index. The column `naming` becomes the header: by default the old index, or a first
    column of text.
    """

    def __init__(self, table: RawTable, columns: list[str], naming: str | None) -> None:
        super().__init__(table.file, Dialect())
        self.separator, self.numbers, self.notes = table.separator, table.numbers, table.notes
        self._former_names = table.names
        batches = self._load(table, columns)
        if naming is None and any(is_text(cell or "") for cell in to_text(batches[0][0])[:100].to_pylist()):
            naming = columns[0]
        naming = naming or next((name for name in table.index if name in columns), None)
        self._records = [name for name in columns if name != naming and name not in table.index]
        whole = pa.Table.from_batches(batches)
        self._rows = len(whole)
        if not self._records:
            raise DMFAError(f"data.transpose: {self.file.name} has no column of values.")
        values = whole.select(self._records).columns
        kind = pa.float64() if all(is_numeric(column.type) for column in values) else pa.large_string()
        self._cells = pa.concat_arrays(  # [record, feature], flattened
            [
                (chunk if kind == pa.float64() else to_text(chunk)).cast(kind, safe=False)
                for column in values
                for chunk in column.chunks
            ]
        )

        self.has_header = naming is not None
        header = to_text(whole[naming].combine_chunks()).fill_null("").to_pylist() if naming else [""] * self._rows
        # Empty rows of the file are no features.
        filled = self._cells.is_valid().to_numpy(zero_copy_only=False).reshape(-1, self._rows).any(axis=0)
        positions = [row for row, name in enumerate(header) if name or filled[row]]
        self._set_names(header, positions)
        self._position = dict(zip(self.names, positions, strict=True))
        self.index = ["(header)"] if table.has_header else []
        self._facts = {name: pa.array(self._records) for name in self.index}
        for name, facts in table.column_facts.items():
            self.annotations.append(name := f"({name})" if name in self._position else name)
            self._facts[name] = pa.array([facts.get(record) for record in self._records], pa.string())
        self.names += self.annotations + self.index
        if table.has_features_in_rows:
            self.matrix_columns = self._position
        self.notes.append("transposed" + (f", with features named by {quote(naming)}" if naming else ""))

    def _load(self, table: RawTable, columns: list[str]) -> list[pa.RecordBatch]:
        batches, rows = [], 0
        for batch in table.batches(columns) if columns else ():
            rows += len(batch)
            if rows > limits.MAX_FEATURES or rows * len(columns) > limits.MAX_TRANSPOSED_CELLS:
                raise DMFAError(
                    f"data.transpose: {self.file.name} is past the limit of {limits.MAX_FEATURES:,} features or "
                    f"{limits.MAX_TRANSPOSED_CELLS:,} cells.\n"
                    "Save it with a row for each record, or with fewer features."
                )
            batches.append(batch)
        if not batches:
            raise DMFAError(f"{self.file.name} has no rows of data.")
        return batches

    def batches(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        positions = np.array([self._position.get(name, 0) for name in columns])
        step = rows_per_batch(len(columns))
        for start in range(0, len(self._records), step):
            size = min(step, len(self._records) - start)
            cells = self._cells.take((positions[:, None] + self._rows * np.arange(start, start + size)).ravel())
            arrays = [
                self._facts[name].slice(start, size) if name in self._facts else cells.slice(i * size, size)
                for i, name in enumerate(columns)
            ]
            yield pa.record_batch(arrays, columns)

    def was_column(self, name: str) -> bool:
        return find_column(self._former_names, name) is not None

    def where(self, row: int, column: str) -> str:
        """In the file's own terms."""
        if column in self._facts:
            return f"{self.file.name}, {quote(column)} of {quote(self._records[row])}"
        return (
            f"{self.file.name}, row {self._position[column] + 1} ({quote(column)}), column {quote(self._records[row])}"
        )
