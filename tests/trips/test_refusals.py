"""A mistake gets a message that names the place and the cure."""

import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dmfa_lightning.datamodules.trips import TripSource
from dmfa_lightning.support import limits
from dmfa_lightning.support.errors import DMFAError
from tests.trips import saving
from tests.trips.reading import read

LINE = '"[[1,2],[1.001,2]]"'
TRIPS = saving.some_trips(3)
GEOJSON = json.dumps({"features": saving.features(TRIPS)}, indent=1)
GPX, KML = saving.gpx(TRIPS), saving.kml(TRIPS)

FILES = {
    "no trips in it": ("a,b\n1,2\n", {}, r"'a', 'b'.*data\.x=NAME data\.y=NAME.*data\.polyline="),
    "only a header": ("id,polyline\n", {}, "holds no trips"),
    "only empty trips": ("id,polyline\n1,[]\n2,[]\n", {}, "no trips that have points"),
    "unknown column": (f"id,polyline\n1,{LINE}\n", {"id": "idd"}, r"data\.id.*Did you mean 'id'"),
    "not lines": ("id,polyline\n1,_p~iF~ps\n2,_ulLnnqC\n", {}, r"row 1, column 'polyline': '_p~iF~ps'"),
    "two line columns": (f"plan,actual\n{LINE},{LINE}\n", {}, r"data\.polyline: 'plan', 'actual'"),
    "two longitudes": ("id,start_lon,end_lon,lat\n1,2,3,4\n", {}, r"data\.x: 'start_lon', 'end_lon'"),
    "no trip id": ("ride_name,lon,lat\na,1,2\n", {}, r"data\.id=ride_name"),
    "id of points": ("id,lon,lat\n1,1,2\n2,1,2.001\n", {}, r"each trip would be one point.*data\.id"),
    "empty id": ("id,lon,lat\n1,1,2\n,1,2.001\n", {}, "row 2, column 'id' is empty"),
    "rounded id": ("id,lon,lat\n1.37E+18,1,2\n1.37E+18,1,2.001\n", {}, r"spreadsheet has rounded.*data\.id=id"),
    "text place": ("id,lon,lat\n1,1,2\n1,1,41N\n", {}, "row 2, column 'lat': '41N' is text"),
    "infinite place": ("id,lon,lat\n1,1,2\n1,inf,2\n", {}, "row 2, column 'lon'.*infinite"),
    "text time": ("id,time,lon,lat\n1,8:00,1,2\n1,soon,1,2\n", {}, r"row 2, column 'time': 'soon'.*data\.time=false"),
    "negative weight": (f"w,polyline\n1,{LINE}\n-1,{LINE}\n", {"weight": "w"}, "row 2, column 'w'.*negative"),
    "Beijing, swapped": ('polyline\n"[[39.9,116.4],[39.91,116.4]]"\n', {}, r"\[39\.9, 116\.4\].*data\.swap=true"),
    "microdegrees": ("id,lon,lat\n1,8611000,41149000\n1,8611100,41149000\n", {}, "decimal degrees"),
    "metres or degrees": ("id,x,y\n1,10,20\n1,12,21\n", {}, r"data\.projected=false.*data\.projected=true"),
    "centre off the Earth": (f"polyline\n{LINE}\n", {"centre": [39.9, 116.4]}, "longitude first"),
    "cut-off GeoJSON": (GEOJSON[:-40], {}, r"line \d+, cannot be read as JSON"),
    "no such property": (GEOJSON, {"label": "kind"}, r"data\.label.*no property 'kind'.*'trip_id'"),
    "polygons": (GEOJSON.replace("LineString", "Polygon"), {}, "cannot be read as lines, starting at .*feature 1"),
    "cut-off GPX": (GPX[:-40], {}, r"line \d+, cannot be read as GPX"),
    "entities": ('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx>&a;</gpx>', {}, "entity 'a'"),
    "other XML": ('<?xml version="1.0"?><svg/>', {}, "root <svg>.*GPX, KML or CSV"),
    "cut-off KML": (KML[:-40], {}, r"line \d+, cannot be read as KML"),
    "JSON with no names": ('[["a", 1, 2], ["a", 1, 3]]', {}, "row 1 is .*not a JSON object"),
    "JSON with a comment": ("// exported\n" + GEOJSON, {}, "line 1, cannot be read as JSON.*no comments"),
    "only markers": ('<gpx><wpt lat="1" lon="2"/></gpx>', {}, "holds no trips.*waypoints do not count"),
    "JSON with a bare row": ('[{"id": 1, "lon": 1, "lat": 2}, [1, 1, 2]]', {}, "row 2 is .*not a JSON object"),
    "no flag": ("id,on,lon,lat\n1,1,1,2\n1,busy,1,2\n", {"active": "on"}, "row 2, column 'on': 'busy'"),
    "never active": ("id,on,lon,lat\n1,0,1,2\n1,0,1,2.01\n", {"active": "on"}, r"data\.active=on is never true"),
    "a flag for lines": (f"on,polyline\n1,{LINE}\n", {"active": "on"}, r"data\.active needs .* one row per point"),
    "no such month": ("id,year,month,day,lon,lat\n1,2020,13,1,1,2\n", {}, "row 1, column 'year . month . day'"),
}


