"""GEO series matrices and GCT: a row for each gene, below lines that describe the samples."""

import csv
from collections.abc import Iterator
from contextlib import closing
from itertools import islice

import pyarrow as pa

from dmfa_lightning.datamodules.formats.cells import Row
from dmfa_lightning.datamodules.formats.delimited import DelimitedTable
from dmfa_lightning.datamodules.formats.dialect import Dialect
from dmfa_lightning.datamodules.formats.header import Layout
from dmfa_lightning.datamodules.formats.lines import text_lines
from dmfa_lightning.datamodules.formats.separator import split_lines
from dmfa_lightning.support.errors import DMFAError

_GEO_BEGIN, _GEO_END = "!series_matrix_table_begin", "!series_matrix_table_end"
_GEO_FACTS = ("title", "source_name", "organism", "characteristics")  # the rest is about protocols and contacts


class _GeneTable(DelimitedTable):
    def _lines(self) -> Iterator[Row]:
        """The cells of each line. A stray quote in a note must not swallow the lines below it."""
        with closing(text_lines(self.file, self._encoding, self.notes)) as lines:
            for line in lines:
                yield [cell.strip() for cell in next(split_lines([line.rstrip("\r\n")], "\t", padded=False), [])]

    def _begin(self, header: Row, lines_above: int, kind: str) -> None:
        self.separator, self._padded, self._skipped_lines = "\t", False, lines_above
        self._layout = Layout(lines_above, header, list(range(len(header))), True, False, [], [])
        self._set_names(header)
        self.index, self.has_features_in_rows = self.names[:1], True
        self.notes.insert(0, kind)


class SeriesMatrix(_GeneTable):
    def _find_table(self, dialect: Dialect) -> None:
        lines, facts, above = self._lines(), [], 0
        for above, row in enumerate(lines, 2):  # noqa: B007 (counts the header too)
            if row[:1] == [_GEO_BEGIN]:
                break
            if row and row[0].startswith(tuple(f"!Sample_{fact}" for fact in _GEO_FACTS)):
                facts.append(row)
        header, first = next(lines, []), next(lines, [])
        if len(header) < 2 or first[:1] == [_GEO_END]:
            raise DMFAError(
                f"{self.file.name} is a GEO series matrix with no values, as is usual for sequencing.\n"
                "Take the table of counts from the series' supplementary files."
            )
        self._begin(header, above, "GEO series matrix")
        for key, *cells in facts:
            for sample, cell in zip(self.names[1:], cells, strict=False):
                name, value = key.removeprefix("!Sample_").removesuffix("_ch1"), cell
                if name.startswith("characteristics") and ": " in cell:  # samples need not list them in one order
                    name, value = cell.split(": ", 1)
                if value:
                    self.column_facts.setdefault(name, {}).setdefault(sample, value)

    def _is_insertion(self, row: Row) -> bool:
        return False

    def _pieces(self, positions: list[int]) -> Iterator[pa.RecordBatch | Iterator[Row]]:
        ends = []

        def without_end(rows: Iterator[Row]) -> Iterator[Row]:
            for row in rows:
                if row[0].strip() == _GEO_END:
                    ends.append(row)
                else:
                    yield row

        for piece in super()._pieces(positions):
            yield piece if isinstance(piece, pa.RecordBatch) else without_end(piece)
        if not ends:
            raise DMFAError(f"{self.file.name} is cut off before {_GEO_END}. Download it again.")

    def _parse_fast(self, block: bytes | memoryview, *arguments: object) -> pa.RecordBatch | None:
        # A spreadsheet pads the last line, which then looks like a gene.
        return None if _GEO_END.encode() in bytes(block) else super()._parse_fast(block, *arguments)  # type: ignore[arg-type]


class GctTable(_GeneTable):
    """Version 1.2 has one column that describes the genes. Version 1.3 counts those, and the rows about the samples."""

    def _find_table(self, dialect: Dialect) -> None:
        lines = self._lines()
        try:
            version, sizes, header = (next(lines) for _ in range(3))
            self._genes, samples, *more = map(int, " ".join(sizes).split())
            about_genes, about_samples = more or (1, 0)
        except (RuntimeError, ValueError, csv.Error):
            raise DMFAError(f"{self.file.name} is a GCT file whose line 2 does not give its size. Mend it.") from None
        width = 1 + about_genes + samples
        if len(header) < width or any(header[width:]):
            raise DMFAError(
                f"{self.file.name}, line 2 promises {samples:,} samples, and line 3 has "
                f"{len(header) - 1 - about_genes:,}. Mend one of them."
            )
        self._begin(header[:width], 3 + about_samples, f"GCT {version[0][1:]}")
        self.annotations = self.names[1 : 1 + about_genes]
        for name, *cells in filter(None, islice(lines, about_samples)):
            self.column_facts[name] = dict(zip(self.names[1 + about_genes :], cells[about_genes:], strict=False))

    def batches(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        genes = 0
        for batch in super().batches(columns):
            genes += len(batch)
            yield batch
        if genes != self._genes:
            raise DMFAError(
                f"{self.file.name}, line 2 promises {self._genes:,} genes, and the file has {genes:,}.\n"
                "Download it again if it is cut off, or mend that line."
            )
