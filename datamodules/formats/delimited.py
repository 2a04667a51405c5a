"""CSV and its relatives.

Blocks of whole records are cut here and parsed by Arrow. Its own streaming reader would take dozens of blocks ahead,
and has no way to mend a row. A block that Arrow refuses goes through Python's reader, which mends it or names the row.
"""

import io
import re
from collections.abc import Generator, Iterator
from contextlib import closing

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from dmfa_lightning.datamodules.formats.cells import Row
from dmfa_lightning.datamodules.formats.decoding import utf8_chunks
from dmfa_lightning.datamodules.formats.dialect import SEPARATORS, Dialect
from dmfa_lightning.datamodules.formats.files import InputFile
from dmfa_lightning.datamodules.formats.grid import Grid
from dmfa_lightning.datamodules.formats.header import HEAD_ROWS
from dmfa_lightning.datamodules.formats.lines import first_lines, record_blocks
from dmfa_lightning.datamodules.formats.numbers import NumberParser
from dmfa_lightning.datamodules.formats.raw_table import check_width
from dmfa_lightning.datamodules.formats.separator import find_separator, split_lines, without_doubled_tabs
from dmfa_lightning.support import limits

BLOCK_BYTES = 4 * 2**20
_HEAD_BYTES = 2**19
_DOUBLED_TABS = "doubled tabs count as one in rows that would be too long"


class DelimitedTable(Grid):
    def __init__(self, file: InputFile, dialect: Dialect) -> None:
        super().__init__(file, dialect)
        self._encoding = dialect.encoding
        self._find_table(dialect)

    def _find_table(self, dialect: Dialect) -> None:
        """Set the separator, the lines above the data, the layout and the names."""
        file = self.file
        with closing(self._chunks(_HEAD_BYTES)) as chunks:
            lines = first_lines(chunks, HEAD_ROWS, file.name)
        separator = dialect.separator
        if lines and (declared := re.fullmatch(r'"?sep=([\t !#-/:-@^|~])"?[,;\t]*\s*', lines[0], re.IGNORECASE)):
            lines[0], separator = "\n", separator or declared[1]
        for line in lines:
            if len(line) > limits.MAX_FEATURES:  # counted before it is split
                bare = re.sub(r'"[^"]*+"|\[[^]]*+],?|\([^)]*+\)', "", line)
                check_width(file, max(map(bare.count, separator or ",;\t|")) + 1)
        self.separator = separator = separator or find_separator(lines)

        reader = split_lines(lines, separator)
        rows, ends = [], [0]
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)  # type: ignore[attr-defined]
        self._lay_out(without_doubled_tabs(rows) if separator == "\t" else rows, dialect.header)
        self._skipped_lines = ends[self._layout.first_row]
        table = [line for line in lines[max(self._skipped_lines - 1, 0) :] if separator in line]
        self._padded = separator == " " or (bool(table) and all(separator + " " in line for line in table))
        self.numbers = NumberParser(dialect.decimal, self.notes, commas_likely=separator == ";")
        word = next((word for word, mark in SEPARATORS.items() if mark == separator), separator)
        self.notes.insert(0, f"{word}-separated text" if len(self._layout.cells) > 1 else "text with one column")

    def _chunks(self, size: int) -> Generator[bytes, None, None]:
        with self.file.open() as stream:
            yield from utf8_chunks(stream, self.file.name, self._encoding, self.notes, size)

    def _pieces(self, positions: list[int]) -> Iterator[pa.RecordBatch | Iterator[Row]]:
        # Arrow has a cost for each column of each block, so wide tables take larger ones.
        size = min(max(BLOCK_BYTES, BLOCK_BYTES * len(self.names) // 2000), 4 * BLOCK_BYTES)
        fields = [str(position) for position in range(len(self._layout.cells))]
        wanted = [fields[position] for position in positions]
        names = [self._layout.cells[position] for position in positions]
        as_text = pyarrow.csv.ConvertOptions(
            include_columns=wanted,
            column_types=dict.fromkeys(wanted, pa.string()),
            null_values=[""],
            strings_can_be_null=True,
            check_utf8=False,  # decoding has
        )
        for block in record_blocks(self._chunks(size), self._skipped_lines, self.separator, self.file.name):
            batch = self._parse_fast(block, fields, as_text) if len(block) > 2 else None
            yield self._parse_slowly(block) if batch is None or _has_odd_row(batch, names) else batch

    def _parse_fast(
        self, block: bytes | memoryview, fields: list[str], options: pyarrow.csv.ConvertOptions
    ) -> pa.RecordBatch | None:
        if self._padded:
            block, separator = bytes(block), self.separator.encode()
            if b'"' in block:
                return None
            if separator == b" ":
                block = b"\n".join(b" ".join(line.split()) for line in block.splitlines())
            else:
                block = re.sub(rb"(?<![^%s\r\n]) +" % re.escape(separator), b"", block)
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(column_names=fields, block_size=len(block) + 1, use_threads=False),
                pyarrow.csv.ParseOptions(delimiter=self.separator, newlines_in_values=True),
                options,
            )
        except pa.ArrowInvalid:
            return None
        batches = table.to_batches()
        return batches[0] if len(batches) == 1 else pa.concat_batches(batches) if batches else None

    def _parse_slowly(self, block: memoryview) -> Iterator[Row]:
        lines = io.StringIO(str(block, "utf-8").rstrip("\r\n").rstrip("\x1a"), newline="")  # DOS ends a file with ^Z
        for row in split_lines(lines, self.separator, self._padded):
            is_blank_line = not row or (len(row) == 1 and row[0].isspace())
            if not is_blank_line:
                yield self._mended(row) if self.separator == "\t" and len(row) > len(self._layout.cells) else row

    def _mended(self, row: Row) -> Row:
        """Tabs are often doubled to line columns up. That is certain only where a value is left for every column."""
        filled = [cell for cell in row if cell.strip()]
        if len(filled) != len(self._layout.cells):
            return row
        if filled != row[: len(filled)] and _DOUBLED_TABS not in self.notes:
            self.notes.append(_DOUBLED_TABS)
        return filled


def _has_odd_row(batch: pa.RecordBatch, names: list[str]) -> bool:
    """One that is blank, or repeats the header, in the columns that were asked for. Only the whole row can tell."""
    odd = np.ones(len(batch), bool)
    for position, name in enumerate(names):
        cells = batch.column(position)
        odd &= pc.or_(pc.equal(cells, name), pc.ascii_is_space(cells)).fill_null(True).to_numpy(zero_copy_only=False)
        if not odd.any():
            return False
    return True
