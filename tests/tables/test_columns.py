"""Which columns become features, and what happens to the others."""

import numpy as np
import pandas as pd
import pytest

from dmfa_lightning.datamodules.formats import delimited
from dmfa_lightning.datamodules.table import TableSource
from dmfa_lightning.support.errors import DMFAError
from tests.tables.reading import predict, read, refusal, save

ROWS = 40
RANDOM = np.random.default_rng(0)
MEASURED = pd.DataFrame(RANDOM.normal(size=(ROWS, 2)).round(2), columns=["a", "b"])
COUNTING, SCATTERED = np.arange(1, ROWS + 1), RANDOM.choice(90_000, ROWS, replace=False)


def with_column(folder, name, cells, place=0, suffix=".csv"):
    frame = MEASURED.copy()
    frame.insert(place, name, cells)
    path = folder / f"table{suffix}"
    frame.to_csv(path, index=False) if suffix == ".csv" else frame.to_parquet(path, index=False)
    return path


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
@pytest.mark.parametrize(
    ("name", "cells", "place"),
    [
        ("CustomerID", COUNTING, 0),
        ("ID#", SCATTERED, 1),
        ("patientid", SCATTERED, 2),
        ("Sample Number", COUNTING + 500, 1),
        ("S.No.", COUNTING, 0),
        ("#", COUNTING, 1),
        ("subject", RANDOM.permutation(COUNTING), 1),
        ("Kunde", COUNTING, 0),
        ("order_id", [f"A{number}" if number % 3 == 0 else str(number) for number in COUNTING], 2),
    ],
)
def test_a_plain_id_is_the_id_in_training_and_prediction(tmp_path, name, cells, place, suffix):
    path = with_column(tmp_path, name, cells, place, suffix)
    trained = read(path)
    for table in (trained, predict(trained.recipe, path)):
        assert (table.features, table.ids) == (["a", "b"], list(map(str, cells))) and "warning" not in table.notes


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Sample Number", np.tile(COUNTING[:20], 2)),
        ("day", COUNTING),
        ("code", SCATTERED),
        ("column_1", SCATTERED + 800_000),
        ("rank", COUNTING + 7),
    ],
)
def test_a_doubtful_numbering_draws_a_warning_that_names_the_key(tmp_path, name, cells):
    path = with_column(tmp_path, name, cells)
    table = read(path)
    assert table.features == [name, "a", "b"] and f"warning: {name!r}" in table.notes and "data.id=" in table.notes
    assert "warning" not in read(path, columns=[name, "a"]).notes


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("lipid", SCATTERED),
        ("Number of rooms", SCATTERED % 6),
        ("Heat Index", SCATTERED % 90),
        ("pipe_ID", SCATTERED / 7),
        ("id_01", SCATTERED),
        ("income", np.sort(SCATTERED)),
        ("month", COUNTING % 12 + 1),
        ("NO", SCATTERED % 25),
    ],
)
def test_a_measurement_is_not_taken_for_an_id(tmp_path, name, cells):
    table = read(with_column(tmp_path, name, cells))
    assert table.features == [name, "a", "b"] and "warning" not in table.notes


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
@pytest.mark.parametrize(
    ("name", "cells", "heading"),
    [
        ("sex", ["male", "female"] * 20, "text"),
        ("deck", ["1st", "3rd", "3rd", "3rd"] * 10, "text"),
        ("seat", [f"{number}{'ABC'[number % 3]}" for number in COUNTING], "text"),
        ("ticket", [f"PC {number}" if number % 3 == 0 else str(number) for number in COUNTING], "text"),
        ("seen", pd.date_range("2024-01-01", periods=ROWS), "dates"),
        ("seen", [f"{day % 28 + 1}.02.2024" for day in COUNTING], "dates"),
        ("sale_date", 20240101 + COUNTING % 28, "dates"),
        ("Date Egg", 39397 + COUNTING, "dates"),
        ("timestamp", 1700000000.5 + COUNTING, "dates"),
        ("store_id", SCATTERED % 3, "ids"),
    ],
)
def test_what_is_no_measurement_is_named_and_kept_for_the_report(tmp_path, name, cells, heading, suffix):
    path = with_column(tmp_path, name, cells, 1, suffix)
    table = read(path)
    np.testing.assert_array_equal(table.values, MEASURED)
    assert f"Left out of the model: {name!r} ({heading})." in table.notes
    assert table.descriptors[name][0].startswith(str(cells[0])[:10])
    assert read(path, drop=[name]).descriptors == {}


