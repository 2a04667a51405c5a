"""Which reader a file needs. Its first bytes tell, since names often do not."""

import re
import zipfile
from collections.abc import Callable

from dmfa_lightning.datamodules.formats.arff import ArffTable
from dmfa_lightning.datamodules.formats.binary import refuse_binary, refuse_markup, refuse_zip
from dmfa_lightning.datamodules.formats.decoding import guessed_text
from dmfa_lightning.datamodules.formats.delimited import DelimitedTable
from dmfa_lightning.datamodules.formats.dialect import Dialect
from dmfa_lightning.datamodules.formats.expression import GctTable, SeriesMatrix
from dmfa_lightning.datamodules.formats.fcs import open_fcs
from dmfa_lightning.datamodules.formats.files import UNPACKING_ERRORS, InputFile, damaged
from dmfa_lightning.datamodules.formats.hdf5 import open_hdf5
from dmfa_lightning.datamodules.formats.matrix import MatrixTable
from dmfa_lightning.datamodules.formats.matrix_market import open_matrix_market
from dmfa_lightning.datamodules.formats.npz import open_npz
from dmfa_lightning.datamodules.formats.raw_table import RawTable
from dmfa_lightning.datamodules.formats.typed import ArrowTable, NumpyTable, ParquetTable
from dmfa_lightning.datamodules.formats.workbook import WorkbookTable

_DETECT = Dialect()
_HEAD_BYTES = 2**17
_ZIP = b"PK\x03\x04"
_TEXT_FORMATS: dict[bytes, Callable[[InputFile, Dialect], RawTable]] = {
    rb"(?i)(?:\s*+%[^\r\n]*+)*+\s*@(relation|attribute)\s": ArffTable,
    rb'\s*"?!(Series|Sample|series_matrix)_': SeriesMatrix,
    rb"#1\.[23][ \t]*[\r\n]": GctTable,
}


def open_table(file: InputFile, dialect: Dialect = _DETECT) -> RawTable:
    """Read the head of a file of plain columns."""
    head = _head(file)
    if head.startswith(b"PAR1\x15"):
        return ParquetTable(file, dialect)
    if head.startswith((b"ARROW1\0", b"\xff\xff\xff\xff")):
        return ArrowTable(file, dialect)
    if head.startswith(b"\x93NUMPY"):
        return NumpyTable(file, dialect)
    if head.startswith(_ZIP):
        if not any(re.fullmatch(r"xl/workbook\w*\.xml", member) for member in _members(file)):
            refuse_zip(_members(file), file.name)
        return WorkbookTable(file, dialect)
    refuse_binary(head, file.name)
    if head and file.suffix in (".parquet", ".pq"):
        return ParquetTable(file, dialect)
    return DelimitedTable(file, dialect)


def open_annotated(file: InputFile, dialect: Dialect) -> RawTable:
    """As `open_table`, but it also knows the text formats that say what their rows and columns are."""
    text = guessed_text(_head(file))
    for start, reader in _TEXT_FORMATS.items():
        if re.match(start, text):
            return reader(file, dialect)
    if file.suffix == ".arff" and text.lstrip().startswith(b"%"):  # its comments can be very long
        return ArffTable(file, dialect)
    refuse_markup(text, file.name)
    return open_table(file, dialect)


def open_matrix(file: InputFile, wanted: str | None, transpose: bool | None) -> MatrixTable | None:
    """None unless the format is one of whole matrices, among which `wanted` chooses."""
    head = _head(file)
    if head[:14].lower() == b"%%matrixmarket":
        return open_matrix_market(file, head, wanted, transpose)
    if head.startswith(b"\x89HDF\r\n"):
        return open_hdf5(file, wanted, transpose)
    if re.match(rb"FCS\d\.\d {4}", head):
        return open_fcs(file, wanted, transpose)
    if head.startswith(_ZIP) and all(member.endswith(".npy") for member in _members(file)):
        return open_npz(file, wanted, transpose)
    return None


def _head(file: InputFile) -> bytes:
    with file.open() as stream:
        return stream.read(_HEAD_BYTES)


def _members(file: InputFile) -> list[str]:
    with file.on_disk() as path:
        try:
            with zipfile.ZipFile(path) as archive:
                return archive.namelist()
        except UNPACKING_ERRORS as error:
            raise damaged(file, error) from None
