import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hydra.utils import instantiate
from omegaconf import OmegaConf
from scipy.stats import zscore

from dmfa_lightning import conf
from dmfa_lightning.datamodules.formats import find_column
from dmfa_lightning.datamodules.table import TableSource
from dmfa_lightning.support import limits
from dmfa_lightning.support.errors import DMFAError
from tests.tables.reading import FEATURES, IDS, VALUES, assert_clean, collect, predict, read, refusal, rows, save, text

TURNED = "".join(",".join(column) + "\n" for column in zip(*rows(), strict=True))


@pytest.fixture
def clean(tmp_path):
    return save(tmp_path, text(), "clean.csv")


def test_the_config_has_the_defaults_of_the_class(clean):
    config = OmegaConf.load(Path(conf.__file__).parent / "data" / "table.yaml")
    assert instantiate(config, path=str(clean)) == TableSource(str(clean))
    source = instantiate(config, path=str(clean), label=5, drop=["count"])
    assert collect(source).features == FEATURES[:2] and json.dumps(source.fingerprint())


def test_the_fingerprint_follows_the_file_and_the_settings(clean):
    before = TableSource(str(clean)).fingerprint()
    assert before == TableSource(str(clean.parent / "*.csv")).fingerprint()
    assert before != TableSource(str(clean), label="label").fingerprint()
    clean.write_text("a\n1\n")
    assert before != TableSource(str(clean)).fingerprint()


def test_an_exact_name_beats_a_loose_one():
    assert find_column(["Trip ID", "trip_id"], "trip_id") == "trip_id"
    assert find_column(["Trip ID", "id"], "TRIP_ID", "id") == "Trip ID"
    assert find_column(["x-1"], "x1") is None


@pytest.mark.parametrize(
    ("keys", "features"),
    [
        ({"columns": ["COUNT", "net_income"]}, ["count", "net income"]),
        ({"columns": "count"}, ["count"]),
        ({"columns": ["*e"]}, ["Größe", "net income"]),
        ({"drop": ["label", 2]}, ["net income", "count"]),
    ],
)
def test_choosing_columns(clean, keys, features):
    table = read(clean, **keys)
    assert (table.features, table.labels, table.ids) == (features, None, IDS)
    np.testing.assert_array_equal(table.values, VALUES[:, [FEATURES.index(name) for name in features]])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": ["count", "label"]}, "row 1, column 'label': 'café' is text, not a number"),
        ({"as_is": True}, "row 1, column 'label': 'café' is text, not a number"),
        ({"transform": "log"}, "Choose from none, log1p, arcsinh, counts"),
        ({"transform": "log1p"}, "row 2, column 'Größe': -0.25 is negative"),
        ({"cofactor": 5}, "no effect without data.transform=arcsinh"),
        ({"transform": "arcsinh", "cofactor": 0}, "must be a positive number"),
        ({"matrix": "raw"}, "none of those"),
        ({"label": "lable"}, "no column 'lable'. Did you mean 'label'?"),
        ({"label": ["a", "b"]}, "must name one column"),
        ({"drop": ["*"]}, "no column left"),
        ({"transpose": "perhaps"}, "true or false"),
        ({"columns": ["count"], "standardize_rows": True}, "two features or more"),
        ({"label": "label", "weight": "Größe"}, "row 2, column 'Größe': the weight is -0.25"),
        ({"label": "label", "weight": "net income"}, "row 3, column 'net income': the weight is missing"),
        ({"columns": ["count"], "weight": "label"}, "data.weight must name a column of numbers"),
    ],
)
def test_mistakes_are_refused_before_the_pass(clean, keys, message):
    with pytest.raises(DMFAError) as caught:
        TableSource(str(clean), **keys).read()
    assert message in str(caught.value)


def test_weights_and_a_row_with_no_values(tmp_path):
    table = read(save(tmp_path, "id,x,y,w\na,1,2,0.5\nb,NA,,\nc,,3,0\n"), weight="w")
    assert (table.features, table.weights, table.skipped) == (["x", "y"], [0.5, 0, 0], [None, "all_missing", None])


