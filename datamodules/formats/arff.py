"""Weka's ARFF. SciPy's reader takes neither text attributes nor sparse rows, and holds the whole file in memory."""

import re
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice

from dmfa_lightning.datamodules.formats.cells import Row
from dmfa_lightning.datamodules.formats.columns import find_column, quote
from dmfa_lightning.datamodules.formats.dialect import Dialect
from dmfa_lightning.datamodules.formats.files import InputFile
from dmfa_lightning.datamodules.formats.grid import Grid
from dmfa_lightning.datamodules.formats.header import Layout
from dmfa_lightning.datamodules.formats.lines import text_lines
from dmfa_lightning.datamodules.formats.raw_table import rows_per_batch
from dmfa_lightning.support.errors import DMFAError

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.+)", re.IGNORECASE)
_CELL = re.compile(rf"""{_QUOTED}|%.*|[^,\s'"%][^,\t%]*|(?<=,)(?=\s*,)""")
_SPARSE_CELL = re.compile(rf"(\d+)\s+({_QUOTED}|[^,}}]+)")


class ArffTable(Grid):
    """Only numeric attributes are features. The class is the one so called, or else the last if that is nominal."""

    def __init__(self, file: InputFile, dialect: Dialect) -> None:
        super().__init__(file, Dialect(decimal="."))
        self._encoding = dialect.encoding
        self.notes.append("ARFF")
        with closing(self._lines()) as lines:
            names, kinds = self._attributes(lines)
        self._layout = Layout(0, names, list(range(len(names))), True, False, [], [])
        self._set_names(names)
        self._zeros = [_cells(kind[1:].rstrip("} "))[0] if re.match(r"\{\s*[^\s}]", kind) else "0" for kind in kinds]
        is_numeric = [kind.lower().startswith(("numeric", "real", "integer")) for kind in kinds]
        self.annotations = [name for name, numeric in zip(self.names, is_numeric, strict=True) if not numeric]
        self.label = find_column(self.names, "class") or (self.names[-1] if kinds[-1].startswith("{") else None)

    def _lines(self) -> Generator[str, None, None]:
        with closing(text_lines(self.file, self._encoding, self.notes)) as lines:
            yield from (line for line in map(str.strip, lines) if line and not line.startswith("%"))

    def _attributes(self, lines: Iterator[str]) -> tuple[list[str], list[str]]:
        """Their names and types. `lines` is left at the first row of data."""
        names, kinds = [], []
        for line in lines:
            if match := _ATTRIBUTE.match(line):
                names.append(_unquoted(match[1]))
                kinds.append(match[2])
                if match[2].lower().startswith("relational"):
                    raise DMFAError(f"{self.file.name}: {quote(names[-1])} is relational. Save it as one flat table.")
            elif line.lower().startswith("@data") and names:
                return names, kinds
        raise DMFAError(f"{self.file.name} is an ARFF file with no @attribute or no @data. Download or save it again.")

    def _pieces(self, positions: list[int]) -> Iterator[Iterator[Row]]:
        lines = self._lines()
        self._attributes(lines)
        while piece := list(islice(lines, max(rows_per_batch(len(self.names)) // 8, 1))):
            yield (self._sparse_row(line) if line.startswith("{") else _cells(line) for line in piece)

    def _sparse_row(self, line: str) -> Row:
        row = self._zeros.copy()
        for position, cell in _SPARSE_CELL.findall(line):
            if int(position) >= len(row):
                raise DMFAError(f"{self.file.name} has no attribute {position}, which the row {quote(line)} needs.")
            row[int(position)] = _unquoted(cell)
        return row


def _cells(line: str) -> Row:
    return [_unquoted(cell) for cell in _CELL.findall(line) if not cell.startswith("%")]


def _unquoted(cell: str) -> str:
    cell = cell.strip()
    return re.sub(r"\\(.)", r"\1", cell[1:-1]) if cell.startswith(("'", '"')) else "" if cell == "?" else cell
