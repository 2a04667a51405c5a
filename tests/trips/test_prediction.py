import json

import numpy as np
import pytest

from dmfa_lightning.datamodules.trips import TripSource, area, source_from_recipe, to_coordinates
from dmfa_lightning.support.errors import DMFAError
from tests.trips import saving
from tests.trips.reading import read

TRIPS = saving.some_trips()


@pytest.fixture
def trained(tmp_path):
    """On a file that needs keys."""
    path = saving.write_rows(tmp_path / "log.csv", ["car", "at", "a", "b"], saving.point_rows(TRIPS, jumbled=True))
    return read(TripSource(path, id="car", time="at", x="b", y="a", swap=True, keep_direction=True))


def predict(trained, path, **overrides):
    return read(source_from_recipe(json.loads(json.dumps(trained.recipe)), str(path), **overrides))


def test_the_training_file_needs_no_keys_again(trained, tmp_path):
    np.testing.assert_array_equal(predict(trained, tmp_path / "log.csv").values, trained.values)


def test_a_few_trips_in_another_form_get_the_same_features(trained, tmp_path):
    few = dict(list(TRIPS.items())[3:6])
    (tmp_path / "new.gpx").write_text(saving.gpx(few))
    for path in (tmp_path / "new.gpx", saving.polylines(tmp_path / "new.csv", few)):
        found = predict(trained, path)
        np.testing.assert_array_equal(found.values, trained.values[3:6])
        assert "far" not in found.notes


def test_features_map_back_to_the_trips_with_their_direction_kept(trained):
    ends = to_coordinates(trained.recipe, trained.values)[:, [0, -1]]
    np.testing.assert_allclose(ends, [[line[0], line[-1]] for line in TRIPS.values()], atol=1e-7)


def test_trips_in_another_city_are_reported(trained, tmp_path):
    path = saving.polylines(tmp_path / "new.csv", TRIPS | saving.some_trips(4, centre=[-9.14, 38.72]))
    notes = predict(trained, path).notes
    assert "4 of 12 trips lie far" in notes
    assert "swap" not in notes.lower().replace(str(tmp_path), "")


def test_swapped_coordinates_get_a_hint_that_works(trained, tmp_path):
    path = saving.polylines(tmp_path / "new.csv", {k: [point[::-1] for point in v] for k, v in TRIPS.items()})
    assert "Swapped latitude and longitude would explain it: try data.swap=true" in predict(trained, path).notes
    np.testing.assert_array_equal(predict(trained, path, swap=True).values, trained.values)


def test_projected_trips_are_refused_by_a_model_of_degrees(trained, tmp_path):
    path = saving.polylines(tmp_path / "new.csv", {"a": [[532_000, 4_555_000], [532_100, 4_555_000]]})
    with pytest.raises(DMFAError, match="decimal degrees"):
        predict(trained, path)


def test_a_fault_in_a_file_like_the_training_one_is_named(trained, tmp_path):
    path = saving.write_rows(tmp_path / "new.csv", ["car", "at", "a", "b"], [[1, 1, -8.6, 41.1], [1, 2, -8.6, "north"]])
    with pytest.raises(DMFAError, match="row 2, column 'b': 'north' is text"):
        predict(trained, path)


def test_the_meaning_of_the_features_cannot_be_changed(trained):
    with pytest.raises(DMFAError, match=r"data\.centre cannot be set"):
        source_from_recipe(trained.recipe, "new.csv", centre=[0, 0])
    with pytest.raises(DMFAError, match="does not know"):
        source_from_recipe(trained.recipe | {"points": 60}, "new.csv")


def test_a_file_sorted_by_area_is_told_its_true_centre(tmp_path, monkeypatch):
    monkeypatch.setattr(area, "SURVEY_POINTS", 300)
    monkeypatch.setattr(area, "SAMPLE_EVERY", 1)
    trips = [[[x, 50], [x, 50.001]] for x in np.linspace(10, 10.2, 601).tolist()]
    in_order = read(TripSource(saving.polylines(tmp_path / "a.csv", dict(enumerate(trips)))))
    assert "data.centre=[10.1,50.0005]" in in_order.notes
    np.random.default_rng(0).shuffle(trips)
    assert "data.centre" not in read(TripSource(saving.polylines(tmp_path / "b.csv", dict(enumerate(trips))))).notes


def test_the_fingerprint_follows_the_file_and_the_settings(tmp_path):
    path = saving.polylines(tmp_path / "a.csv", TRIPS)
    prints = [TripSource(path, **keys).fingerprint() for keys in ({}, {}, {"centre": [1, 2]}, {"max_step": 9})]
    saving.polylines(tmp_path / "a.csv", saving.some_trips(5))
    assert len({json.dumps(each) for each in [*prints, TripSource(path).fingerprint()]}) == 4


def test_degrees_are_refused_by_a_model_of_a_plane(tmp_path):
    plane = {key: [[532_000 + 1e5 * x, 1e5 * y] for x, y in line] for key, line in TRIPS.items()}
    trained = read(TripSource(saving.polylines(tmp_path / "a.csv", plane)))
    with pytest.raises(DMFAError, match="seems to be in degrees"):
        predict(trained, saving.polylines(tmp_path / "new.csv", TRIPS))


def test_a_table_of_origins_and_destinations_is_told_how_to_become_trips(tmp_path):
    header, rows = ["start_lon", "start_lat", "end_lon", "end_lat"], [[*v[0], *v[-1]] for v in TRIPS.values()]
    with pytest.raises(DMFAError, match="with both ends, and set no keys"):
        read(TripSource(saving.write_rows(tmp_path / "a.csv", header, rows)))
    rows = [[*row, json.dumps([row[:2], row[2:]])] for row in rows]
    assert read(TripSource(saving.write_rows(tmp_path / "a.csv", [*header, "ends"], rows))).skipped == [None] * len(
        rows
    )
