"""One sheet of an Excel workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from dmfa_lightning.datamodules.formats.cells import Row
from dmfa_lightning.datamodules.formats.columns import find_column, list_names, quote
from dmfa_lightning.datamodules.formats.dialect import Dialect
from dmfa_lightning.datamodules.formats.files import UNPACKING_ERRORS, InputFile, damaged
from dmfa_lightning.datamodules.formats.grid import Grid
from dmfa_lightning.datamodules.formats.header import HEAD_ROWS
from dmfa_lightning.datamodules.formats.raw_table import rows_per_batch
from dmfa_lightning.support import limits
from dmfa_lightning.support.errors import DMFAError

# openpyxl passes on whatever its XML parser and its own descriptors raise.
_MALFORMED = (*UNPACKING_ERRORS, LookupError, SyntaxError, TypeError)
_STRICT = b"http://purl.oclc.org/ooxml/"
_TRANSITIONAL_NAMES = {
    _STRICT + b"spreadsheetml/main": b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    _STRICT + b"officeDocument/": b"http://schemas.openxmlformats.org/officeDocument/2006/",
}


class WorkbookTable(Grid):
    def __init__(self, file: InputFile, dialect: Dialect) -> None:
        super().__init__(file, dialect)
        self._sheet, self._decimal = dialect.sheet, dialect.decimal or "."
        with closing(self._rows()) as rows:
            head = list(islice(rows, HEAD_ROWS))
        width = max(map(len, head), default=0)
        head = [row + [""] * (width - len(row)) for row in head]
        if not all(map(all, head)):
            self._check_formulas(head)
        self._lay_out(head, dialect.header)
        self.notes.insert(0, f"Excel sheet {quote(str(self._sheet))}")

    def _pieces(self, positions: list[int]) -> Iterator[Iterator[Row]]:
        fields = len(self._layout.cells)
        rows = (row + [""] * (fields - len(row)) for row in islice(self._rows(), self._layout.first_row, None))
        while piece := list(islice(rows, max(rows_per_batch(fields) // 8, 1))):
            yield iter(piece)

    def _check_formulas(self, head: list[Row]) -> None:
        """A script can write formulas but not their results, and whole columns would pass for missing."""
        with closing(self._rows(results=False)) as rows:
            cells = [
                (column, bool(shown[column]))
                for shown, written in zip(head, rows, strict=False)
                for column, cell in enumerate(written)
                if cell.startswith("=") and column < len(shown)
            ]
        if cells and not any(has_result for _, has_result in cells):
            raise DMFAError(
                f"{self.file.name}, column {cells[0][0] + 1} has formulas with no results. "
                "Open the workbook in a spreadsheet program and save it."
            )

    def _rows(self, results: bool = True) -> Generator[Row, None, None]:
        import openpyxl

        with self.file.on_disk() as path, path.open("rb") as stream:
            try:
                self._check_size(archive := zipfile.ZipFile(stream))
                source = _as_transitional(archive) if _STRICT in archive.read("_rels/.rels") else stream
                with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
                    book = openpyxl.load_workbook(source, read_only=True, data_only=results, keep_links=False)
                sheet = self._choose_sheet(book)
                for values in sheet.iter_rows(values_only=True):
                    row = [_to_cell(value, self._decimal) for value in values]
                    while row and not row[-1]:
                        row.pop()
                    yield row
            except DMFAError:
                raise
            except _MALFORMED as error:
                raise damaged(self.file, error) from None

    def _check_size(self, archive: zipfile.ZipFile) -> None:
        if sum(entry.file_size for entry in archive.infolist()) > limits.MAX_WORKBOOK_BYTES:
            raise DMFAError(
                f"{self.file.name} unpacks to more than the limit of {limits.MAX_WORKBOOK_BYTES:,} bytes for a "
                "workbook. Save the sheet as CSV."
            )

    def _choose_sheet(self, book: Any) -> Any:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # some programs write a wrong size, and the rest would be lost
        titles = list(sheets)
        if self._sheet is None:
            shown = [title for title in titles if sheets[title].sheet_state == "visible"]
            tables = [title for title in shown if _holds_numbers(sheets[title])] or shown or titles
            if len(tables) > 1 and _holds_numbers(sheets[tables[1]]):
                raise DMFAError(
                    f"{self.file.name} has tables on several sheets: {list_names(tables)}. Choose one with data.sheet."
                )
            self._sheet = tables[0]
        elif title := find_column(titles, str(self._sheet)):
            self._sheet = title
        elif isinstance(self._sheet, int) and 0 < self._sheet <= len(titles):
            self._sheet = titles[self._sheet - 1]
        else:
            raise DMFAError(f"data.sheet: {self.file.name} has no sheet {self._sheet!r}, only {list_names(titles)}.")
        return sheets[self._sheet]


def _as_transitional(strict: zipfile.ZipFile) -> io.BytesIO:
    """Strict Open XML has the same cells as the usual form, under namespaces that openpyxl does not know."""
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as archive:
        for name in strict.namelist():
            content = strict.read(name)
            for old, new in _TRANSITIONAL_NAMES.items():
                content = content.replace(old, new)
            archive.writestr(name, content)
    return copy


def _holds_numbers(sheet: Any) -> bool:
    """As opposed to an empty sheet or a page of notes."""
    rows = islice(sheet.iter_rows(values_only=True), 50)
    return sum(any(isinstance(value, int | float) for value in row) for row in rows) > 1


def _to_cell(value: Any, decimal: str) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if value.is_integer() and abs(value) < 1e21:
        return str(int(value))
    # A stored 1.234 must not pass for a thousand among numbers typed as text with decimal commas.
    text = repr(value)
    return (text + "0" * bool(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text))).replace(".", decimal)