def test_standardized_rows(tmp_path):
    table = read(save(tmp_path, text() + "flat,0.1,0.1,0.1,\nempty,,,,\n"), label="label", standardize_rows=True)
    np.testing.assert_allclose(table.values[:6], zscore(VALUES, axis=1, ddof=1, nan_policy="omit"))
    np.testing.assert_array_equal(table.values[6:], [[0] * 3, [np.nan] * 3])


def test_transposed(tmp_path):
    path = save(tmp_path, TURNED)
    table = read(path, transpose=True, label="label")
    assert_clean(table)
    assert_clean(predict(table.recipe, path))
    assert_clean(predict(table.recipe, save(tmp_path, text()), transpose=False))
    assert_clean(predict(table.recipe, save(tmp_path, text())))


@pytest.mark.parametrize("about", ["Entrez_Gene_Id", "Length", "Chr,Start,End"])
def test_numbers_that_describe_the_genes_are_no_samples(tmp_path, about):
    cells = ",7157" * len(about.split(","))
    table = read(save(tmp_path, f"gene,{about},s1,s2\nTP53{cells},1,2\nMYC{cells},4,3\n"), transpose=True)
    assert (table.ids, table.values.tolist()) == (["s1", "s2"], [[1, 4], [2, 3]])


def test_transposed_with_numbered_genes_and_a_description(tmp_path):
    path = save(tmp_path, "about,entrez,s1,s2\nfirst,7157,1,2\nsecond,672,4,3\nthird,1,5,6\n")
    table = read(path, transpose=True, id="entrez", drop=["about", "672"])
    assert (table.features, table.ids, table.values.tolist()) == (["7157", "1"], ["s1", "s2"], [[1, 5], [2, 6]])
    assert predict(table.recipe, path).values.tolist() == table.values.tolist()


def test_transposed_typed_files(tmp_path):
    np.save(tmp_path / "t.npy", VALUES.T)
    pd.DataFrame(VALUES, IDS, FEATURES).T.to_parquet(tmp_path / "t.parquet")
    np.testing.assert_array_equal(read(tmp_path / "t.npy", transpose=True).values, VALUES)
    table = read(tmp_path / "t.parquet", transpose=True)
    np.testing.assert_array_equal(table.values, VALUES)
    assert (table.features, table.ids) == (FEATURES, IDS)


def test_transposed_refusals(tmp_path, monkeypatch):
    path = save(tmp_path, TURNED.replace("12.5", "inf"))
    assert "row 2 ('net income'), column 'd'" in refusal(path, transpose=True, label="label")
    monkeypatch.setattr(limits, "MAX_TRANSPOSED_CELLS", 10)
    assert "past the limit" in refusal(path, transpose=True)


def test_a_recipe_finds_its_features_in_another_file(clean, tmp_path):
    trained = read(clean, label="label", standardize_rows=True, separator="comma")
    frame = pd.DataFrame(VALUES, columns=["GRÖSSE", "Net_Income", "count"]).assign(remark="text").iloc[:, ::-1]
    table = predict(trained.recipe, save(tmp_path, frame.to_csv(sep=";", decimal=",", index=False)))
    np.testing.assert_array_equal(table.values, trained.values)
    assert (table.labels, table.ids) == (None, [None] * 6)
    assert predict(trained.recipe, clean).labels == trained.labels


def test_a_recipe_needs_no_weights(clean, tmp_path):
    recipe = read(clean, label="label", weight="count").recipe
    assert predict(recipe, save(tmp_path, "net income,Größe\n1,2\n")).values.tolist() == [[2, 1]]


def test_a_recipe_refuses_what_it_cannot_match(clean):
    with pytest.raises(DMFAError, match="lacks 1 of the model's 2 features: 'Count_'"):
        predict({"kind": "table", "features": ["count", "Count_"]}, clean)
    with pytest.raises(DMFAError, match="no column 'name'"):
        predict({"kind": "table", "features": FEATURES}, clean, id="name")
    with pytest.raises(DMFAError, match="'latitude' cannot be set"):
        predict({"kind": "table", "features": FEATURES}, clean, latitude="y")


