import codecs
import csv
import io

import numpy as np
import pandas as pd
import pytest

from dmfa_lightning.datamodules.formats import delimited, find_files, open_table
from tests.tables.reading import FEATURES, VALUES, assert_clean, read, refusal, rows, save, text

CLEAN = text()
HEADER, BODY = CLEAN.split("\n", 1)
quoted = '"{}"'.format


def grouped(thousands, decimal):
    return lambda x: f"{x:,.15g}".translate({ord(","): thousands, ord("."): decimal})


FORMS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": text("\t", "\r\n").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "semicolons": text(";"),
    "tabs": text("\t"),
    "doubled tabs": text("\t", gap="NA").replace("\t1", "\t\t1").replace("\tnet", "\t\t\tnet"),
    "doubled tabs beside a gap": text("\t").replace("\t7\t", "\t\t7\t"),
    "all tabs doubled below the header": text("\t", gap="NA").replace("\t", "\t\t").replace("\t\t", "\t", 4),
    "pipes": text("|"),
    "spaces": text("   ", cell=quoted, gap="NA"),
    "space after comma": text(", "),
    "space before quote": text(", ", cell=quoted),
    "sep line": "sep=:\r\n" + text(":"),
    "all quoted": text(cell=quoted),
    "decimal commas": text(";", number=grouped("", ",")),
    "quoted decimal commas": text(cell=quoted, number=grouped("", ",")),
    "thousands commas": text(cell=quoted, number=grouped(",", ".")),
    "thousands points": text(";", number=grouped(".", ",")),
    "thousands spaces": text("\t", number=grouped(" ", ",")),
    "thousands narrow spaces": text(";", number=grouped("\u202f", ",")),
    "thousands apostrophes": text(";", number=grouped("'", ".")),
    "exponents": text(number="{:+.10E}".format),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "padded numbers": text(number="{:12.15g} ".format),
    "crlf": text(end="\r\n"),
    "cr": text(end="\r"),
    "cr cr lf": text(end="\r\r\n"),
    "mixed ends": CLEAN.replace("\n", "\r\n", 3),
    "no last end": CLEAN.rstrip(),
    "dos end": CLEAN + "\x1a",
    "title": "Survey of 2024, second wave\n\n" + CLEAN,
    "padded title": "Survey,,,,\nExported:,2024-01-31,,,\nRows,6,,,\n,,,,\n" + CLEAN,
    "title with other separator": "Survey, final, really\n" + text(";"),
    "comments": "# made by a script\n# a, b, c, d, e\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "groups above the header": ",size,money,,\n" + CLEAN,
    "units": f"{HEADER}\n,cm,EUR,-,\n{BODY}",
    "units, and a word above the text": f"{HEADER}\ntext,cm,EUR,pieces,text\n{BODY}",
    "a stray byte before UTF-8": CLEAN.encode().replace("ö".encode(), b"\xf6"),
    "a stray byte after UTF-8": CLEAN.encode().replace("é".encode(), b"\xe9", 1),
    "blank lines": "\n\n" + text(end="\n\n  \n"),
    "empty rows": text(end="\n,,,,\n"),
    "trailing separators": text(end=",,\n"),
    "trailing separator in the data": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "trailing separator in the header": HEADER + ",\n" + BODY,
    "trailing separator here and there": CLEAN.replace("café\n", "café,\n"),
    "leading empty column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "case and spaces in names": " ID , Größe,net  income ,count,LABEL \n" + BODY,
    **{f"gap {gap}": text(gap=gap) for gap in ["NA", "NaN", "n/a", "NULL", "None", "#N/A", "?", ".", "-", " ", "\\N"]},
}


@pytest.mark.parametrize("block_bytes", [delimited.BLOCK_BYTES, 23])
@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_reads_like_the_clean_file(tmp_path, monkeypatch, form, block_bytes):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", block_bytes)
    assert_clean(read(save(tmp_path, FORMS[form]), label="label"))


def test_the_notes_say_how_the_file_was_read(tmp_path):
    notes = read(save(tmp_path, ("Title\n" + FORMS["decimal commas"]).encode("cp1252")), label="label").notes
    for fact in ["semicolon", "cp1252", "decimal commas", "'Title'", "3 feature", "label 'label'", "id 'id'"]:
        assert fact in notes


@pytest.mark.parametrize("stray", [b"\xeb", b"\x9d", "温".encode()[:2]])
def test_a_bad_byte_spoils_only_its_own_cell(tmp_path, stray):
    content = b"id,x\n" + stray + "温度,1\n".encode() + "温度é,2\n".encode() * 5
    assert read(save(tmp_path, content)).ids[1:] == ["温度é"] * 5


def test_doubled_tabs_are_refused_where_they_could_hide_a_gap(tmp_path):
    assert "row 3 has 4 cell(s)" in refusal(save(tmp_path, "a\tb\tc\n1\t2\t3\n4\t5\t6\n7\t\t\t9\n3\t2\t5\n"))


