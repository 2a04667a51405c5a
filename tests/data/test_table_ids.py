import json

from dmfa_lightning.datamodules.table import TableSource, source_from_recipe


def test_an_id_of_several_columns_is_no_feature_in_training_or_prediction(tmp_path):
    path = tmp_path / "storms.csv"
    path.write_text("name,year,wind\nAna,1979,50\nAna,1985,60\n,1991,45\n,,30\n")
    trained = TableSource(str(path), id=["name", "year"]).read()
    for reading in (trained, source_from_recipe(json.loads(json.dumps(trained.recipe)), str(path)).read()):
        assert reading.features == ["wind"]
        assert next(reading.chunks).ids.to_pylist() == ["Ana/1979", "Ana/1985", "/1991", None]