def test_row_numbers_as_savetxt_writes_them(tmp_path):
    np.savetxt(tmp_path / "t.txt", np.c_[COUNTING, MEASURED], header="subject a b")
    assert read(tmp_path / "t.txt").features == ["a", "b"]


def test_a_first_column_of_names_is_the_id(tmp_path):
    table = read(save(tmp_path, "state,x\nOhio,1\nUtah,5\nIowa,3\nTotal,9\n"))
    assert (table.ids[0], table.skipped[-1], table.features) == ("Ohio", "total", ["x"])


def test_a_few_bad_cells_are_an_error_even_at_the_top(tmp_path):
    assert "row 1, column 'c': 'n.d.' is text" in refusal(with_column(tmp_path, "c", ["n.d."] * 12 + [1.5] * 28, 2))


def test_a_column_of_mostly_bad_cells_draws_a_warning(tmp_path):
    assert "warning: 'c' has both" in read(with_column(tmp_path, "c", ["<LOD"] * 25 + [1.5] * 15, 2)).notes


def test_a_table_of_nothing_but_text_says_so(tmp_path):
    assert "'a', 'b' (text)" in refusal(save(tmp_path, "a,b\nx,y\nx,z\n"))


def test_a_column_is_empty_only_if_it_is_so_to_the_end_of_the_last_file(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 4000)
    header, rows = "x,never,late,remark,next\n", "1,NA,,,\n2,,,,\n" * 1100
    save(tmp_path, header + rows + "3,,7 kg,odd,\n", "1.csv")
    save(tmp_path, header + "4,,,,8\n", "2.csv")
    table = read(tmp_path)
    assert table.features == ["x", "late", "next"] and "'never' (empty); 'remark' (text)" in table.notes
    np.testing.assert_array_equal(table.values[-2:], [[3, 7, np.nan], [4, np.nan, 8]])
    assert (table.descriptors["remark"][-2], table.descriptors["(file)"][-2:]) == ("odd", ["1.csv", "2.csv"])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["39.1 mm", "46 mm", "NA", "0"], [39.1, 46, np.nan, 0]),
        (["12%", "0.5 %", "-3%", "100%"], [12, 0.5, -3, 100]),
        (["$5", "$1,200.50", "-$3", "($4)"], [5, 1200.5, -3, -4]),
        (["1.200,50\xa0€", "3\xa0€", "4,5 €", "7€"], [1200.5, 3, 4.5, 7]),
        (["21.5°C", "-4 °C", "1e1°C", ""], [21.5, -4, 10, np.nan]),
        (["24.2 kg/m²", "31 kg/m²", "20 kg/m²", "19 kg/m²"], [24.2, 31, 20, 19]),
        (["1 year", "2 years", "5 years", "3 years"], [1, 2, 5, 3]),
    ],
)
def test_one_unit_on_every_cell_is_a_number(tmp_path, cells, values):
    path = save(tmp_path, "x\ty\n" + "".join(f"1\t{cell}\n" for cell in cells))
    np.testing.assert_array_equal(read(path).values[:, 1], values)