def test_no_header(tmp_path):
    table = read(save(tmp_path, BODY), id=1, label=-1)
    np.testing.assert_array_equal(table.values, VALUES)
    assert table.features == ["column_2", "column_3", "column_4"] and "no header" in table.notes


@pytest.mark.parametrize(
    ("content", "features", "values"),
    [
        ("0,1\n0.5,1.5\n2.5,3\n", ["0", "1"], [[0.5, 1.5], [2.5, 3]]),
        (",0,1\n0,5,6\n1,8,7\n", ["0", "1"], [[5, 6], [8, 7]]),
        ("2019,2020,2021\n1.5,2.5,3.5\n1,2,4.5\n", ["2019", "2020", "2021"], [[1.5, 2.5, 3.5], [1, 2, 4.5]]),
        ("id,400.5,410.2\na,1,2\nb,4,3\n", ["400.5", "410.2"], [[1, 2], [4, 3]]),
        ("2024-01-01,2024-01-02\n1,2\n4,3\n", ["2024-01-01", "2024-01-02"], [[1, 2], [4, 3]]),
        ("1,2,3\n6,4,5\n9,8,9\n", ["column_1", "column_2", "column_3"], [[1, 2, 3], [6, 4, 5], [9, 8, 9]]),
        ("NA,,3\n6,4,5\n9,8,9\n", ["column_1", "column_2", "column_3"], [[np.nan, np.nan, 3], [6, 4, 5], [9, 8, 9]]),
        ("1,5;2,5\n3,5;0,25\n", ["column_1", "column_2"], [[1.5, 2.5], [3.5, 0.25]]),
        ("1,5 2,5\n3,5 0,25\n", ["column_1", "column_2"], [[1.5, 2.5], [3.5, 0.25]]),
        ("1,5\n3,25\n", ["column_1", "column_2"], [[1, 5], [3, 25]]),
        ("# x y\n 1.5  2\n-3.0  4\n", ["x", "y"], [[1.5, 2], [-3, 4]]),
        ("body mass\n1,5\n2,25\n3\n", ["body mass"], [[1.5], [2.25], [3]]),
        ("t,400,410\n1,3,2\n2,4,6\n", ["t", "400", "410"], [[1, 3, 2], [2, 4, 6]]),
        ("5 kg,$3\n7.5 kg,$4\n", ["column_1", "column_2"], [[5, 3], [7.5, 4]]),
        ("400 nm,410 nm\n5%,3%\n7%,4%\n", ["400 nm", "410 nm"], [[5, 3], [7, 4]]),
        ('8  1.5  3\t"a b"\n6  2.5  1\t"c d"\n', ["column_1", "column_2", "column_3"], [[8, 1.5, 3], [6, 2.5, 1]]),
        ("x\n1.5\n", ["x"], [[1.5]]),
        ("a,b\nTRUE,1\nfalse,2\n", ["a", "b"], [[1, 1], [0, 2]]),
        ("a,a,\n1,2,3\n6,5,4\n", ["a", "a_2", "column_3"], [[1, 2, 3], [6, 5, 4]]),
    ],
)
def test_small_and_odd_headers(tmp_path, content, features, values):
    table = read(save(tmp_path, content))
    assert table.features == features
    np.testing.assert_array_equal(table.values, values)


def test_a_key_that_names_a_column_shows_that_there_is_a_header(tmp_path):
    assert read(save(tmp_path, "site,7,3\na,1,2\nb,4,3\n"), id="site").values.tolist() == [[1, 2], [4, 3]]


def test_the_header_can_be_given(tmp_path):
    assert_clean(read(save(tmp_path, "a,b,c,d,e\n" + CLEAN), label="label", header=2))
    assert read(save(tmp_path, "7,3\n1,2\n"), header=True).features == ["7", "3"]
    assert len(read(save(tmp_path, "0,1\n0.5,1.5\n"), header=False).values) == 2


@pytest.mark.parametrize(
    "header", [",a,b\n", '"","a","b"\n', "a,b\n", "Unnamed: 0,a,b\n", "X,a,b\n", "index,a,b\n", "...1,a,b\n", ""]
)
def test_the_index_of_pandas_or_r_is_an_id(tmp_path, header):
    table = read(save(tmp_path, header + "".join(f"{i},{i * i % 7}.5,4\n" for i in range(1, 7))))
    assert table.values.shape == (6, 2) and table.ids == list("123456")


def test_an_index_is_no_feature_when_another_column_is_the_id(tmp_path):
    frame = pd.DataFrame(rows()[1:], columns=rows()[0])
    assert_clean(read(save(tmp_path, frame.to_csv()), label="label"))


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ",")])
def test_a_column_may_turn_to_decimals_and_accents_late(tmp_path, monkeypatch, separator, decimal):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 1000)
    monkeypatch.setattr(delimited, "_HEAD_BYTES", 1000)
    content = "id;x\n" + "a;1\n" * 3000 + f"é;2{decimal}5\n"
    table = read(save(tmp_path, content.replace(";", separator).encode("cp1252")))
    assert (len(table.ids), table.ids[-1], table.values[-1, 0]) == (3001, "é", 2.5)