@pytest.mark.parametrize(("text", "keys", "message"), FILES.values(), ids=FILES)
def test_a_faulty_file(tmp_path, text, keys, message):
    (tmp_path / "trips").write_text(text)
    with pytest.raises(DMFAError, match="(?s)" + message):
        TripSource(str(tmp_path / "trips"), **keys).read()


@pytest.mark.parametrize(
    "keys",
    [
        *({"path": None}, {"centre": [1]}, {"centre": "Porto"}, {"centre": 3}, {"max_step": 0}, {"max_step": "5km"}),
        *({"swap": "yes"}, {"polyline": "a", "x": "b"}, {"decimal": "dot dot"}, {"label": ["a", "b"]}, {"time": True}),
        *({"split": "soon"}, {"split": 0}, {"split": "-5min"}, {"clean": "no"}, {"id": ["a", ["b"]]}, {"active": True}),
    ],
    ids=str,
)
def test_a_faulty_key(keys):
    with pytest.raises(DMFAError, match=rf"data\.{next(iter(keys))}"):
        TripSource(**{"path": "trips.csv"} | keys).fingerprint()


def test_a_damaged_line_among_good_ones_is_skipped_and_named(tmp_path):
    (tmp_path / "a.csv").write_text(f'id,polyline\n1,{LINE}\n2,"[[1,2],[1.0"\n3,{LINE}\n')
    found = read(TripSource(str(tmp_path / "a.csv")))
    assert found.skipped == [None, "unreadable", None]
    assert "a.csv, row 2, column 'polyline': '[[1,2],[1.0'" in found.notes


@pytest.mark.parametrize("text", [GEOJSON, GPX, KML], ids=["GeoJSON", "GPX", "KML"])
def test_the_limit_on_one_trip(tmp_path, monkeypatch, text):
    monkeypatch.setattr(limits, "MAX_LINE_BYTES", 100)
    monkeypatch.setattr("dmfa_lightning.datamodules.trips.text.BLOCK_BYTES", 50)
    (tmp_path / "trips").write_text(text)
    with pytest.raises(DMFAError, match="limit of 100 bytes"):
        read(TripSource(str(tmp_path / "trips")))


POINTS = "id,time,lon,lat\n" + "".join(",".join(map(str, row)) + "\n" for row in saving.point_rows(TRIPS))
POLYLINES = "id,polyline\n" + "".join(f'{name},"{line}"\n' for name, line in TRIPS.items())
RECORDS = json.dumps([dict(zip(["id", "time", "lon", "lat"], row, strict=True)) for row in saving.point_rows(TRIPS)])
WHOLE = {"polylines": POLYLINES, "points": POINTS, "JSON": RECORDS, "GeoJSON": GEOJSON, "GPX": GPX, "KML": KML}
edits = st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from([*'[]{}<>",:\n\0é', "", "1e999", "null", "nan"]))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("text", WHOLE.values(), ids=WHOLE)
@given(edits=st.lists(edits, min_size=1, max_size=3))
def test_a_damaged_file_is_read_or_refused_with_our_own_error(tmp_path_factory, text, edits):
    for where, length, insert in edits:
        start = int(where * len(text))
        text = text[:start] + insert + text[start + length :]
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_text(text, "utf-8")
    with suppress(DMFAError):
        found = read(TripSource(str(path)))
        assert (found.values == found.values).all(axis=1).tolist() == [not reason for reason in found.skipped]
