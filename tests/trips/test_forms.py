"""Each form of file gives exactly what the clean file gives."""

import gzip
import json
import struct
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dmfa_lightning.datamodules.trips import TripSource, json_table, point_rows, sorting, tracks, trip_rows
from tests.trips import saving
from tests.trips.reading import read

TRIPS = saving.some_trips()
POINT_HEADER = ["trip_id", "time", "lon", "lat"]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return read(TripSource(saving.polylines(tmp_path_factory.mktemp("clean") / "trips.csv", TRIPS)))


@pytest.fixture
def check(clean):
    def check(path, ids=tuple(TRIPS), **keys):
        found = read(TripSource(str(path), **keys))
        np.testing.assert_array_equal(found.values, clean.values)
        assert found.ids == list(ids)
        assert found.recipe["centre"] == clean.recipe["centre"]
        return found

    return check


def test_the_clean_file(clean):
    assert clean.values.shape == (12, 100)
    assert clean.values.dtype == np.float32
    assert clean.skipped == [None] * 12
    assert json.loads(json.dumps(clean.recipe)) == clean.recipe


@pytest.mark.parametrize("column", ["WKT", "geometry", "where it went"])
def test_wkt_under_any_name(tmp_path, check, column):
    check(saving.write_rows(tmp_path / "a.csv", [column, "id"], [[saving.wkt(v), k] for k, v in TRIPS.items()]))


@pytest.mark.parametrize("write", [saving.wkt, json.dumps])
def test_bare_lines(tmp_path, check, write):
    (tmp_path / "a.txt").write_text("".join(write(line) + "\n" for line in TRIPS.values()) + "  \n")
    check(tmp_path / "a.txt", ids=[None] * 12)


def binary(line, order="<"):
    return struct.pack(f"{order}BII{2 * len(line)}d", order == "<", 2, len(line), *np.ravel(line))


@pytest.mark.parametrize(
    "cell",
    [
        json.dumps,
        lambda line: line,
        lambda line: [[*point, 9.0] for point in line],
        binary,
        lambda line: struct.pack("<BII", 1, 5, 2) + binary(line[:2], ">") + binary(line[2:]),
        lambda line: struct.pack("<BII", 1, 1002, len(line)) + np.pad(line, [(0, 0), (0, 1)]).tobytes(),
        lambda line: struct.pack("<BIII", 1, 0xA0000002, 4326, len(line)) + np.pad(line, [(0, 0), (0, 1)]).tobytes(),
    ],
    ids=["text", "lists", "lists with height", "WKB", "WKB in parts", "WKB with height", "PostGIS"],
)
def test_parquet(tmp_path, check, cell):
    pq.write_table(pa.table({"id": list(TRIPS), "geometry": list(map(cell, TRIPS.values()))}), tmp_path / "a.parquet")
    check(tmp_path / "a.parquet")


def test_packed_and_split_files(tmp_path, check):
    (tmp_path / "parts").mkdir()
    for part in range(12):
        saving.polylines(tmp_path / "parts" / f"part-{part}.csv", dict([list(TRIPS.items())[part]]))
    check(tmp_path / "parts")
    saving.polylines(tmp_path / "a.csv", TRIPS)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress((tmp_path / "a.csv").read_bytes()))
    check(tmp_path / "a.csv.gz")
    with zipfile.ZipFile(tmp_path / "train.csv.zip", "w") as archive:
        archive.write(tmp_path / "a.csv", "train.csv")
    check(tmp_path / "train.csv.zip")


@pytest.mark.parametrize(
    "time",
    [
        *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%d %H:%M:%S UTC", "%Y/%m/%d %H:%M", "%Y%m%d%H%M"),
        *("%d/%m/%Y %H:%M", "%m/%d/%y %I:%M:%S %p", "%d.%m.%Y %H:%M:%S", "%d-%b-%Y %H:%M", "%B %d, %Y %H:%M", "%H:%M"),
    ],
)
def test_jumbled_points_are_ordered_by_time(tmp_path, check, time):
    rows = saving.point_rows(TRIPS, lambda moment: moment.strftime(time), jumbled=True)
    check(saving.write_rows(tmp_path / "a.csv", POINT_HEADER, rows))


