"""What a file is that is not read as a table, and what its owner can do about it."""

import re

from dmfa_lightning.support.errors import DMFAError

HEAD_BYTES = 2000

_AS_CSV = "Save the table as CSV or Parquet."
_UNPACK = "Unpack it first. Only gzip, bzip2, xz and zip are unpacked here, and they need their usual suffix."
_SIGNATURES = {
    rb"%PDF-\d": ("a PDF document", _AS_CSV),
    rb"\x89PNG": ("a PNG image", _AS_CSV),
    rb"\xff\xd8\xff": ("a JPEG image", _AS_CSV),
    rb"GIF8[79]a": ("a GIF image", _AS_CSV),
    rb"II[*+]\0|MM\0[*+]": ("a TIFF image", _AS_CSV),
    rb"RIFF.{4}(WAVE|AVI |WEBP)|ID3[\x02-\x04]|OggS\0|fLaC\0|\0\0\0.ftyp": ("a sound, video or image file", _AS_CSV),
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file", "Save the matrix with writematrix(X, 'table.csv')."),
    rb"\x89HDF\r\n": ("an HDF5 file", f"Of those, only .h5ad and 10x's .h5 are read. {_AS_CSV}"),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _AS_CSV),
    rb"SQLite format 3\0": ("an SQLite database", f"For a GeoPackage of trips, use data=trips. {_AS_CSV}"),
    rb".{8}DUCK.\0": ("a DuckDB database", _AS_CSV),
    rb"\0\x01\0\0Standard (Jet|ACE) DB": ("an Access database", _AS_CSV),
    rb"RD[ABX][23]\n|[BX]\n\0\0\0[\x02\x03]": ("an R data file", "In R, save the table with write.csv()."),
    rb"\$FL[23]@": ("an SPSS file", _AS_CSV),
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0": ("a Stata file", "In Stata, save the table with export delimited."),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": ("a SAS file", _AS_CSV),
    rb"\x80[\x02-\x05]": (
        "a Python pickle",
        "Opening one can run code, so save the table with to_parquet() or numpy.save(). "
        "For a masked array, save array.filled(numpy.nan).",
    ),
    rb'.{4}\0{4}\{"': ("a safetensors file", "Save the matrix with numpy.save()."),
    rb"Obj\x01": ("an Avro file", _AS_CSV),
    rb"ORC[\0-\x1f]": ("an ORC file", _AS_CSV),
    rb"FEA1\0": ("a file in the first version of Feather", _AS_CSV),
    rb"\xd0\xcf\x11\xe0": (
        "an old .xls workbook or Office document, or has a password",
        "Save it as a plain .xlsx or as CSV.",
    ),
    rb"\x7fELF|MZ.\0|\xcf\xfa\xed\xfe": ("a program", "Check data.path."),
    rb".{257}ustar": ("a tar archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("packed with Zstandard", _UNPACK),
    rb"\x04\x22\x4d\x18": ("packed with LZ4", _UNPACK),
    rb"BZh\d1AY&SY": ("packed with bzip2", _UNPACK),
    rb"\xfd7zXZ\0": ("packed with xz", _UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
}
_ZIP_MEMBERS = {
    r"xl/workbook\.bin": ("a binary .xlsb workbook", "Save it as .xlsx or as CSV."),
    r"content\.xml": ("an OpenDocument file, such as .ods", "Save it as .xlsx or as CSV."),
    r"Index/.*\.iwa": ("an Apple Numbers file", "Export it as .xlsx or as CSV."),
    r"word/.*": ("a Word document", _AS_CSV),
    r"ppt/.*": ("a PowerPoint file", _AS_CSV),
    r".*/data\.pkl": ("a PyTorch file", "Save the tensor with numpy.save()."),
}
_MARKUP = {
    rb'(\[\s*)?\{\s*"[^"\n]*"\s*:|\[\s*\[\s*[-\d"]': ("JSON", f"For trips, use data=trips. Otherwise: {_AS_CSV}"),
    rb"(?i)<!doctype html|<html": ("a web page", "If it was meant to be the data, download the raw file instead."),
    rb"<\?xml": ("XML", f"For GPX or KML, use data=trips. Otherwise: {_AS_CSV}"),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the file itself with git lfs pull."),
}


def refuse_binary(head: bytes, name: str) -> None:
    """If the first bytes are those of a well-known format."""
    _refuse(name, [what for start, what in _SIGNATURES.items() if re.match(start, head, re.DOTALL)])


def refuse_markup(head: bytes, name: str) -> None:
    """Text that has commas and numbers in it, and would pass for CSV."""
    head = head.lstrip(b"\xef\xbb\xbf \t\r\n")
    _refuse(name, [what for start, what in _MARKUP.items() if re.match(start, head)])


def refuse_zip(members: list[str], name: str) -> None:
    """A zip archive that is no workbook, by what it holds."""
    known = [what for member, what in _ZIP_MEMBERS.items() if any(re.fullmatch(member, each) for each in members)]
    _refuse(name, [*known, ("a zip archive", "Give it the suffix .zip, or unpack it.")])


def check_is_text(chunk: bytes, name: str) -> None:
    head = chunk[:HEAD_BYTES]
    if len(re.findall(rb"[\0-\x08\x0e-\x19]", head)) > 1 + len(head) / 50:
        raise DMFAError(
            f"{name} is a binary file, and not a table in a known format. "
            "Save it as CSV, Parquet, Arrow, .npy or .xlsx."
        )


def _refuse(name: str, matches: list[tuple[str, str]]) -> None:
    for what, advice in matches:
        raise DMFAError(f"{name} is {what}, which is not read as a table.\n{advice}")