def test_a_model_without_names_takes_the_numbers_in_order(clean):
    table = predict({"kind": "table", "features": None, "width": 3}, clean)
    np.testing.assert_array_equal(table.values, VALUES)
    assert table.ids == IDS
    for width in (2, 4):
        with pytest.raises(DMFAError, match=f"The model has {width} features, and .* has 3 columns of numbers"):
            predict({"kind": "table", "features": None, "width": width}, clean)


def test_a_model_of_a_file_with_no_header(tmp_path):
    path = save(tmp_path, "7,2.5,1\n7,3.5,4\n")
    recipe = read(path, label=1).recipe
    assert predict(recipe, path).values.tolist() == [[2.5, 1], [3.5, 4]]
    assert predict(recipe, save(tmp_path, "2.5,1\n")).values.tolist() == [[2.5, 1]]


def test_numbers_as_feature_names_show_the_header(tmp_path):
    assert predict({"kind": "table", "features": ["3", "7"]}, save(tmp_path, "7,3\n1,2\n")).values.tolist() == [[2, 1]]


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("a\tb\n1.234\t2.500\n", {"decimal": "comma"}),
        ("a:b\n1:2\n", {"separator": ":"}),
        ("身長,体重\n1,2\n".encode("shift_jis"), {"encoding": "shift_jis"}),
        ("1,2,3,4,5,6,7\n4,2,7,1,9,3,3\n", {"header": False}),
    ],
)
def test_the_training_file_is_predicted_as_it_was_read(tmp_path, content, keys):
    trained = read(path := save(tmp_path, content), **keys)
    assert predict(trained.recipe, path).values.tolist() == trained.values.tolist()


@pytest.mark.parametrize(
    ("content", "first"), [("a\tb\n1.234\t3\n", 1234), ("a\tb\n1.5\t3\n", 1.5), ("a,b\n1.234,3\n", 1.234)]
)
def test_a_decimal_comma_carries_over_only_to_a_file_of_the_same_form(tmp_path, content, first):
    recipe = read(save(tmp_path, "a\tb\n1.234\t2,5\n")).recipe
    assert predict(recipe, save(tmp_path, content)).values.tolist() == [[first, 3]]


def test_the_keys_of_training_give_way_to_a_file_that_contradicts_them(tmp_path):
    recipe = read(save(tmp_path, "id,a\nŁódź,1\n".encode("cp1250")), encoding="cp1250").recipe
    assert predict(recipe, save(tmp_path, "id,a\nŁęka,1\n")).ids == ["Łęka"]
    recipe = read(save(tmp_path, "1,2\n5,3\n"), header=False).recipe
    assert predict(recipe, save(tmp_path, "a,b\n7,8\n")).values.tolist() == [[7, 8]]


def test_made_up_names_are_not_matched_in_a_file_of_another_width(tmp_path):
    recipe = read(save(tmp_path, "p1,2.5,1,cat\np2,3.5,4,dog\n"), label=4).recipe
    table = predict(recipe, save(tmp_path, "q1,7.5,8\nq2,6.5,9\n"))
    assert (table.ids, table.values.tolist()) == (["q1", "q2"], [[7.5, 8], [6.5, 9]])
    np.save(tmp_path / "wider.npy", np.ones((2, 5)))
    with pytest.raises(DMFAError, match=r"The model has 2 features, and .* has 5 columns"):
        predict(recipe, tmp_path / "wider.npy")


def test_prediction_does_not_advise_dropping_a_feature(tmp_path):
    with pytest.raises(DMFAError, match=r"Mend the cell or leave it empty\.$"):
        predict({"kind": "table", "features": ["a", "b"]}, save(tmp_path, "a,b\n1,2\n3,x\n"))