def test_a_change_of_the_clocks_does_not_reorder_points(tmp_path, check):
    def local(moment):
        return f"27/10/2024 02:{moment.minute}+02:00" if moment.hour else f"27/10/2024 02:{moment.minute:02}+01:00"

    check(saving.write_rows(tmp_path / "a.csv", POINT_HEADER, saving.point_rows(TRIPS, local, jumbled=True)))


def test_date_and_time_in_two_columns(tmp_path, check):
    rows = saving.point_rows(TRIPS, lambda moment: moment, jumbled=True)
    rows = [[name, f"2024-03-{(t.minute + 2) % 60 + 1:02}", f"{t.minute * 7 % 24}:00", x, y] for name, t, x, y in rows]
    check(saving.write_rows(tmp_path / "a.csv", ["trip", "Date", "Time", "lon", "lat"], rows))


def test_typed_points_in_parquet(tmp_path, check):
    columns = zip(*saving.point_rows(TRIPS, lambda moment: moment, jumbled=True), strict=True)
    pq.write_table(pa.table(list(columns), names=POINT_HEADER), tmp_path / "a.parquet")
    check(tmp_path / "a.parquet")


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        (["Track ID", "Recorded time", "Longitude (deg)", "Latitude (deg)"], {}),
        (["vehicle_id", "TIMESTAMP", "gpsLng", "gpsLat"], {}),
        (["id", "t", "X", "Y"], {}),
        (["Fahrt", "Zeit", "Länge", "Breite"], {"id": "Fahrt", "time": "zeit", "x": "Länge", "y": "Breite"}),
        (["trip", "time", "lat", "lon"], {"swap": True}),
        (None, {"id": 1, "time": 2, "x": 3, "y": 4}),
    ],
)
def test_names_of_point_columns(tmp_path, check, header, keys):
    check(saving.write_rows(tmp_path / "a.csv", header, saving.point_rows(TRIPS, jumbled=True)), **keys)


def test_points_with_decimal_commas_and_no_time(tmp_path, check):
    rows = [[name, *(str(v).replace(".", ",") for v in (y, x))] for name, _, x, y in saving.point_rows(TRIPS)]
    check(saving.write_rows(tmp_path / "a.csv", ["trip", "lat", "lon"], rows, delimiter=";"))


def test_the_time_can_be_ignored(tmp_path, check):
    check(saving.write_rows(tmp_path / "a.csv", POINT_HEADER, saving.point_rows(TRIPS, lambda _: "noon")), time=False)


def test_gaps_in_a_point_log_are_reported(tmp_path, check):
    rows = saving.point_rows(TRIPS)
    rows[1][1] = "NA"
    rows.insert(2, ["007", "2024-01-01T00:00:00", "", "NA"])
    notes = check(saving.write_rows(tmp_path / "a.csv", POINT_HEADER, rows)).notes
    assert "1 row(s) with no coordinates" in notes
    assert "1 point(s) have no time" in notes


def test_points_that_spill_to_disk(tmp_path, check, monkeypatch):
    monkeypatch.setattr(sorting, "RUN_POINTS", 25)
    monkeypatch.setattr(point_rows, "BATCH_POINTS", 10)
    rows = saving.point_rows(TRIPS, jumbled=True)
    for part, start in enumerate(range(0, len(rows), 15)):
        saving.write_rows(tmp_path / f"{part}.csv", POINT_HEADER, rows[start : start + 15])
    assert "several files" in check(tmp_path).notes


def test_a_file_of_points_for_each_trip(tmp_path, check):
    for number, line in enumerate(TRIPS.values()):
        saving.write_rows(tmp_path / f"ride{number}.csv", ["lon", "lat"], line)
    check(tmp_path, ids=[f"ride{number}" for number in range(12)])


