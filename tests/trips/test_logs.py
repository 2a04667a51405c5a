"""Logs of points by vehicle become trips."""

import json
import re
import shlex
from collections import Counter
from datetime import UTC, datetime, time, timedelta

import numpy as np
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from dmfa_lightning.datamodules.trips import TripSource, point_rows, sorting, source_from_recipe, to_coordinates
from dmfa_lightning.support.errors import DMFAError
from tests.trips import saving
from tests.trips.reading import read

DAWN = datetime(2024, 3, 5, 6)
HEADER = ["vehicle", "time", "lon", "lat"]


def log(plan, vehicle="a", interval=15, start=DAWN, written=str):
    """Rows for a plan such as "drive 10, pause 60, stay 30", in minutes. It drives north at about 8 m/s."""
    rng, rows, moment, north = np.random.default_rng(0), [], start, 41.0
    for action, minutes in (step.split() for step in plan.split(", ")):
        if action == "pause":
            moment += timedelta(minutes=int(minutes))
            continue
        for _ in range(60 * int(minutes) // interval):
            north += 7e-5 * interval * (action == "drive")
            rows.append([vehicle, written(moment), *(rng.normal([-8.6, north], 5e-5).round(6).tolist())])
            moment += timedelta(seconds=interval)
    return rows


@pytest.fixture
def read_log(tmp_path):
    return lambda rows, header=HEADER, **keys: read(
        TripSource(saving.write_rows(tmp_path / "a.csv", header, rows), **keys)
    )


def minutes(found):
    """Of each trip's start and end, since dawn."""
    return [[round((t - DAWN).total_seconds() / 60) for t in pair] for pair in zip(found.start, found.end, strict=True)]


def advice(source):
    """The keys that the refusal suggests, as the command line would parse them."""
    with pytest.raises(DMFAError) as refusal:
        read(source)
    words = shlex.split(re.search(r"add them: (.*)", str(refusal.value))[1])
    return {
        key.key_or_group.removeprefix("data."): key.value() for key in OverridesParser.create().parse_overrides(words)
    }


def test_pauses_and_long_stays_end_trips_and_short_ones_do_not(read_log):
    plan = "stay 20, drive 10, pause 60, drive 5, pause 2, stay 4, drive 5, stay 30, drive 10, stay 20"
    found = read_log((log(plan) + log("drive 10", "b"))[::-1])
    assert (found.ids, found.vehicle) == (["b", "a#1", "a#2", "a#3"], ["b", "a", "a", "a"])
    assert minutes(found) == [[0, 10], [20, 30], [90, 106], [136, 146]]
    assert found.skipped == [None] * 4
    assert re.search(r"2 id\(s\) into 4 trip.* 1 pause\(s\) over 5 min.* 3 long stay.*data\.split", found.notes)
    assert "warning" not in found.notes


def test_a_piece_has_the_features_of_the_same_trip_alone(read_log):
    rows = log("drive 10, pause 60, drive 10")
    alone = read_log(rows[40:], centre=[-8.6, 41])
    np.testing.assert_array_equal(read_log(rows, centre=[-8.6, 41]).values[1:], alone.values)


def test_a_pause_is_judged_by_each_devices_own_interval(read_log):
    rows = log("drive 30, pause 30, drive 30", interval=5) + log("drive 200, pause 30, drive 200", "b", interval=600)
    assert read_log(rows).ids == ["a#1", "a#2", "b"]


def test_a_bus_that_circles_back_is_not_staying(read_log):
    angles = np.arange(200) * 2 * np.pi / 40
    rows = [["a", DAWN + timedelta(seconds=15 * n), np.cos(a) / 100, np.sin(a) / 100] for n, a in enumerate(angles)]
    assert minutes(read_log(rows)) == [[0, 50]]


@pytest.mark.parametrize(
    ("split", "trips"), [("auto", 3), ("20min", 2), ("0.5 h", 2), (1200, 2), ("1d", 1), (False, 1)]
)
def test_the_pause_can_be_given(read_log, split, trips):
    assert len(read_log(log("drive 10, pause 10, drive 10, pause 60, drive 10"), split=split).ids) == trips


@pytest.mark.parametrize("name", ["trip_id", "TrackID", "tripid", "flight_id"])
def test_ids_that_name_trips_are_split_only_on_request(read_log, name):
    rows, header = [[*row, "van"] for row in log("drive 10, pause 30, drive 10")], [name, *HEADER[1:], "vehicle_id"]
    header[-1] = "car_id" if name == "flight_id" else header[-1]
    found = read_log(rows, header)
    assert (found.ids, found.vehicle, minutes(found)) == (["a"], ["van"], [[0, 50]])
    assert read_log(rows, header, split="20min").ids == ["a#1", "a#2"]


def test_vehicles_on_one_route_stay_apart(read_log):
    rows = [[*row, 7] for row in log("drive 10") + log("drive 10", "b")]
    assert read_log(rows, [*HEADER, "route_id"]).ids == ["a", "b"]


def test_trips_that_each_vehicle_counts_from_1_are_not_merged(read_log, tmp_path):
    rows = [[*row, 1 + n // 40] for name in "ab" for n, row in enumerate(log("drive 20", name))]
    path = saving.write_rows(tmp_path / "a.csv", [*HEADER, "trip"], rows)
    found = read(TripSource(path, **advice(TripSource(path))))
    assert (found.ids, found.vehicle) == (["a/1", "a/2", "b/1", "b/2"], list("aabb"))
    assert read(TripSource(path, id="trip")).ids == ["1", "2"]


def test_points_with_no_trip_id_lie_between_trips(read_log):
    rows = [[*row, ["t1", "", "t2"][n // 40]] for n, row in enumerate(log("drive 30"))]
    found = read_log(rows, [*HEADER, "trip_id"])
    assert (found.ids, minutes(found)) == (["t1", "t2"], [[0, 10], [20, 30]])
    assert "left out 40 row(s) with no id" in found.notes


def test_a_vehicle_whose_file_is_empty_is_passed_over(tmp_path):
    (tmp_path / "a.csv").write_text("\n")
    saving.write_rows(tmp_path / "b.csv", HEADER[1:], [row[1:] for row in log("drive 5")])
    found = read(TripSource(str(tmp_path)))
    assert found.ids == ["b"]
    assert "1 empty file(s)" in found.notes


def test_a_heading_called_track_is_no_id(read_log):
    rows = [[*row, 311.5 + number % 7] for number, row in enumerate(log("drive 10"))]
    assert read_log(rows, [*HEADER, "track"]).ids == ["a"]


@pytest.mark.parametrize(("on", "off"), [(1, 0), ("True", "False"), ("yes", ""), ("1.0", "0.0")])
def test_a_flag_marks_the_trips_even_while_they_wait(read_log, on, off):
    rows = log("drive 10, stay 15, drive 25") + log("drive 5", "idle")
    rows = [[*row, on if 8 <= n < 120 or 160 <= n < 200 else off, n, n // 100] for n, row in enumerate(rows)]
    found = read_log(rows, [*HEADER, "meter", "w", "kind"], active="meter", weight="w", label="kind")
    assert (found.ids, found.skipped) == (["a#1", "a#2", "idle"], [None, None, "empty"])
    assert minutes(found)[:2] == [[2, 30], [40, 50]]
    assert (found.weights[:2], found.labels[:2]) == ([8, 160], ["0", "1"])


def test_a_missing_time_or_place_does_not_keep_a_vehicle_whole(read_log):
    rows = log("drive 10, pause 60, drive 10")
    rows[5][1] = rows[9][2] = "NA"
    found = read_log([*rows, ["b", DAWN, "", ""]])
    assert (found.ids, found.skipped) == (["a#1", "a#2", "b"], [None, None, "empty"])
    assert "left out 1 row(s) with no time" in found.notes


def test_a_log_that_spills_to_disk_is_split_in_the_same_way(read_log, monkeypatch):
    rows = sorted((row for name in "abcd" for row in log("drive 5, pause 60, drive 5", name)), key=lambda row: row[1])
    whole = read_log(rows, label="vehicle")
    monkeypatch.setattr(sorting, "RUN_POINTS", 30)
    monkeypatch.setattr(point_rows, "BATCH_POINTS", 10)
    monkeypatch.setattr("dmfa_lightning.datamodules.formats.delimited.BLOCK_BYTES", 999)
    spilt = read_log(rows, label="vehicle")
    np.testing.assert_array_equal(spilt.values, whole.values)
    assert (spilt.ids, spilt.start, spilt.labels) == (whole.ids, whole.start, list("aabbccdd"))


def epoch(moment):
    return int(moment.replace(tzinfo=UTC).timestamp())


TIMES = {
    "seconds": (["time"], lambda t: [epoch(t)]),
    "milliseconds": (["time"], lambda t: [epoch(t) * 1000]),
    "nanoseconds": (["time"], lambda t: [epoch(t) * 10**9]),
    "spreadsheet days": (["time"], lambda t: [round((t - datetime(1899, 12, 30)) / timedelta(days=1), 8)]),
    "digits": (["time"], lambda t: [f"{t:%Y%m%d%H%M%S}"]),
    "zone": (["time"], lambda t: [f"{t + timedelta(hours=2):%Y-%m-%dT%H:%M:%S}+02:00"]),
    "month first": (["time"], lambda t: [f"{t:%m/%d/%Y %H:%M}"]),
    "day first": (["time"], lambda t: [f"{t:%d/%m/%Y %H:%M}"]),
    "parts": (["Year", "Month", "Day", "Hour", "Minute"], lambda t: t.timetuple()[:5]),
    "parts as floats": (["year", "month", "day", "hour", "min"], lambda t: map(float, t.timetuple()[:5])),
    "month by name": (["year", "month", "day", "time"], lambda t: [t.year, f"{t:%b}", t.day, f"{t:%H:%M}"]),
    "date and hhmm": (["date", "hour"], lambda t: [f"{t:%Y%m%d}", f"{t:%H%M}"]),
    "date and hhmmss": (["date", "time"], lambda t: [t.date(), int(f"{t:%H%M%S}")]),
    "date and seconds": (["date", "time"], lambda t: [t.date(), 3600 * t.hour + 60 * t.minute]),
    "date and time with a prefix": (["gps_date", "gps_time"], lambda t: [t.date(), t.time()]),
    "short names of parts": (["YY", "MM", "DD", "hh", "mm"], lambda t: [f"{t:%y}", *t.timetuple()[1:5]]),
    "found by its cells": (["recorded"], lambda t: [t]),
    "two found by their cells": (["Uhrzeit", "Datum"], lambda t: [t.time(), t.date()]),
    "a count with a hint in its name": (["odometer", "unixtime"], lambda t: [epoch(t) // 3, epoch(t)]),
}
RARER_SPELLINGS = [
    *("%Y%m%dT%H%M%SZ", "%Y%m%d %H:%M:%S", "%Y%m%d_%H%M%S", "%Y:%m:%d %H:%M:%S", "%Y-%m-%d-%H-%M-%S"),
    *("%Y-%m-%d %H.%M.%S", "%a %b %d %H:%M:%S %Y", "%a %b %d %H:%M:%S +0000 %Y", "%a, %d %b %Y %H:%M:%S GMT"),
    *("%d%b%Y:%H:%M:%S", "%H:%M:%S %d/%m/%Y", "%Y-%m-%dT%H:%M:%S+00:00[Europe/Lisbon]"),
]
TIMES |= {form: (["time"], lambda t, form=form: [t.strftime(form)]) for form in RARER_SPELLINGS}


@pytest.mark.parametrize(("names", "cells"), TIMES.values(), ids=TIMES)
def test_times_in_any_form_give_the_start_and_the_end(read_log, names, cells):
    rows = log("drive 10, pause 60, drive 10", interval=60, written=lambda moment: moment)
    rows += log("drive 10", "b", interval=60, start=DAWN + timedelta(days=10), written=lambda moment: moment)
    found = read_log([[name, *cells(t), x, y] for name, t, x, y in rows[::-1]], ["vehicle", *names, "lon", "lat"])
    assert minutes(found) == [[14400, 14409], [0, 9], [70, 79]]


@pytest.mark.parametrize(("names", "form"), [(["time"], "%d/%m/%y,%H:%M"), (["year", "month", "day"], "%y %m %d")])
def test_a_year_of_two_digits_may_be_in_the_last_century(read_log, names, form):
    rows = log("drive 3000", interval=86_400, start=datetime(1999, 12, 31), written=lambda t: t.strftime(form).split())
    found = read_log([[v, *t, x, y] for v, t, x, y in rows], ["vehicle", *names, "lon", "lat"])
    assert (found.start, found.end) == ([datetime(1999, 12, 31)], [datetime(2000, 1, 1)])


def test_the_parts_of_a_time_can_be_named(read_log):
    rows = log("drive 10, pause 60, drive 10", interval=60, written=lambda moment: moment.timetuple()[:5])
    header = ["vehicle", "Jahr", "Monat", "Tag", "Stunde", "Min.", "lon", "lat"]
    assert minutes(read_log([[v, *t, x, y] for v, t, x, y in rows], header, time=header[1:6])) == [[0, 9], [70, 79]]


@pytest.mark.parametrize(
    ("written", "starts"),
    [(lambda t: f"{t:%H:%M:%S}", [time(6), time(7, 10)]), (lambda t: (t - DAWN).seconds, [0, 4200])],
    ids=["times of day", "counted seconds"],
)
def test_times_with_no_date(read_log, written, starts):
    assert read_log(log("drive 10, pause 60, drive 10", written=written)).start == starts


def test_a_log_with_no_times_says_that_it_is_not_split(read_log):
    found = read_log([row[:1] + row[2:] for row in log("drive 10")], ["vehicle", "lon", "lat"])
    assert "no pause can end a trip" in found.notes
    assert found.schema.names == ["vehicle", "reversed"]


@pytest.mark.parametrize("split", ["auto", False])
def test_a_name_used_again_draws_a_warning_whose_advice_works(read_log, split):
    rows = [[*row, year] for year in (1980, 2004) for row in log("drive 10", "Ana", start=DAWN.replace(year=year))]
    header = ["name", *HEADER[1:], "year"]
    notes = read_log(rows, header, id="name", split=split).notes
    assert re.search(r"warning: 1 id.* 'Ana' with 24 years.*data\.id=\[name,year\]", notes)
    found = read_log(rows, header, id=["name", "year"], split=split)
    assert found.ids == ["Ana/1980", "Ana/2004"]
    assert "warning" not in found.notes


def test_a_day_of_trips_left_whole_draws_a_warning(read_log):
    assert "suspiciously long" in read_log(log("drive 10, pause 300, drive 10"), split=False).notes


def test_ids_whose_parts_look_alike_when_joined_stay_apart(read_log):
    rows = [[*row, other] for name, other in (("a/b", "c"), ("a", "b/c")) for row in log("drive 5", name)]
    assert len(read_log(rows, [*HEADER, "other"], id=["vehicle", "other"]).ids) == 2


@pytest.mark.parametrize("plan", ["stay 5", "stay 60"])
@pytest.mark.parametrize("keys", [{}, {"split": False}], ids=["split", "whole"])
def test_a_vehicle_that_only_jitters_is_motionless_even_with_a_wild_fix(read_log, plan, keys):
    rows = log(plan)
    rows[7][2] += 0.3
    assert read_log(rows + log("drive 1", "b"), **keys).skipped == ["motionless", None]


@pytest.mark.parametrize(("metres", "fixes"), [(3, 3), (8, 5), (30, 20), (40, 500)])
def test_jitter_of_few_fixes_or_of_a_poor_receiver(read_log, metres, fixes):
    places = np.random.default_rng(0).normal(0, metres / 111e3, (10, fixes, 2))
    rows = [[v, DAWN + timedelta(minutes=3 * n), *place] for v in range(10) for n, place in enumerate(places[v])]
    assert read_log(rows, split=False).skipped == ["motionless"] * 10


def test_laps_of_a_running_track_are_no_jitter(read_log):
    angles = np.arange(400) * 2 * np.pi / 40
    rows = [["a", DAWN + timedelta(seconds=3 * n), np.cos(a) / 1500, np.sin(a) / 1500] for n, a in enumerate(angles)]
    assert read_log(rows).skipped == [None]


@pytest.mark.parametrize("unit", [1, 1e-3])
def test_jitter_and_stays_on_a_plane_in_any_unit(read_log, unit):
    rows = log("drive 20, stay 30, drive 20") + log("stay 5", "b")
    rows = [[name, t, 84e3 * unit * x, 111e3 * unit * y] for name, t, x, y in rows]
    found = read_log(rows, ["vehicle", "time", "x", "y"], projected=True)
    assert (found.ids, found.skipped) == (["a#1", "a#2", "b"], [None, None, "motionless"])


def test_a_short_walk_and_a_sharp_turn_are_left_as_they_are(tmp_path):
    north = [[0, step / 1000] for step in range(10)]
    trips = {
        "across a square": [[0, step / 1e5] for step in range(30)],
        "there and back": north + north[-2::-1],
        "through a tunnel": north + [[0, y + 0.05] for _, y in north],
        "few corners": [[0, 0], [0, 0.05], [0.001, 0]],
    }
    path = saving.polylines(tmp_path / "a.csv", trips)
    found = read(TripSource(path))
    assert found.skipped == [None] * 4
    np.testing.assert_array_equal(found.values, read(TripSource(path, clean=False)).values)


@pytest.mark.parametrize("as_log", [True, False], ids=["log", "lines"])
@pytest.mark.parametrize("place", [[-8.3, 41.3], [0, 0], [181, 91]], ids=["far", "zero", "no place"])
@pytest.mark.parametrize("wild", [[0], [1], [20], [38], [39], [20, 21], [0, 1], [5, 30]], ids=str)
def test_wild_fixes_are_dropped_and_counted(tmp_path, wild, place, as_log):
    def read_rows(rows, **keys):
        path = tmp_path / "a.csv"
        saving.write_rows(path, HEADER, rows) if as_log else saving.polylines(path, {"a": [row[2:] for row in rows]})
        return read(TripSource(str(path), centre=[-8.6, 41], max_step=5000, projected=False, **keys))

    rows = [row[:2] + place if number in wild else row for number, row in enumerate(log("drive 10"))]
    found, expected = read_rows(rows), read_rows([row for number, row in enumerate(rows) if number not in wild])
    np.testing.assert_array_equal(found.values, expected.values)
    assert found.skipped == [None]
    assert f"dropped {len(wild)} wild fix(es) from 1 trip(s)" in found.notes
    assert read_rows(rows, clean=False).skipped in (["jump"], ["out_of_range"])


def test_a_fix_a_kilometre_off_does_not_bend_a_quick_trip(read_log):
    rows = log("drive 10")
    rows[20][2] += 0.012
    np.testing.assert_array_equal(read_log(rows).values, read_log(rows[:20] + rows[21:]).values)


@pytest.mark.filterwarnings("error")
def test_a_trip_that_starts_nowhere_is_not_far_away(tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(saving.features({"a": [[np.inf, 0], [0, 0], [0, 0.01], [0, 0.02]]})))
    found = read(TripSource(str(tmp_path / "a.json")))
    assert found.skipped == [None]
    assert "lie far" not in found.notes


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_times_in_whole_minutes_neither_jumble_points_nor_make_them_wild(read_log, order):
    rows = log("stay 1, drive 4, stay 2, drive 1")
    rows[-1][3] += 0.005
    exact = read_log(rows)
    found = read_log([[name, t[:-3], x, y] for name, t, x, y in rows[::order]])
    np.testing.assert_array_equal(found.values, exact.values)
    assert "wild" not in found.notes


def test_minutes_with_no_fix_are_dropped(read_log):
    rows = log("drive 10")
    found = read_log([[*row[:2], 0, 0] if 10 <= number < 20 else row for number, row in enumerate(rows)])
    np.testing.assert_array_equal(found.values, read_log(rows[:10] + rows[20:]).values)
    assert "dropped 10 wild fix(es)" in found.notes


def test_an_errand_between_sparse_fixes_is_not_wild(read_log):
    rows = log("stay 100, drive 100", interval=600)
    rows[5][2] += 0.03
    assert "wild" not in read_log(rows).notes


def test_reversed_trips_are_marked_and_announced(tmp_path):
    outward = [[0, 0.01], [0, 0.02]]
    path = saving.polylines(tmp_path / "a.csv", {"out": outward, "back": outward[::-1], "none": []})
    found, kept = (read(TripSource(path, centre=[0, 0], keep_direction=keep)) for keep in (False, True))
    assert (found.reversed, kept.reversed) == ([False, True, None], [False, False, None])
    assert re.search(r"1 of 2 trips were reversed.*data\.keep_direction=true", found.notes)
    assert "reverse" not in kept.notes


def test_prediction_splits_and_cleans_as_training_did(read_log, tmp_path):
    rows = log("drive 10, pause 10, drive 10, pause 60, drive 10")
    rows[20][2] += 0.3
    trained, path = read_log(rows, split="20min"), str(tmp_path / "a.csv")
    recipe = json.loads(json.dumps(trained.recipe))
    np.testing.assert_array_equal(read(source_from_recipe(recipe, path)).values, trained.values)
    assert len(read(source_from_recipe(recipe, path, split="auto")).ids) == 3

    released = {key: value for key, value in recipe.items() if key not in ("version", "split", "clean", "jitter")}
    found = read(source_from_recipe(released, path))
    assert found.ids == ["a"]
    assert to_coordinates(recipe, found.values)[..., 0].max() > -8.35


UNNAMED = {
    "no header": (None, lambda v, t, x, y, on: [v, t, y, x]),
    "a meter and no id": (None, lambda v, t, x, y, on: [y, x, on, epoch(datetime.fromisoformat(t))]),
    "another language": (["Fahrzeug Nr.", "Zeit", "Breite (°)", "Länge"], lambda v, t, x, y, on: [v, t, y, x]),
    "two of each": (
        ["name", "gps time", "sent time", "gps_lon", "raw_lon", "gps_lat", "raw_lat"],
        lambda v, t, x, y, on: [v, t, t, x, 0, y, 0],
    ),
    "two unnamed times": (["id", "taken", "sent", "lon", "lat"], lambda v, t, x, y, on: [v, t, t, x, y]),
    "one vehicle": (["time", "lon", "lat"], lambda v, t, x, y, on: [t, x, y]),
}


@pytest.mark.parametrize(("header", "cells"), UNNAMED.values(), ids=UNNAMED)
def test_one_refusal_gives_all_the_keys_and_they_work(read_log, tmp_path, header, cells):
    rows = log("drive 10, pause 60, drive 10")
    expected = read_log(rows)
    rows = [cells(*row, 1) for row in rows] + [cells("a", *log("stay 1", start=DAWN.replace(hour=12))[0][1:], 0)]
    path = saving.write_rows(tmp_path / "b.csv", header, rows)
    np.testing.assert_array_equal(read(TripSource(path, **advice(TripSource(path)))).values, expected.values)


def test_the_advice_for_an_id_that_only_numbers_the_rows(tmp_path):
    rows = [[number, *row] for number, row in enumerate(log("drive 5") + log("drive 5", "b"))]
    path = saving.write_rows(tmp_path / "a.csv", ["id", "plate", *HEADER[1:]], rows)
    assert read(TripSource(path, **advice(TripSource(path)))).ids == ["a", "b"]


CASES = {
    "taxi_log.csv": {None: 60},
    "geolife": {None: 6},
    "parked_and_spikes.csv": {None: 25, "motionless": 15},
    "hash_header.csv": {None: 20},
    "flights.json.gz": {None: 6},
}


@pytest.mark.parametrize(("name", "outcome"), CASES.items(), ids=CASES)
def test_real_logs_that_need_no_keys(real_data, name, outcome):
    assert Counter(read(TripSource(str(real_data / "cases" / "trips" / name))).skipped) == outcome


@pytest.mark.parametrize(("name", "trips"), [("cabs", 30), ("storms.csv", 225), ("units_row.csv", 3)])
def test_real_logs_read_as_advised(real_data, name, trips):
    path = str(real_data / "cases" / "trips" / name)
    assert read(TripSource(path, **advice(TripSource(path)))).skipped == [None] * trips


def test_real_tracks_around_the_globe(real_data):
    found = read(TripSource(str(real_data / "cases" / "trips" / "cyclones.csv.gz"), label="basin"))
    assert len(found.ids) == 4736
    assert found.labels.count("NA") > 700
    places = to_coordinates(found.recipe, found.values[[not reason for reason in found.skipped]])
    assert np.abs(np.diff(places[..., 0])).max() < 15


@pytest.mark.parametrize(
    ("name", "cell"),
    [("idle_time", lambda n: n * 7 % 20), ("time_zone", lambda n: "UTC"), ("start_time", lambda n: DAWN)],
)
def test_a_column_that_is_only_called_a_time_does_not_order_the_points(tmp_path, name, cell):
    rows = [[cell(number), *row] for number, row in enumerate(log("drive 10, pause 60, drive 10"))]
    path = saving.write_rows(tmp_path / "a.csv", [name, "vehicle", "recorded", "lon", "lat"], rows)
    assert advice(TripSource(path)) == {"time": "recorded"}


def test_a_coarser_or_equal_time_beside_the_named_one_is_no_rival(read_log):
    rows = [[*row, row[1], DAWN + timedelta(minutes=1)] for row in log("drive 10, pause 60, drive 10")]
    assert len(read_log(rows, ["vehicle", "gps_time", "lon", "lat", "received", "began"]).ids) == 2


def test_vehicles_that_share_a_trip_id_draw_a_warning_whose_advice_works(read_log):
    rows = [
        [1, plate, t, x + shift, y]
        for name, shift in (("a", 0), ("b", 0.05))
        for plate, t, x, y in log("drive 10", name)
    ]
    header = ["trip", "plate", *HEADER[1:]]
    assert re.search(r"warning: 1 of 1 trips leap to and fro.*data\.id=\[plate,trip\]", read_log(rows, header).notes)
    assert "warning" not in read_log(rows, header, id=["plate", "trip"]).notes


def test_dates_with_no_time_of_day_draw_a_warning(read_log):
    rows = log("drive 10, pause 60, drive 10, pause 2000, drive 10", written=datetime.date)
    assert "pauses cannot be seen" in read_log(rows).notes
    assert "pauses cannot be seen" not in read_log(log("drive 10", written=lambda t: f"{t:%F %R}", interval=2)).notes


def test_a_receiver_that_starts_with_no_fix_does_not_move_the_centre(read_log):
    rows = log("drive 10")
    found = read_log([[*row[:2], 0, 0] for row in rows[:7]] + rows[7:])
    np.testing.assert_allclose(to_coordinates(found.recipe, found.values)[..., 0], -8.6, atol=0.01)
    assert "dropped 7 wild" in found.notes


@pytest.mark.parametrize("sign", [1, -1])
def test_a_hemisphere_in_a_column_of_its_own_draws_a_warning(read_log, sign):
    rows = [[name, t, sign * x, y, "W", "N"] for name, t, x, y in log("drive 5")]
    assert ("mirrored" in read_log(rows, [*HEADER, "E/W", "N/S"]).notes) == (sign < 0)


def test_prediction_keeps_the_named_roles_of_training_or_says_that_it_cannot(read_log, tmp_path):
    rows = [[*row, number % 20 < 10] for number, row in enumerate(log("drive 10"))]
    trained = read_log(rows, [*HEADER, "meter"], active="meter", x="lon", y="lat")

    def predict(flag):
        path = saving.write_rows(tmp_path / "b.csv", ["vehicle", "time", "longitude", "latitude", flag], rows)
        return read(source_from_recipe(trained.recipe, path))

    np.testing.assert_array_equal(predict("meter").values, trained.values)
    assert "read without the training file's data.active" in predict("other").notes