@pytest.mark.parametrize("block_bytes", [5, 16, 1000])
def test_quotes_and_line_ends_inside_cells(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", block_bytes)
    content = 'id,x\n"a\nb",1\n5" disk,2\n"say ""hi"", ok",3\nc\t,4\n'
    assert read(save(tmp_path, content)).ids == ["a\nb", '5" disk', 'say "hi", ok', "c\t"]


def test_an_empty_row_keeps_its_place_when_nothing_else_identifies_the_rows(tmp_path):
    table = read(save(tmp_path, "a,b\n1,2\n,\n4,3\n,\n,\n"))
    assert table.skipped == [None, "all_missing", None] and "2 empty row" in table.notes


@pytest.mark.parametrize("name", ["Total", ""])
def test_a_row_of_totals_is_skipped(tmp_path, name):
    totals = ",".join(map(str, np.nansum(VALUES, axis=0)))
    table = read(save(tmp_path, f"{CLEAN}{name},{totals},\n"), label="label")
    assert table.skipped == [None] * 6 + ["total"] and np.isnan(table.values[-1]).all()


@pytest.mark.parametrize(
    ("content", "key", "value", "expected"),
    [
        ("a;b\n1,234;5\n2,500;6\n", "decimal", "comma", 1.234),
        ("a;b\n1.234;5\n2.500;6\n", "decimal", "comma", 1234),
        ('a,b\n"1,234",5\n"2,500",6\n', "decimal", "point", 1234),
        ("размер,b\n1,5\n2,6\n".encode("cp1251"), "encoding", "cp1251", 1),
    ],
)
def test_an_ambiguous_file_names_the_key_that_settles_it(tmp_path, content, key, value, expected):
    path = save(tmp_path, content)
    assert f"data.{key}" in refusal(path)
    assert read(path, **{key: value}).values[0, 0] == expected


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("", {}, "is empty"),
        ("1.5,about 2,0.5,7\n1,2,3,4\n5,6,7,8\n", {}, "line 1 may be a header, or data with text in it"),
        ("a,b\n", {}, "no rows of data"),
        ("a,b\n1,2\n3,4\n5,x7\n", {}, "row 3, column 'b': 'x7' is text"),
        ("a,b\n1,2\n-Inf,4\n", {}, "row 2, column 'a': '-Inf' is infinite"),
        ("a,b\n1,2\n3,1e999\n", {}, "row 2, column 'b': '1e999' is infinite"),
        ("a;b\n1,5;2,5\n3.5;4\n", {}, "row 2, column 'a': '3.5' is not a number in a file with a decimal comma"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8,9\n1,2\n", {}, "row 4 has 2 cell(s) where the table has 3"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9\n", {}, "row 2 has 3 cell(s) where the table has 2"),
        ("a,b\n1.5,2,3\n2.5,4,5\n", {}, "row 1 has 3 cell(s) where the table has 2"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", {}, "line 1 has 2 cells, and the rows below have 4"),
        ("a,b,\n" + "1,2,\n" * 400 + "1,2,3\n", {}, "'3' in column 3, which has no name"),
        ('a,b\n1,2\n3,4\n5,"6\n', {}, "ends inside a quote"),
        ("id,b\né,1\n".encode() + b"\xe9,2\n", {"encoding": "utf-8"}, "is not all utf-8"),
        (bytes(range(256)) * 4, {}, "not a table in a known format"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), {}, "old .xls"),
        (CLEAN, {"encoding": "klingon"}, "data.encoding=klingon"),
        (CLEAN, {"separator": "ab"}, "data.separator=ab"),
        (CLEAN, {"decimal": "x"}, "data.decimal=x"),
        (CLEAN, {"header": "top"}, "data.header=top"),
        (CLEAN, {"header": 99}, "data.header=99"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals(tmp_path, content, keys, message):
    assert message in refusal(save(tmp_path, content), **keys)


def test_a_bad_cell_is_located_in_a_later_block(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 500)
    assert f"row 601, column '{FEATURES[2]}'" in refusal(save(tmp_path, f"{HEADER}\n{BODY * 100}g,1,2,x,\n"), label=5)


def test_real_tables_agree_with_pandas(real_data):
    for path in sorted((real_data / "labelled").glob("*.csv")):
        table, frame = read(path, label="label"), pd.read_csv(path, dtype={"label": str})
        assert table.labels == frame.pop("label").tolist() and table.features == list(frame)
        np.testing.assert_allclose(table.values, frame, rtol=1e-14)


def test_real_trip_files_agree_with_the_csv_module(real_data, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 50_000)
    for path in sorted((real_data / "porto" / "as_saved").glob("*.csv")):
        table = open_table(find_files(str(path))[0])
        cells = [[cell or "" for cell in row.values()] for b in table.batches(table.names) for row in b.to_pylist()]
        assert cells == [row for row in csv.reader(io.StringIO(path.read_text("utf-8-sig"))) if row][1:]