GEOJSON = {
    "collection": lambda features: json.dumps({"name": "features", "n": 1.25e-5, "features": features, "bbox": [1, 2]}),
    "indented": lambda features: json.dumps({"type": "FeatureCollection", "features": features}, indent=2),
    "list": json.dumps,
    "one to a line": lambda features: "\n".join(map(json.dumps, features)),
    "text sequence": lambda features: "".join(f"\x1e{json.dumps(feature)}\n" for feature in features),
}


@pytest.mark.parametrize("write", GEOJSON.values(), ids=GEOJSON)
@pytest.mark.parametrize("block", [7, 2**18])
def test_geojson(tmp_path, check, monkeypatch, write, block):
    monkeypatch.setattr("dmfa_lightning.datamodules.trips.text.BLOCK_BYTES", block)
    features = saving.features(TRIPS)
    line = features[1]["geometry"]["coordinates"]
    features[1]["geometry"] = {"type": "MultiLineString", "coordinates": [line[:1], [[*p, 5] for p in line[1:]]]}
    features[2]["id"] = int(features[2].pop("properties")["trip_id"])
    (tmp_path / "a.geojson").write_text(write(features))
    check(tmp_path / "a.geojson")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_gpx(tmp_path, check, monkeypatch, encoding):
    monkeypatch.setattr("dmfa_lightning.datamodules.trips.text.BLOCK_BYTES", 101)
    monkeypatch.setattr(tracks, "BATCH_POINTS", 20)
    (tmp_path / "a.gpx").write_text(saving.gpx(TRIPS), encoding)
    assert check(tmp_path / "a.gpx", label="type").labels == ["bike"] * 12


def test_a_folder_of_unnamed_gpx_routes(tmp_path, check):
    for number, line in enumerate(TRIPS.values()):
        points = "".join(f'<rtept lon="{x}" lat="{y}"/>' for x, y in line)
        (tmp_path / f"{number}.gpx").write_text(f"<gpx><rte>{points}</rte></gpx>")
    check(tmp_path, ids=map(str, range(12)))


def test_labels_and_weights_follow_their_trips(tmp_path, check, monkeypatch):
    monkeypatch.setattr(trip_rows, "BATCH_POINTS", 20)
    extra = {name: [f"class {number % 3}", number / 2] for number, name in enumerate(TRIPS)}
    features = saving.features(TRIPS)
    for feature, (label, weight) in zip(features, extra.values(), strict=True):
        feature["properties"] |= {"kind": label, "w": weight}
    (tmp_path / "c.json").write_text(json.dumps(features))
    lines = [[name, json.dumps(line), *extra[name]] for name, line in TRIPS.items()]
    points = [row + extra[row[0]] for row in saving.point_rows(TRIPS, jumbled=True)]
    saving.write_rows(tmp_path / "a.csv", ["id", "polyline", "kind", "w"], lines)
    saving.write_rows(tmp_path / "b.csv", [*POINT_HEADER, "kind", "w"], points)
    for name in ("a.csv", "b.csv", "c.json"):
        found = check(tmp_path / name, label="kind", weight="w")
        assert list(map(list, zip(found.labels, found.weights, strict=True))) == list(extra.values())


def test_projected_points_are_recognised_and_only_shifted(tmp_path, clean):
    metres = {
        name: (route.reshape(50, 2) + np.array([532_000, 4_555_000]))
        for name, route in zip(TRIPS, clean.values, strict=True)
    }
    metres = {name: route.tolist() for name, route in metres.items()}
    path = saving.write_rows(tmp_path / "a.csv", ["id", "t", "easting", "northing"], saving.point_rows(metres))
    found = read(TripSource(path, centre=[532_000, 4_555_000]))
    assert found.recipe["projected"]
    np.testing.assert_allclose(found.values[:, [0, 1, 98, 99]], clean.values[:, [0, 1, 98, 99]], atol=1e-3)


