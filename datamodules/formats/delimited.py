"""CSV and its relatives.

Blocks of whole records are cut here and parsed by Arrow. Its own streaming reader would take dozens of blocks ahead,
and has no way to mend a row. A block that Arrow refuses goes through Python's reader, which mends it or names the row.
"""

import io
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from dmfa_lightning import limits
from dmfa_lightning.datamodules.formats.columns import quote
from dmfa_lightning.datamodules.formats.decoding import not_text, utf8_chunks
from dmfa_lightning.datamodules.formats.dialect import SEPARATORS, Dialect
from dmfa_lightning.datamodules.formats.files import InputFile
from dmfa_lightning.datamodules.formats.grid import Grid
from dmfa_lightning.datamodules.formats.header import HEAD_ROWS
from dmfa_lightning.datamodules.formats.numbers import NumberParser
from dmfa_lightning.datamodules.formats.raw_table import check_width
from dmfa_lightning.datamodules.formats.separator import find_separator, split_lines
from dmfa_lightning.errors import DMFAError

BLOCK_BYTES = 4 * 2**20
_HEAD_BYTES = 2**19


class DelimitedTable(Grid):
    def __init__(self, file: InputFile, dialect: Dialect) -> None:
        super().__init__(file, dialect)
        self._encoding = dialect.encoding
        lines = self._head()
        declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0].strip("\r\n"), re.IGNORECASE) if lines else None
        if declared:
            lines[0] = "\n"
        for line in lines:
            if len(line) > limits.MAX_FEATURES and '"' not in line and "[" not in line:
                check_width(file, max(map(line.count, dialect.separator or ",;\t|")) + 1)
        self._separator = dialect.separator or Dialect(separator=declared and declared[1]).separator
        self._separator = separator = self._separator or find_separator(lines)

        reader = split_lines(lines, separator)
        rows, ends = [], [0]
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)  # type: ignore[attr-defined]
        self._lay_out(rows, dialect.header)
        self._skipped_lines = ends[self._layout.first_row]
        table = [line for line in lines[max(self._skipped_lines - 1, 0) :] if separator in line]
        self._padded = separator == " " or (bool(table) and all(separator + " " in line for line in table))
        self._numbers = NumberParser(dialect.decimal, self.notes, commas_likely=separator == ";")
        word = next((word for word, mark in SEPARATORS.items() if mark == separator), separator)
        self.notes.insert(0, f"{word}-separated text" if len(self._layout.cells) > 1 else "text with one column")

    def _head(self) -> list[str]:
        """The first lines: enough to see past a title, and few enough to judge at once."""
        head = b""
        with closing(self._chunks(_HEAD_BYTES)) as chunks:
            lines = 0
            for chunk in chunks:
                self._check_line(head[max(head.rfind(b"\n"), head.rfind(b"\r")) + 1 :], chunk)
                head += chunk
                ends = chunk.count(b"\n") or chunk.count(b"\r")
                lines += ends
                if lines > ends + 3 or lines > HEAD_ROWS or (lines > 1 and len(head) > limits.MAX_LINE_BYTES):
                    head = head[: max(head.rfind(b"\n"), head.rfind(b"\r")) + 1]
                    break
        if b"\0" in head[:2000]:
            raise not_text(self.file.name)
        return list(islice(io.StringIO(head.decode().rstrip("\x1a"), newline=""), HEAD_ROWS))

    def _chunks(self, size: int) -> Generator[bytes, None, None]:
        with self.file.open() as stream:
            yield from utf8_chunks(stream, self.file.name, self._encoding, self.notes, size)

    def _check_line(self, begun: bytes, chunk: bytes) -> None:
        ends = [end for end in (chunk.find(b"\n"), chunk.find(b"\r", 0, 2**16)) if end >= 0]
        if len(begun) + min(ends, default=len(chunk)) > limits.MAX_LINE_BYTES:
            raise DMFAError(
                f"{self.file.name} has a line longer than the limit of {limits.MAX_LINE_BYTES:,} bytes, starting "
                f"{quote((begun or chunk)[:100].decode(errors='replace'))}.\nLook there for a quote that is not closed."
            )

    def _blocks(self) -> Iterator[bytes]:
        """Whole records, from the first row of data."""
        size = min(max(BLOCK_BYTES, BLOCK_BYTES * len(self.names) // 2000), 4 * BLOCK_BYTES)
        above = re.compile(rb"(?:[^\r\n]*+(?:\r\n|\r(?=[^\n])|\n)){%d}" % self._skipped_lines)
        begun, in_table = b"", False
        for chunk in chain(self._chunks(size), [b"\n"]):
            self._check_line(begun, chunk)
            text = begun + chunk
            if not in_table and (match := above.match(text)):
                text, in_table = text[match.end() :], True
            end = self._end_of_records(text) if in_table else 0
            begun = text[end:]
            if end:
                yield text[:end]
        if in_table and begun.strip():
            raise DMFAError(
                f"{self.file.name} ends inside a quote, in the row that starts "
                f"{quote(begun[:100].decode(errors='replace'))}.\n"
                "Close the quote, or fetch the file again if it is cut off."
            )

    def _end_of_records(self, text: bytes) -> int:
        end = text.rfind(b"\n") + 1
        end = max(end, text.rfind(b"\r", end) + 1)
        if b'"' not in text or np.count_nonzero(np.frombuffer(text, np.uint8, end) == ord('"')) % 2 == 0:
            return end
        # Either a quoted cell spans the last line end, or a quote inside a cell (5" disk) is just a character.
        mark = re.escape(self._separator.encode())
        cell = rb'(?:"(?:[^"]++|"")*+"|(?!"))[^%s\r\n]*+' % mark
        records = re.match(rb"(?:%s(?:%s%s)*+[\r\n])*+" % (cell, mark, cell), text)
        return records.end() if records else 0

    def _pieces(self, positions: list[int]) -> Iterator[tuple[pa.RecordBatch, int]]:
        separator, row = self._separator.encode(), 0
        for block in self._blocks():
            filled = len(block.rstrip(b" \t\r\n\x1a" + separator))
            end = filled and min(
                i for i in (block.find(b"\n", filled), block.find(b"\r", filled), len(block)) if i >= 0
            )
            blanks = sum(separator in line.strip(b" ") for line in block[end:].splitlines())
            batch = self._parse_fast(block, end, positions) if end else None
            if batch is None:
                lines = io.StringIO(block[:end].decode(), newline="")
                rows = (cells for cells in split_lines(lines, self._separator, self._padded) if _is_record(cells))
                batch = self._from_rows(rows, positions, row)
            row += len(batch) + blanks
            yield batch, blanks

    def _parse_fast(self, block: bytes, end: int, positions: list[int]) -> pa.RecordBatch | None:
        separator = self._separator.encode()
        if self._padded:
            if b'"' in block:
                return None
            lines = block[:end].splitlines()
            if separator == b" ":
                block = b"\n".join(b" ".join(line.split()) for line in lines)
            else:
                block = re.sub(re.escape(separator) + b" +", separator.replace(b"\\", b"\\\\"), b"\n".join(lines))
            end = len(block)
        fields = [str(position) for position in range(len(self._layout.cells))]
        wanted = [fields[position] for position in positions]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(pa.py_buffer(block)[: end + 1 if end < len(block) else end]),
                pyarrow.csv.ReadOptions(column_names=fields, block_size=end + 2, use_threads=False),
                pyarrow.csv.ParseOptions(delimiter=self._separator, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(
                    include_columns=wanted,
                    column_types=dict.fromkeys(wanted, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,  # decoding has
                ),
            )
        except pa.ArrowInvalid:
            return None
        return next(iter(table.combine_chunks().to_batches()), None)


def _is_record(cells: list[str]) -> bool:
    """As opposed to a blank line."""
    return len(cells) > 1 or (len(cells) == 1 and bool(cells[0].strip()))
