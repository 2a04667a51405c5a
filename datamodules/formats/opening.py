"""Which reader a file needs."""

from dmfa_lightning.datamodules.formats.delimited import DelimitedTable
from dmfa_lightning.datamodules.formats.dialect import Dialect
from dmfa_lightning.datamodules.formats.files import InputFile
from dmfa_lightning.datamodules.formats.raw_table import RawTable
from dmfa_lightning.datamodules.formats.typed import ArrowTable, NumpyTable, ParquetTable
from dmfa_lightning.datamodules.formats.workbook import WorkbookTable
from dmfa_lightning.support.errors import DMFAError

_DETECT = Dialect()


def open_table(file: InputFile, dialect: Dialect = _DETECT) -> RawTable:
    """Read the head of a file. Its first bytes tell the format, since names often do not."""
    with file.open() as stream:
        magic = stream.read(8)
    if magic.startswith(b"PAR1\x15") or (magic and file.suffix in (".parquet", ".pq")):
        return ParquetTable(file, dialect)
    if magic.startswith((b"ARROW1\0", b"\xff\xff\xff\xff")):
        return ArrowTable(file, dialect)
    if magic.startswith(b"\x93NUMPY"):
        return NumpyTable(file, dialect)
    if magic.startswith(b"PK\x03\x04") and file.suffix not in (".npz", ".ods", ".xlsb", ".numbers", ".pt"):
        return WorkbookTable(file, dialect)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise DMFAError(f"{file.name} is an old .xls workbook, or has a password. Save it as a plain .xlsx or as CSV.")
    return DelimitedTable(file, dialect)
