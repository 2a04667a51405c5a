import itertools

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dmfa_lightning.datamodules.trips import to_coordinates
from dmfa_lightning.datamodules.trips.area import find_centre, suit_the_globe
from dmfa_lightning.datamodules.trips.batch import Trips
from dmfa_lightning.datamodules.trips.features import FeatureMaker
from dmfa_lightning.datamodules.trips.projection import to_plane

CENTRES = {"Porto": [-8.611, 41.1496], "Svalbard": [15.6, 78.2], "Fiji": [179.99, -16.8], "South Pole": [0, -89.99]}

lines = st.lists(st.tuples(st.integers(-5000, 5000), st.integers(-5000, 5000)), min_size=2, max_size=30, unique=True)


def prepare(trips, centre=(0, 0), projected=True, max_step=None, keep_direction=False):
    points = np.concatenate([np.reshape(trip, (-1, 2)) for trip in trips]).astype(float)
    batch = Trips(points, np.array([len(trip) for trip in trips]), pa.nulls(len(trips), pa.string()))
    return FeatureMaker(list(centre), projected, max_step, keep_direction, reach=1e9).records(batch)


def route(trip, **settings):
    return prepare([trip], **settings).values.reshape(50, 2)


def walk(line):
    """Equal arc length by walking the line, a segment at a time."""
    segments = [(np.array(a), np.array(b), np.hypot(*np.subtract(b, a))) for a, b in itertools.pairwise(line)]
    found = []
    for left in np.linspace(0, sum(length for *_, length in segments), 50)[:-1]:
        for start, end, length in segments:
            if left < length:
                found.append(start + (end - start) * left / length)
                break
            left -= length
    return np.array([*found, line[-1]])


def haversine(a, b):
    (lon_a, lat_a), (lon_b, lat_b) = np.radians(a).T, np.radians(b).T
    half = np.sin((lat_b - lat_a) / 2) ** 2 + np.cos(lat_a) * np.cos(lat_b) * np.sin((lon_b - lon_a) / 2) ** 2
    return 2 * 6_371_008.8 * np.arcsin(np.sqrt(half))


@given(lines)
def test_resampling_matches_a_walk_along_the_line(line):
    np.testing.assert_allclose(route(line, keep_direction=True), walk(line), atol=0.01)


@given(lines, st.integers(0, 2**32))
def test_resampling_ignores_speed_and_repeated_points(line, seed):
    rng, line = np.random.default_rng(seed), np.array(line)
    moments = np.sort([*range(len(line)), *rng.uniform(0, len(line) - 1, 40)]).repeat(
        rng.integers(1, 4, len(line) + 40)
    )
    slower = np.column_stack([np.interp(moments, range(len(line)), axis) for axis in line.T])
    np.testing.assert_allclose(route(slower, keep_direction=True), route(line, keep_direction=True), atol=0.01)


@given(lines, st.booleans())
def test_a_trip_and_its_reversal_are_the_same(line, round_trip):
    line = [(7001, 13), *line, (7001, 13) if round_trip else (11, 7002)]
    forward = route(line)
    np.testing.assert_allclose(route(line[::-1]), forward, atol=0.01)
    np.testing.assert_array_equal(forward[0], [7001, 13])


@given(lines, st.sampled_from([1e-9, 1e-3, 1e9]))
def test_projected_trips_may_have_any_unit(line, unit):
    scaled = route(np.array(line) * unit, keep_direction=True)
    np.testing.assert_allclose(scaled / unit, route(line, keep_direction=True), atol=0.01)


def test_a_trip_has_the_same_bits_whatever_surrounds_it():
    rng, centre = np.random.default_rng(0), CENTRES["Porto"]
    trips = [centre + rng.normal(0, 10.0 ** rng.integers(-6, 1), (n, 2)).cumsum(0) for n in rng.integers(0, 200, 150)]
    alone = np.concatenate([prepare([trip], centre, False).values for trip in trips])
    order = rng.permutation(len(trips))
    np.testing.assert_array_equal(prepare([trips[i] for i in order], centre, False).values, alone[order])


def test_each_unusable_trip_keeps_its_record_and_gets_its_reason():
    good = [(0, 0), (0.01, 0)]
    trips = [[], good, [(0, 0)], [(1, 1)] * 3, [(0, 0), (0.05, 0)], [(0, 0), (0, 95)], [(np.inf, 0), (0, 0)], good, []]
    records = prepare(trips, projected=False, max_step=5000)
    reasons = ["empty", None, "one_point", "motionless", "jump", "out_of_range", "out_of_range", None, "empty"]
    assert records.skipped.to_pylist() == reasons
    assert np.isnan(records.values).sum(axis=1).tolist() == [100 * bool(reason) for reason in reasons]
    assert prepare([[], []]).skipped.to_pylist() == ["empty", "empty"]


@pytest.mark.parametrize("centre", CENTRES.values(), ids=CENTRES)
def test_the_plane_is_in_metres_anywhere_on_earth(centre):
    plane = np.random.default_rng(0).uniform(-20_000, 20_000, (1, 100))
    places = to_coordinates({"centre": centre, "projected": False}, plane)[0]
    places[:, 0] = (places[:, 0] + 180) % 360 - 180
    found = to_plane(*places.T, centre, projected=False)
    np.testing.assert_allclose(found.view(float), plane[0], atol=1e-4)
    np.testing.assert_allclose(np.abs(np.diff(found)), haversine(places[:-1], places[1:]), rtol=1e-5)


def test_the_axes_point_east_and_north_and_arc_length_is_not_in_degrees():
    corner = route([(10, 60), (10.02, 60), (10.02, 60.01)], centre=(10, 60), projected=False)  # 1,112 m each way
    np.testing.assert_allclose(corner[[0, 24, 25, 49]], [[0, 0], [1089, 0], [1112, 23], [1112, 1112]], atol=1)


def test_a_line_over_the_180th_meridian_is_drawn_unbroken():
    centre = CENTRES["Fiji"]
    values = prepare([[(179.98, -16.8), (-179.97, -16.8)]], centre, False).values
    longitudes = to_coordinates({"centre": centre, "projected": False}, values)[0, :, 0]
    np.testing.assert_allclose(longitudes, np.linspace(179.98, 180.03, 50), atol=1e-6)


def test_a_line_over_the_meridian_opposite_the_centre_is_drawn_unbroken():
    line = [(x, 60) for x in np.linspace(-20, -40, 50)]
    values = prepare([line], (150, 40), False, keep_direction=True).values
    longitudes = to_coordinates({"centre": (150, 40), "projected": False}, values)[0, :, 0]
    np.testing.assert_allclose(longitudes - longitudes[0], np.linspace(0, -20, 50), atol=0.1)


def test_data_around_the_globe_get_a_centre_with_none_of_them_opposite():
    regions = np.repeat([[140, 15], [150, -15], [-110, 15], [-35, -15]], [50, 15, 15, 20], axis=0)
    points = regions + np.random.default_rng(0).normal(0, 3, regions.shape)
    median = find_centre(points, projected=False)
    assert haversine(points, median).max() > 18e6
    assert haversine(points, suit_the_globe(points, median)).max() < 15e6
    assert suit_the_globe(points[:66], median) == median


@pytest.mark.parametrize("centre", CENTRES.values(), ids=CENTRES)
def test_the_centre_is_found_despite_stray_points(centre):
    places = to_coordinates({"centre": centre, "projected": False}, np.random.default_rng(0).normal(0, 3000, 2000))
    places[:, 0] = (places[:, 0] + 180) % 360 - 180
    places[:50] = 0
    assert haversine(find_centre(places, projected=False), centre) < 3000
