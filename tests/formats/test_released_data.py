"""Caches and recipes as each version wrote them. Never regenerate these files: add some for a new format."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from dmfa_lightning.datamodules.cache import Cache
from dmfa_lightning.datamodules.prepare import cache_key, prepare
from dmfa_lightning.datamodules.table import TableSource
from dmfa_lightning.datamodules.trips import CitySource, PortoSource, TripSource, source_from_recipe
from tests.trips.reading import read

FORMATS = Path(__file__).parent


class Squares:
    """A table of 0 to 4 and their squares, which is only to be had from its cache."""

    def fingerprint(self):
        return {}


@pytest.fixture
def install(tmp_path, monkeypatch):
    monkeypatch.setenv("DMFA_CACHE", str(tmp_path))
    return lambda version: shutil.copytree(FORMATS / str(version) / "caches", tmp_path / "prepared")


def test_a_stored_table_is_used_as_it_is(install):
    install(1)
    cache = prepare(Squares())
    records = cache.ordered_group(0)
    assert (records.ids.to_pylist(), records.details) == (list("abcde"), None)
    assert records.values.tolist() == sorted(cache.sample(5).values.tolist()) == [[n, n * n] for n in range(5)]


@pytest.mark.parametrize("version", [1, 2])
def test_stored_trips_keep_their_key_and_their_rows_and_have_their_details(install, version):
    source = CitySource(trips=8)
    stored = Cache.open(install(version) / cache_key(source))
    assert stored.manifest.format_version == version
    ordered, shuffled = stored.ordered_group(0).values, stored.sample(8).values
    cache = prepare(source)
    np.testing.assert_allclose(cache.ordered_group(0).values, ordered, atol=1e-3)
    np.testing.assert_allclose(cache.sample(8).values, shuffled, atol=1e-3)
    assert cache.ordered_group(0).details.to_pydict() == {"reversed": read(source).reversed}


def test_the_settings_of_version_1_give_its_order_of_rows(tmp_path, monkeypatch):
    monkeypatch.setenv("DMFA_CACHE", str(tmp_path))
    monkeypatch.setattr("dmfa_lightning.datamodules.shuffle.BUCKET_BYTES", 4 * 16)
    np.save(tmp_path / "rows.npy", np.arange(12.0)[:, None])
    cache = prepare(TableSource(str(tmp_path / "rows.npy"), as_is=True))
    assert cache.sample(12).values.ravel().tolist() == [6, 5, 3, 8, 7, 4, 10, 2, 1, 0, 11, 9]


def test_the_settings_of_version_1_give_its_key_so_that_its_runs_resume():
    assert cache_key(PortoSource(split=False, clean=False)) == "e806bbe235e45aa1" != cache_key(PortoSource())


def test_a_log_is_read_as_version_1_read_it():
    """The log has a pause, a wild fix, a parked vehicle, and dates in parts that run backwards."""
    folder = FORMATS / "1" / "log"
    recipe, path = json.loads((folder / "recipe.json").read_text()), str(folder / "data.csv")
    for source in (source_from_recipe(recipe, path), TripSource(path, keep_direction=True, split=False, clean=False)):
        np.testing.assert_allclose(read(source).values, np.load(folder / "features.npy"), atol=1e-3)
    assert read(TripSource(path)).skipped == [None, None, "motionless"]
