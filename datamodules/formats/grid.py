"""Tables of untyped cells, where the header has to be found: text files and sheets."""

import re
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from itertools import islice, repeat

import pyarrow as pa

from dmfa_lightning.datamodules.formats.cells import Row, is_word
from dmfa_lightning.datamodules.formats.columns import quote
from dmfa_lightning.datamodules.formats.header import find_layout
from dmfa_lightning.datamodules.formats.raw_table import RawTable, check_width, rows_per_batch
from dmfa_lightning.support.errors import DMFAError


class Grid(RawTable):
    @abstractmethod
    def _pieces(self, positions: list[int]) -> Iterator[pa.RecordBatch | Iterator[Row]]:
        """The data, in batches of these fields as strings where it is regular, and as whole rows elsewhere."""

    def _lay_out(self, rows: list[Row], header: bool | int | None) -> None:
        check_width(self.file, max(map(len, rows), default=0))
        self._layout = find_layout(rows, header, self.file.name)
        self.has_header = self._layout.has_header
        self.notes += self._layout.notes
        self._set_names(self._layout.cells, self._layout.positions)
        if self._layout.is_numbered and self.names[0] not in self.index:
            self.index.append(self.names[0])

    def name_by_comment(self, are_names: Callable[..., bool]) -> None:
        """With no header, take the names from a comment such as `# id time x y`, whatever separates the cells."""
        for title in () if self.has_header else reversed(self._layout.titles):
            words = re.findall(r"[^\s,;#]+", " ".join(title).rpartition(":")[2])
            if title[0].startswith("#") and len(words) == len(self.names) and are_names(*words):
                self.names, self.has_header = [], True
                self._set_names(words)
                self.notes[:] = [note for note in self.notes if not note.startswith("no header")]
                self.notes.append("the names of the columns are from the comment above them")
                return

    def batches(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        position = dict(zip(self.names, self._layout.positions, strict=True))
        unnamed = sorted(set(range(len(self._layout.cells))) - set(self._layout.positions))
        for batch in self._records([position[name] for name in columns] + unnamed):
            for field, cells in zip(unnamed, batch.select(range(len(columns), batch.num_columns)).columns, strict=True):
                if value := next((cell for cell in cells.drop_null().to_pylist() if cell.strip()), None):
                    raise DMFAError(
                        f"{self.file.name} has {quote(value)} in column {field + 1}, which has no name and starts "
                        "empty.\nName that column in the header, or clear it."
                    )
            yield (batch.select(range(len(columns))) if unnamed else batch).rename_columns(columns)

    def _records(self, positions: list[int]) -> Iterator[pa.RecordBatch]:
        done = passed_over = insertions = waiting = 0  # empty rows wait: those below the last record are no records
        for piece in self._pieces(positions):
            if isinstance(piece, pa.RecordBatch):
                yield from _to_batches(repeat([], waiting), positions)
                done, waiting = done + waiting + len(piece), 0
                yield piece
                continue
            rows: list[Row] = []
            for row in piece:
                if self._is_insertion(row):
                    insertions += 1
                elif "".join(row).strip():
                    self._check_length(row, done + waiting)
                    rows += [*repeat([], waiting), row]
                    done, waiting = done + waiting + 1, 0
                elif self.keeps_empty_rows:
                    waiting += 1
                else:
                    passed_over += 1
            yield from _to_batches(rows, positions)
        for count, kind in ((passed_over + waiting, "empty row(s)"), (insertions, "comment(s) or repeated header(s)")):
            if count and (note := f"passed over {count:,} {kind}") not in self.notes:
                self.notes.append(note)

    def _is_insertion(self, row: Row) -> bool:
        """A comment, or the header again, as where files were joined end to end."""
        names = self._layout.cells
        if len(row) != len(names):
            return bool(row) and row[0].startswith("# ")
        return row[-1].strip() == names[-1] and list(map(str.strip, row)) == names and any(map(is_word, names))

    def _check_length(self, row: Row, number: int) -> None:
        """Separators too many or too few at the end of a row are forgiven, where no column is at stake."""
        needed = self._layout.positions[-1] + 1
        if len(row) < needed or "".join(row[len(self._layout.cells) :]).strip():
            raise DMFAError(
                f"{self.file.name}, row {number + 1} has {len(row)} cell(s) where the table has {needed}: "
                f"{quote(', '.join(row[:30]))}.\nMend or remove that row, or set data.separator or data.header."
            )


def _to_batches(rows: Iterable[Row], positions: list[int]) -> Iterator[pa.RecordBatch]:
    rows = iter(rows)
    while some := list(islice(rows, rows_per_batch(len(positions)))):
        cells = pa.array([row[i] or None if i < len(row) else None for i in positions for row in some], pa.string())
        columns = [cells.slice(start, len(some)) for start in range(0, len(cells), len(some))]
        yield pa.record_batch(columns, list(map(str, positions)))
