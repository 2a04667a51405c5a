import bz2
import gzip
import io
import lzma
import pickle
import re
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dmfa_lightning.datamodules.formats import delimited, files, find_files
from dmfa_lightning.support import limits
from dmfa_lightning.support.errors import DMFAError
from tests.tables.reading import FEATURES, IDS, LABELS, VALUES, assert_clean, read, refusal, rows, save, text

CLEAN = text().encode()
TABLE = pa.table({"id": IDS, **dict(zip(FEATURES, VALUES.T, strict=True)), "label": LABELS})
CELLS = [rows()[0], *([None if cell != cell else cell for cell in row.values()] for row in TABLE.to_pylist())]


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def written(writer, table=TABLE):
    with writer(buffer := io.BytesIO(), table.schema) as open_writer:
        open_writer.write_table(table)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, cells in sheets.items():
        sheet = book.create_sheet(title)
        for row in cells:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def strict(content):
    """With the namespaces of ISO 29500's strict form, as Excel writes them."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    usual = r"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/"
    members = {name: re.sub(usual, r"http://purl.oclc.org/ooxml/\1/", xml) for name, xml in members.items()}
    members["xl/workbook.xml"] = members["xl/workbook.xml"].replace("<workbook ", '<workbook conformance="strict" ')
    return zipped(members)


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


FORMS = {
    "t.CSV.gz": gzip.compress(CLEAN),
    "t.csv.bz2": bz2.compress(CLEAN),
    "t.csv.xz": lzma.compress(CLEAN),
    "packed.csv": gzip.compress(CLEAN),
    "unpacked.csv.gz": CLEAN,
    "t (1) [a].txt": CLEAN,
    "t.zip": zipped({"d/t.csv": CLEAN, "README.txt": "Hello", "__MACOSX/d/._t.csv": "x"}),
    "nested.zip": zipped({"t.csv.zip": zipped({"t.csv": CLEAN})}),
    "t.parquet": written(pq.ParquetWriter),
    "parquet.zip": zipped({"t.parquet": written(pq.ParquetWriter)}),
    "t.feather": written(pa.ipc.new_file),
    "t.arrows": written(pa.ipc.new_stream),
    "records.npy": npy(np.rec.fromarrays([IDS, *VALUES.T, LABELS], names=TABLE.column_names)),
    "t.xlsx": workbook(data=CELLS),
    "untidy.xlsx": workbook(notes=[["See next"]], data=[["Title"], [], *([None, *row] for row in CELLS), [None]]),
    "strict.xlsx": strict(workbook(data=CELLS)),
    "text.xlsx": workbook(data=rows(number=lambda x: str(x).replace(".", ","))),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_format_reads_like_the_clean_file(tmp_path, name):
    assert_clean(read(save(tmp_path, FORMS[name], name), label="label"))


@pytest.mark.parametrize(
    "name", ["t.CSV.gz", "t.csv.bz2", "t.csv.xz", "nested.zip", "t.parquet", "t.feather", "t.xlsx"]
)
def test_a_cut_off_file_is_refused(tmp_path, name):
    assert "cut off" in refusal(save(tmp_path, FORMS[name][:-30], name), label="label")


def tarred():
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("matrix.mtx"))
    return buffer.getvalue()


NOISE = np.random.default_rng(0).bytes(3000)
FOREIGN = {
    "a PDF": b"%PDF-1.7\n%\xe2\xe3\xcf\xd3\n" + b"1 0 obj\n" * 500 + NOISE,
    "a PNG": b"\x89PNG\r\n\x1a\n" + NOISE,
    "a Python pickle": pickle.dumps(np.ma.masked_invalid(VALUES)),
    "an R data file": gzip.compress(b"X\n\0\0\0\x03\0\x04" + NOISE),
    "a MATLAB file": b"MATLAB 5.0 MAT-file, Platform".ljust(124) + NOISE,
    "an SQLite": b"SQLite format 3\0" + bytes(500),
    "a tar archive": tarred(),
    "a Word document": zipped({"word/document.xml": "<a/>"}),
    "an OpenDocument": zipped({"content.xml": "<a/>"}),
    "a zip archive": zipped({"t.csv": CLEAN}),
    "JSON": b'{"id": 1, "v": [0.1, 0.2, 0.3]}\n' * 5,
    "a web page": b"\n<!DOCTYPE html>\n<p>1,2,3",
    "a binary file": NOISE,
    "a binary file, and not": b"a,b\n" + b"1,2\n" * 600 + NOISE,
    "a binary file, and": (np.arange(3000, dtype="<u2") % 30).tobytes(),
}


@pytest.mark.parametrize("encoding", [None, "utf-8"])
@pytest.mark.parametrize("what", FOREIGN)
def test_a_file_that_is_not_read_is_named_for_what_it_is(tmp_path, what, encoding):
    message = refusal(save(tmp_path, FOREIGN[what], "data.csv"), encoding=encoding)
    assert f"data.csv is {what}" in message and "encoding" not in message.replace(str(tmp_path), "")


def test_a_failed_crc_is_refused(tmp_path):
    archive = zipped({"t.csv": CLEAN}, zipfile.ZIP_STORED).replace(b"1234.5", b"9234.5")
    assert "CRC" in refusal(save(tmp_path, archive, "t.zip"), label="label")


@pytest.mark.parametrize("dtype", ["<f8", ">f4", "f2", "u1", "?"])
@pytest.mark.parametrize("order", "CF")
def test_npy(tmp_path, dtype, order):
    array = np.array([[0, 1, 2], [5, 4, 3]], dtype, order=order)
    np.testing.assert_array_equal(read(save(tmp_path, npy(array), "t.npy")).values, array)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros((2, 2, 2)), "shape (2, 2, 2)"),
        (np.array([[1, None]]), "Python objects"),
        (np.array([[1, 2], [3, np.inf]]), "row 2, column 'column_2'"),
    ],
)
def test_npy_refusals(tmp_path, array, message):
    assert message in refusal(save(tmp_path, npy(array), "t.npy"))


def test_typed_columns(tmp_path):
    columns = {"id": [1372636858620000589, None], "label": [1.0, np.nan], "flag": [True, None], "none": [None, None]}
    columns |= {"text": pa.array(["1.5", "NA"]).dictionary_encode(), "money": pa.array([1, 2], pa.decimal128(5, 2))}
    table = read(save(tmp_path, written(pq.ParquetWriter, pa.table(columns))), label="label")
    assert (table.ids, table.labels) == (["1372636858620000589", None], ["1", None])
    np.testing.assert_array_equal(table.values, [[1, 1.5, 1], [np.nan, np.nan, 2]])
    assert "'none' (empty)" in table.notes


@pytest.mark.parametrize("name", [None, "person"])
def test_the_index_in_a_parquet_file_is_an_id(tmp_path, name):
    pd.DataFrame({"x": [1.0, 2.0, 3.0]}, index=pd.Index([7, 3, 4], name=name)).to_parquet(tmp_path / "t.parquet")
    table = read(tmp_path / "t.parquet")
    assert (table.features, table.ids) == (["x"], ["7", "3", "4"])


def test_sheets(tmp_path):
    path = save(tmp_path, workbook(old=[["x"], [1], [2]], new=CELLS), "t.xlsx")
    assert "'old', 'new'. Choose one with data.sheet" in refusal(path)
    assert "no sheet 'newer'" in refusal(path, sheet="newer")
    assert_clean(read(path, label="label", sheet="New"))
    assert_clean(read(path, label="label", sheet=2))


def test_a_stored_number_is_not_changed_by_the_decimal_key(tmp_path):
    path = save(tmp_path, workbook(data=[["a", "b"], [1.234, "2,5"], [7, "1.500"]]), "t.xlsx")
    assert read(path, decimal="comma").values.tolist() == [[1.234, 2.5], [7, 1500]]
    assert "data.decimal" in refusal(path)


def test_formulas_without_results_are_refused(tmp_path):
    path = save(tmp_path, workbook(data=[["a", "b"], [1, "=A2*2"], [2, "=A3*2"]]), "t.xlsx")
    assert "column 2 has formulas with no results" in refusal(path)


@pytest.mark.parametrize("pattern", ["parts", "parts/*.parquet", "**/part-*"])
def test_parts_are_read_in_natural_order_and_by_name(tmp_path, pattern):
    save(tmp_path, written(pq.ParquetWriter, TABLE[:2]), "parts/part-2.parquet")
    save(tmp_path, written(pq.ParquetWriter, TABLE[2:].select([4, 3, 2, 1, 0])), "parts/part-10.parquet")
    save(tmp_path, written(pq.ParquetWriter, TABLE[:0]), "parts/part-1.parquet")
    save(tmp_path, "", "parts/_SUCCESS")
    assert_clean(read(tmp_path / pattern, label="label"))


def test_partition_folders_are_columns(tmp_path):
    pq.write_to_dataset(TABLE, tmp_path / "set", partition_cols=["label"])
    table = read(tmp_path / "set", label="label")
    assert dict(zip(table.ids, table.labels, strict=True)) == dict(zip(IDS, LABELS, strict=True))


def test_paths_that_do_not_mean_one_table(tmp_path):
    assert "does not exist" in refusal(tmp_path / "absent.csv")
    assert "holds no data file" in refusal(tmp_path)
    save(tmp_path, "a,b\n1,2\n", "1.csv")
    save(tmp_path, "a,c\n1,2\n", "2.csv")
    assert "Missing: 'b'. Extra: 'c'" in refusal(tmp_path)
    save(tmp_path, FORMS["t.parquet"], "3.parquet")
    assert "several kinds" in refusal(tmp_path)


def test_a_member_is_chosen_through_a_zip_inside_a_zip(tmp_path, monkeypatch):
    monkeypatch.setattr(files._InnerArchive, "TAIL_BYTES", 100)
    train = np.random.default_rng(0).bytes(50_000)
    path = save(tmp_path, zipped({"test.csv": CLEAN, "train.csv.zip": zipped({"train.csv": train})}), "all.zip")
    (file,) = find_files(str(path), prefer="train.csv")
    with file.open() as stream:
        assert (stream.read(), file.suffix) == (train, ".csv")
    assert "'test.csv', 'train.csv.zip'" in refusal(path)
    assert "holds no other.csv" in refusal(path / "other.csv")
    assert_clean(read(path / "test.csv", label="label"))


@pytest.mark.parametrize(
    ("limit", "name"),
    [
        ("MAX_UNPACKED_BYTES", "t.zip"),
        ("MAX_UNPACKED_BYTES", "t.CSV.gz"),
        ("MAX_UNPACKED_BYTES", "t.parquet"),
        ("MAX_WORKBOOK_BYTES", "t.xlsx"),
        ("MAX_FEATURES", "t.parquet"),
    ],
)
def test_limits(tmp_path, monkeypatch, limit, name):
    monkeypatch.setattr(limits, limit, 2)
    assert "limit" in refusal(save(tmp_path, FORMS[name], name), label="label")


def test_too_many_columns(tmp_path):
    assert "200,001 columns, and the limit is 100,000" in refusal(save(tmp_path, '"1",' * 200_000 + "1\n"))


@pytest.mark.parametrize(
    "start",
    ["", "a,b\n" + "1,2\n" * 1000, "a,b\n" + "1,2\n" * 1000 + '"1,2\n' + "1,2\n" * 2000],
    ids=["first", "later", "open quote"],
)
def test_a_long_line_is_refused_before_its_end_is_read(tmp_path, monkeypatch, start):
    monkeypatch.setattr(limits, "MAX_LINE_BYTES", 5000)
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 1000)
    monkeypatch.setattr(delimited, "_HEAD_BYTES", 1000)
    with pytest.raises(DMFAError, match="line longer than the limit of 5,000"):
        read(save(tmp_path, gzip.compress(start.encode() + b"1" * 10**6)[:-10]))
