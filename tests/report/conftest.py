import json

import numpy as np
import pytest

from dmfa_lightning.datamodules.trips import PortoSource
from dmfa_lightning.report import write_report
from tests.report.runs import AWKWARD_TEXTS, blobs, by_first_feature, by_k_means, fan_of_trips, finished_run, voyages


@pytest.fixture(scope="session")
def table_run(tmp_path_factory):
    """Three clusters in units far from standard, where every name, id and label is awkward."""
    values, truth = blobs(150, len(AWKWARD_TEXTS), 3)
    values = values * np.geomspace(0.01, 1000, values.shape[1]) + 50
    folder = finished_run(
        tmp_path_factory.mktemp("table"),
        values,
        "3x2-2x1",
        by_first_feature(3),
        ids=[AWKWARD_TEXTS[row % len(AWKWARD_TEXTS)] for row in range(len(values))],
        labels=[AWKWARD_TEXTS[label] for label in truth],
        feature_names=AWKWARD_TEXTS,
        data=AWKWARD_TEXTS[0],
        notes=AWKWARD_TEXTS,
        skipped={"all_missing": 4},
        metrics={"ari": 0.912, "ami": 0.834, "mr": 0.056},
        ranking=[
            {"arch": "3x2-2x1", "elbo": -1.25, "status": "ok", "reason": None},
            {"arch": "3x99", "elbo": None, "status": "failed", "reason": AWKWARD_TEXTS[1]},
        ],
    )
    return folder, values, write_report(folder)


@pytest.fixture(scope="session")
def grouped_run(tmp_path_factory):
    """Eight components, grouped into three clusters."""
    values = blobs(400, 6, 8)[0]
    keys = ["data=table", "data.path=my rows.csv", "clusters=3"]
    folder = finished_run(tmp_path_factory.mktemp("grouped"), values, "8x1", by_first_feature(8), cut=3, keys=keys)
    return folder, values, write_report(folder)


@pytest.fixture(scope="session")
def pacific_run(tmp_path_factory):
    """Ships that cross the 180th meridian, and ships on either side of it."""
    values, recipe = voyages([178.0, -20.0], [175, -35, 187, -16], [154, -27, 166, -23], [-170, -15, -150, -18])
    folder = finished_run(tmp_path_factory.mktemp("pacific"), values, "3x2", by_k_means(3), recipe=recipe)
    return folder, values, write_report(folder)


@pytest.fixture(scope="session")
def trips_run(tmp_path_factory):
    values = fan_of_trips(240)
    recipe = {"kind": "trips", "centre": [10.0, 60.0], "projected": False}
    ids = [AWKWARD_TEXTS[row % len(AWKWARD_TEXTS)] for row in range(len(values))]
    folder = tmp_path_factory.mktemp("trips")
    backward = np.arange(240) < np.tile([0, 60, 240], 80)  # none, a quarter and all of each direction's trips
    distances = {"clusters": 312.0, "paths": 250.0, "unclustered": 1840.0}
    finished_run(
        folder,
        values,
        "3x3-2x1",
        by_first_feature(3),
        recipe=recipe,
        ids=ids,
        skipped={"jump": 2},
        backward=backward,
        route_distance=distances,
    )
    return folder, values, write_report(folder)


@pytest.fixture(scope="session")
def porto_run(tmp_path_factory, real_data):
    reading = PortoSource(path=str(real_data / "porto" / "trips.csv")).read()
    values = np.concatenate([records.values for records in reading.chunks])
    values = values[~np.isnan(values[:, 0])]
    folder = tmp_path_factory.mktemp("porto")
    finished_run(
        folder,
        values,
        "10x5-10x2",
        by_first_feature(10),
        recipe=reading.recipe,
        backward=np.arange(len(values)) % 3 == 0,
    )
    write_report(folder)
    return folder, json.loads((folder / "result.json").read_text())