@pytest.mark.parametrize("wrap", [lambda x: (x + 180) % 360 - 180, lambda x: x % 360], ids=["-180 to 180", "0 to 360"])
@pytest.mark.parametrize("longitude", [180, 0])
def test_a_city_on_a_seam_is_like_any_other(tmp_path, clean, wrap, longitude):
    moved = {name: [[wrap(x + 8.611 + longitude), y] for x, y in line] for name, line in TRIPS.items()}
    found = read(TripSource(saving.polylines(tmp_path / "a.csv", moved)))
    np.testing.assert_allclose(found.values, clean.values, atol=1)


@pytest.mark.parametrize(("declared", "used"), [("GBK", "gbk"), ("ISO-8859-5", "iso8859-5"), ("UTF-16", "utf-8")])
def test_gpx_in_its_declared_encoding(tmp_path, check, declared, used):
    (tmp_path / "a.gpx").write_text(saving.gpx(TRIPS).replace("UTF-8", declared).replace("bike", "такси"), used)
    assert check(tmp_path / "a.gpx", label="type").labels == ["такси"] * 12


def test_kml_and_kmz(tmp_path, check):
    (tmp_path / "a.kml").write_text(saving.kml(TRIPS))
    assert check(tmp_path / "a.kml", label="mode").labels == ["bike"] * 12
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.write(tmp_path / "a.kml", "doc.kml")
        archive.writestr("files/icon.png", "")
    check(tmp_path / "a.kmz")


def point_feature(row):
    geometry = {"type": "Point", "coordinates": [row.pop("lon"), row.pop("lat")]}
    return {"type": "Feature", "geometry": geometry, "properties": row}


def by_trip(rows):
    points = {
        name: [{key: row[key] for key in POINT_HEADER[1:]} for row in rows if row["trip_id"] == name] for name in TRIPS
    }
    return [{"trip_id": name, "points": points[name]} for name in TRIPS]


JSON_POINTS = {
    "list": json.dumps,
    "lines": lambda rows: "\n".join(json.dumps(row | {"speed": float("nan")}) for row in rows),
    "wrapped": lambda rows: json.dumps({"source": "app", "data": rows}),
    "nested place": lambda rows: json.dumps([{"at": {"lon": r.pop("lon"), "lat": r.pop("lat")}, **r} for r in rows]),
    "points by trip": lambda rows: json.dumps(by_trip(rows)),
    "GeoJSON": lambda rows: json.dumps({"type": "FeatureCollection", "features": list(map(point_feature, rows))}),
    "wrapped twice": lambda rows: json.dumps({"ok": True, "result": {"rows": rows}}),
    "keyed by id": lambda rows: json.dumps({trip["trip_id"]: trip["points"] for trip in by_trip(rows)}),
    "objects keyed by id": lambda rows: json.dumps({trip.pop("trip_id"): trip for trip in by_trip(rows)}),
    "lists by trip": lambda rows: json.dumps(
        [{"trip_id": trip["trip_id"], **pd.DataFrame(trip["points"]).to_dict("list")} for trip in by_trip(rows)]
    ),
    "a pair of coordinates": lambda rows: json.dumps([{"at": point_feature(r)["geometry"], **r} for r in rows]),
    "pairs, wrapped": lambda rows: json.dumps(
        {"a": [{"coordinates": [r.pop("lon"), r.pop("lat")], **r} for r in rows]}
    ),
    "Google": lambda rows: json.dumps(
        [{"longitudeE7": round(r.pop("lon") * 1e7), "latitudeE7": round(r.pop("lat") * 1e7), **r} for r in rows]
    ),
    **{
        f"pandas, {orient}": lambda rows, orient=orient: pd.DataFrame(rows).to_json(orient=orient)
        for orient in ("columns", "index", "split", "table")
    },
}


@pytest.mark.parametrize("write", JSON_POINTS.values(), ids=JSON_POINTS)
def test_points_in_json(tmp_path, check, monkeypatch, write):
    monkeypatch.setattr(json_table, "BATCH_ROWS", 50)
    rows = [dict(zip(POINT_HEADER, row, strict=True)) for row in saving.point_rows(TRIPS, jumbled=True)]
    (tmp_path / "a.jsonl").write_text(write(rows))
    check(tmp_path)


