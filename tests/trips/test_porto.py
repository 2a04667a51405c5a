"""The real trips, clean and as people saved them."""

import csv
import json
from collections import Counter
from dataclasses import fields

import numpy as np
import pytest
from hydra import compose, initialize_config_module
from hydra.utils import instantiate

from dmfa_lightning.datamodules.trips import CitySource, PortoSource, TripSource, source_from_recipe, to_coordinates
from tests.trips.reading import read

SAVED_POLYLINES = [
    *("excel_sci_id", "index_column_five_cols_crlf", "kaggle_test", "pandas_float_columns", "r_write_csv_datetime"),
    *("spreadsheet_camelcase_header", "tab_in_id_extra_columns", "uci_test_partial"),
]


@pytest.fixture(scope="module")
def porto(real_data):
    return read(PortoSource(str(real_data / "porto" / "trips.csv"), clean=False))


def plainly(path):
    """The ids and lines, by the standard library."""
    with path.open(newline="") as file:
        rows = [{name.upper().replace("_", ""): cell for name, cell in row.items()} for row in csv.DictReader(file)]
    return [row["TRIPID"] for row in rows], [json.loads(row["POLYLINE"]) for row in rows]


def assert_as_in_the_paper(values, lines):
    """Section 6, a trip at a time, on a map that is flat enough for a city."""
    for features, line in zip(values, lines, strict=True):
        if np.isnan(features[0]):
            continue
        metres = (np.array(line) - [-8.611, 41.1496]) * [83_727, 111_195]
        along = np.append(0, np.linalg.norm(np.diff(metres, axis=0), axis=1).cumsum())
        route = np.column_stack([np.interp(np.linspace(0, along[-1], 50), along, axis) for axis in metres.T])
        start, end = np.linalg.norm(route[[0, -1]], axis=1)
        tolerance = 0.5 + np.abs(metres).max() ** 2 / 2e6  # the flat map's own error
        routes = [route, route[::-1]] if abs(start - end) < tolerance else [route if start < end else route[::-1]]
        assert min(np.abs(features.reshape(50, 2) - each).max() for each in routes) < tolerance


def test_every_real_trip_is_accounted_for(porto, real_data):
    ids, lines = plainly(real_data / "porto" / "trips.csv")
    assert porto.ids == ids
    assert Counter(porto.skipped) == {None: 7412, "empty": 7, "one_point": 31, "jump": 39}
    assert_as_in_the_paper(porto.values[::10], lines[::10])


def test_cleaning_saves_most_real_trips_that_jump_and_leaves_the_sound_ones_alone(porto, real_data):
    cleaned = read(PortoSource(str(real_data / "porto" / "trips.csv")))
    assert cleaned.skipped.count("jump") < 10 < cleaned.skipped.count("motionless") < 60
    assert (cleaned.values == porto.values).all(axis=1).sum() > 7300


@pytest.mark.parametrize("name", SAVED_POLYLINES)
def test_polylines_as_saved(porto, real_data, name):
    path = real_data / "porto" / "as_saved" / f"{name}.csv"
    ids, lines = plainly(path)
    trained, predicted = read(TripSource(str(path))), read(source_from_recipe(porto.recipe, path))
    assert trained.ids == predicted.ids == ids
    assert predicted.skipped.count(None) > 0.95 * len(ids)
    assert_as_in_the_paper(predicted.values, lines)
    np.testing.assert_allclose(trained.recipe["centre"], porto.recipe["centre"], atol=0.02)


def test_points_as_saved(porto, real_data):
    path = real_data / "porto" / "as_saved" / "porto_long_100trips.csv"
    np.testing.assert_array_equal(read(source_from_recipe(porto.recipe, path)).values, porto.values[:100])
    assert read(TripSource(str(path))).ids == [str(number) for number in range(1, 101)]


def test_mislabelled_points_as_saved(porto, real_data):
    path = str(real_data / "porto" / "as_saved" / "porto_long_swapped_header.csv")
    for source in (PortoSource(path), source_from_recipe(porto.recipe, path)):
        assert "Swapped latitude and longitude would explain it" in read(source).notes
    np.testing.assert_array_equal(read(PortoSource(path, swap=True, clean=False)).values, porto.values[:50])
    as_labelled = read(TripSource(path))
    places = to_coordinates(as_labelled.recipe, as_labelled.values)
    np.testing.assert_allclose(np.nanmedian(places, axis=(0, 1)), [41.15, -8.61], atol=0.02)


@pytest.mark.parametrize(("name", "source"), [("trips", TripSource), ("porto", PortoSource), ("city", CitySource)])
def test_the_config_has_every_key_with_the_same_default(name, source):
    with initialize_config_module("dmfa_lightning.conf", version_base=None):
        config = compose(f"data/{name}").data
    assert set(config) == {"_target_", *(field.name for field in fields(source))}
    assert instantiate(config, _convert_="all") == source()