@pytest.mark.parametrize("odd", ["4 cm", "41", "broken"])
def test_a_cell_without_the_unit_of_the_others_is_named(tmp_path, odd):
    path = save(tmp_path, f"x,y\n1,39 mm\n1,40 mm\n1,{odd}\n1,38 mm\n")
    assert f"row 3, column 'y': '{odd}' is not a number in 'mm'" in refusal(path)


def test_a_new_file_must_have_the_unit_of_training_or_none(tmp_path):
    recipe = read(save(tmp_path, "x,y\n1,39 mm\n2,40 mm\n")).recipe
    for cell in ("41 mm", "41"):
        assert predict(recipe, save(tmp_path, f"x,y\n3,{cell}\n")).values.tolist() == [[3, 41]]
    with pytest.raises(DMFAError, match=r"'y' is in 'cm', and .* are in 'mm'"):
        predict(recipe, save(tmp_path, "x,y\n3,4.1 cm\n"))


def test_a_turned_table_is_named_by_its_ids_and_loses_its_text(tmp_path):
    path = save(tmp_path, "ID_REF,about,s1,s2\n7157,first,1,2\n672,second,4,3\n1,third,5,6\n")
    table = read(path, transpose=True)
    assert (table.features, table.ids) == (["7157", "672", "1"], ["s1", "s2"])
    assert predict(table.recipe, path).values.tolist() == table.values.tolist() == [[1, 4, 5], [2, 3, 6]]


def test_a_model_of_the_first_release_keeps_its_row_numbers_and_its_empty_column(tmp_path):
    path = save(tmp_path, "CustomerID,x,Notes\n1,5,\n2,7,\n3,4,\n")
    recipe = {"kind": "table", "features": ["CustomerID", "x", "Notes"], "label": None, "id": None, "transpose": False}
    for table in (predict(recipe, path), read(path, as_is=True)):
        np.testing.assert_array_equal(table.values, [[1, 5, np.nan], [2, 7, np.nan], [3, 4, np.nan]])
        assert table.ids == [None] * 3


def test_only_a_table_taken_as_it_is_has_the_fingerprint_of_the_first_release(tmp_path):
    path = str(save(tmp_path, "x\n1\n"))
    unset = "label id weight columns drop encoding separator decimal header sheet"
    former = dict.fromkeys(unset.split()) | {"kind": "table", "transpose": False, "standardize_rows": False}
    now = TableSource(path).fingerprint()
    assert now["version"] == 2
    assert TableSource(path, as_is=True).fingerprint() == former | {"version": 1, "files": now["files"]}


@pytest.mark.parametrize(
    ("name", "shape", "fact"),
    [
        ("customers.csv", (200, 3), "id 'CustomerID'\nLeft out of the model: 'Gender' (text); 'Notes' (empty)"),
        ("penguins.csv", (344, 5), "'species', 'island', 'sex' (text)"),
        ("penguins_raw.csv", (344, 7), "warning: 'Sample Number'"),
        ("doubled_tabs.txt", (191, 8), "doubled tabs"),
        ("stray_byte.csv", (19, 4), "not UTF-8"),
        ("units_in_cells.csv", (19, 4), "is in 'mm'"),
        ("wine.arff", (178, 13), "label 'class'"),
        ("series_matrix.txt", (24, 123), "named by 'ID_REF'"),
        ("leukaemia.gct", (38, 300), "raw intensities"),
        ("matrix.mtx.gz", (1107, 507), "data.transform=counts"),
        ("pbmc.h5ad", (700, 765), "'bulk_labels'"),
        ("lymphocytes.fcs", (13367, 7), "data.transform=arcsinh"),
        ("embeddings.parquet", (100, 50), "id 'id'"),
        ("spark_vectors", (5, 3), "vectors of 3"),
    ],
)
def test_public_files(real_data, name, shape, fact):
    table = read(path := real_data / "cases" / "tables" / name)
    again = predict(table.recipe, path)
    assert table.values.shape == shape and fact in table.notes and again.ids == table.ids
    np.testing.assert_array_equal(again.values, table.values)
