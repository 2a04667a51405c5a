"""Tables of untyped cells, where the header has to be found: text files and sheets."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator

import pyarrow as pa

from dmfa_lightning.datamodules.formats.columns import quote
from dmfa_lightning.datamodules.formats.header import Row, find_layout
from dmfa_lightning.datamodules.formats.raw_table import RawTable, check_width, rows_per_batch
from dmfa_lightning.errors import DMFAError


class Grid(RawTable):
    """A row of empty cells is a record, so that results line up with the sheet, unless no data follows it."""

    @abstractmethod
    def _pieces(self, positions: list[int]) -> Iterator[tuple[pa.RecordBatch, int]]:
        """Batches of these fields as strings, each with the number of empty rows that were left off its end."""

    def _lay_out(self, rows: list[Row], header: bool | int | None) -> None:
        check_width(self.file, max(map(len, rows), default=0))
        self._layout = find_layout(rows, header, self.file.name)
        self.has_header = self._layout.has_header
        self.notes += self._layout.notes
        self._set_names(self._layout.cells, self._layout.positions)

    def batches(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        position = dict(zip(self.names, self._layout.positions, strict=True))
        unnamed = sorted(set(range(len(self._layout.cells))) - set(self._layout.positions))
        step, waiting = rows_per_batch(len(columns)), 0
        for batch, blanks in self._pieces([position[name] for name in columns] + unnamed):
            for field, cells in zip(unnamed, batch.select(range(len(columns), batch.num_columns)).columns, strict=True):
                if value := next((cell for cell in cells.drop_null().to_pylist() if cell.strip()), None):
                    raise DMFAError(
                        f"{self.file.name} has {quote(value)} in column {field + 1}, which has no name and starts "
                        "empty.\nName that column in the header, or clear it."
                    )
            if len(batch):
                for start in range(0, waiting, step):
                    yield pa.record_batch([pa.nulls(min(step, waiting - start), pa.string())] * len(columns), columns)
                waiting = 0
                yield batch.select(range(len(columns))).rename_columns(columns)
            waiting += blanks

    def _from_rows(self, rows: Iterable[Row], positions: list[int], first_row: int) -> pa.RecordBatch:
        """Forgives separators too many or too few at the end of a row, where no column is at stake."""
        fields, needed = len(self._layout.cells), self._layout.positions[-1] + 1
        kept = []
        for number, row in enumerate(rows, first_row + 1):
            if "".join(row[fields:]).strip() or (len(row) < needed and "".join(row).strip()):
                raise DMFAError(
                    f"{self.file.name}, row {number} has {len(row)} cell(s) where the table has {needed}: "
                    f"{quote(', '.join(row[:30]))}.\nMend or remove that row, or set data.separator or data.header."
                )
            row = row + [""] * (fields - len(row))
            kept.append([row[position] or None for position in positions])
        columns = zip(*kept, strict=True) if kept else [()] * len(positions)
        return pa.record_batch([pa.array(cells, pa.string()) for cells in columns], list(map(str, positions)))
