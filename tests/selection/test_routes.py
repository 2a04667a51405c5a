"""The clusters of trips are routes. The measure is the median distance of a trip from its cluster's mean route."""

import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from dmfa_lightning.datamodules.array import ArrayRows
from dmfa_lightning.datamodules.trips import CitySource, PortoSource, TripSource
from dmfa_lightning.fitting import driver
from dmfa_lightning.fitting.assignments import Components
from dmfa_lightning.fitting.runner import Runner
from dmfa_lightning.selection.grouping.routes import route_distance
from dmfa_lightning.selection.request import Request


def read(source):
    chunks = list(source.read().chunks)
    trips = np.concatenate([chunk.values[chunk.usable()] for chunk in chunks]).astype(float)
    return trips, [label for chunk in chunks if chunk.labels for label in chunk.labels.filter(chunk.usable()).tolist()]


def paths_of(trips, **keys):
    data = ArrayRows(trips, np.ones(len(trips)), {"kind": "trips"})
    return driver.fit(data, Request.of(**keys, of_trips=True), Runner(500), Components()).model.assign(trips).path


def against_k_means(trips, groups):
    theirs = KMeans(len(np.unique(groups, axis=0)), n_init=2, random_state=0).fit_predict(trips)
    return route_distance(trips, groups) / route_distance(trips, theirs)


@pytest.fixture(scope="module")
def porto(real_data):
    return read(PortoSource(path=str(real_data / "porto" / "trips.csv")))[0]


def test_the_measure_against_a_loop():
    random = np.random.default_rng(0)
    trips, groups = random.normal(size=(21, 100)), random.integers(2, size=(21, 2))
    distances = []
    for trip, group in zip(trips, groups, strict=True):
        offsets = trip - trips[(groups == group).all(1)].mean(0)
        distances.append(np.hypot(offsets[::2], offsets[1::2]).mean())
    assert route_distance(trips, groups) == pytest.approx(np.median(distances))


@pytest.mark.parametrize("count", [40, None], ids=["a few dozen", "all"])
def test_portos_default_is_some_dozens_of_routes(porto, count):
    clusters = paths_of(porto[:count])[:, 0]
    assert 10 <= len(set(clusters)) <= 100
    assert against_k_means(porto[:count], clusters) < 1.1


@pytest.mark.parametrize("number", [5, 10, 30])
def test_porto_told_the_number(porto, number):
    clusters = paths_of(porto, clusters=number)[:, 0]
    assert len(set(clusters)) == number
    assert against_k_means(porto, clusters) < 1.15


@pytest.mark.parametrize("arch", ["10x5-10x2", "10x3-3x1"])
def test_a_deep_architecture_keeps_to_routes_and_sub_routes(porto, arch):
    paths = paths_of(porto, arch=arch)
    assert against_k_means(porto, paths[:, 0]) < 1.15
    assert against_k_means(porto, paths) < 1.35


def test_the_citys_routes():
    trips, routes = read(CitySource(2000))
    assert adjusted_rand_score(routes, paths_of(trips)[:, 0]) >= 0.95


@pytest.mark.parametrize("count", [150, 1500])
def test_a_junction_whose_routes_share_lanes(count):
    """Five arms, and a route from each to each other, on the right-hand side of the road."""
    random, arms = np.random.default_rng(0), np.exp(1j * np.array([0, 0.9, 1.7, 3.1, 4.7]))
    turns, routes, trips = [(a, b) for a in arms for b in arms if a != b], np.arange(count) % 20, []
    for route in routes:
        (arrives, leaves), side, ends = turns[route], random.normal(2, 0.4) * 1j, random.uniform(85, 100, 2)
        corners = np.r_[arrives * (np.array([ends[0], 10]) + side), leaves * (np.array([10, ends[1]]) - side)]
        along = np.r_[0, np.abs(np.diff(corners)).cumsum()]
        trips.append(np.interp(np.linspace(0, along[-1], 50), along, corners).view(float))
    clusters = paths_of(trips + random.normal(size=(count, 100)))[:, 0]
    assert len(set(clusters)) == 20
    assert adjusted_rand_score(routes, clusters) >= 0.95


def test_cyclones_around_the_globe_fall_into_their_basins(real_data):
    trips, basins = read(TripSource(path=str(real_data / "cases" / "trips" / "cyclones.csv.gz"), label="basin"))
    assert adjusted_rand_score(basins, paths_of(trips, clusters=10)[:, 0]) >= 0.55