def test_trips_in_json_records(tmp_path, check):
    (tmp_path / "a.json").write_text(json.dumps([{"id": name, "path": line} for name, line in TRIPS.items()]))
    check(tmp_path / "a.json")


def test_a_marker_before_the_lines_of_geojson_does_not_make_it_a_log(tmp_path):
    (tmp_path / "a.json").write_text(json.dumps([point_feature({"lon": -8.6, "lat": 41.1}), *saving.features(TRIPS)]))
    assert read(TripSource(str(tmp_path / "a.json"))).skipped == ["one_point"] + [None] * 12


def test_a_geolife_folder(tmp_path, check):
    preamble = "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,My Track,0,0,2,8421376\n0\n"
    for number, line in enumerate(TRIPS.values()):
        folder = tmp_path / f"00{number // 6}" / "Trajectory"
        folder.mkdir(parents=True, exist_ok=True)
        (folder.parent / "labels.txt").write_text("Start Time\tEnd Time\tTransportation Mode\n")
        rows = (f"{y},{x},0,9,39744.1,2008-10-23,02:{minute:02}:00\n" for minute, (x, y) in enumerate(line))
        (folder / f"{number % 6}.plt").write_text(preamble + "".join(rows), newline="\r\n")
    found = check(tmp_path, ids=[f"00{user}/{trip}" for user in range(2) for trip in range(6)])
    assert found.vehicle == ["000"] * 6 + ["001"] * 6


def test_files_of_the_same_name_are_told_apart_by_their_folders(tmp_path, check):
    for number, line in enumerate(TRIPS.values()):
        (tmp_path / str(number)).mkdir()
        saving.write_rows(tmp_path / str(number) / "ride.csv", ["lon", "lat"], line)
    check(tmp_path, ids=[f"{number}/ride" for number in range(12)])


@pytest.mark.parametrize(
    "head",
    [
        "# object_id timestamp longitude latitude",
        "#object_id,timestamp,longitude,latitude",
        "# exported at noon today\n# columns: object_id timestamp longitude latitude\n# made by the depot",
        "object_id,timestamp,longitude,latitude\n,UTC,degrees_east,degrees_north",
        "object_id,timestamp,longitude,latitude\n[-],[UTC],[deg],[deg]",
    ],
)
def test_headers_in_comments_and_rows_of_units(tmp_path, check, head):
    rows = saving.point_rows(TRIPS, jumbled=True)
    (tmp_path / "a.csv").write_text(head + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    check(tmp_path / "a.csv")


def test_logs_joined_end_to_end_with_comments_among_them(tmp_path, check):
    rows = saving.point_rows(TRIPS)
    for extra in ([POINT_HEADER], [["# the second day"], POINT_HEADER]):
        path = saving.write_rows(tmp_path / "a.csv", POINT_HEADER, [*rows[:50], *extra, *rows[50:]])
        assert f"passed over {len(extra)} comment(s) or repeated header(s)" in check(path).notes


def test_units_above_empty_columns_and_pure_numbers(tmp_path, check):
    rows = [
        [" ", " ", "degrees_east", "degrees_north", "kts", "1"],
        *([*row, " ", 3] for row in saving.point_rows(TRIPS)),
    ]
    check(saving.write_rows(tmp_path / "a.csv", [*POINT_HEADER, "wind", "grade"], rows))


def test_an_id_of_several_columns_for_whole_trips(tmp_path, check):
    features = saving.features(TRIPS)
    for feature in features:
        feature["properties"]["day"] = 5
    (tmp_path / "a.json").write_text(json.dumps(features))
    saving.write_rows(tmp_path / "a.csv", ["trip_id", "day", "polyline"], [[k, 5, v] for k, v in TRIPS.items()])
    for name in ("a.json", "a.csv"):
        check(tmp_path / name, ids=[f"5/{name}" for name in TRIPS], id=["day", "trip_id"])
