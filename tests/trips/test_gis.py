"""Files that declare a coordinate system give the same trips, whichever it is."""

import json
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import shapely

from dmfa_lightning.datamodules.trips import TripSource
from dmfa_lightning.support.errors import DMFAError
from tests.trips import saving
from tests.trips.reading import read

TRIPS = saving.some_trips()
MERCATOR = "EPSG:3857"


def mercator(point):
    return [6378137 * np.radians(point[0]), 6378137 * np.log(np.tan(np.radians(45 + point[1] / 2)))]


def layer(kind, crs, encode=lambda shape: shape.wkb):
    place = mercator if crs == MERCATOR else list
    if kind == "LineString":
        shapes = [shapely.LineString(list(map(place, line))) for line in TRIPS.values()]
        return pa.table({"trip_id": list(TRIPS), "geometry": list(map(encode, shapes))})
    ids, times, *places = zip(*saving.point_rows(TRIPS, jumbled=True), strict=True)
    shapes = [shapely.Point(place(point)) for point in zip(*places, strict=True)]
    return pa.table({"trip_id": ids, "time": times, "geometry": list(map(encode, shapes))})


def write_gis(path, kind="LineString", crs=MERCATOR, **options):
    pyogrio.write_arrow(layer(kind, crs), path, geometry_name="geometry", geometry_type=kind, crs=crs, **options)
    return str(path)


def write_geoparquet(path, table, **column):
    geo = {"primary_column": "geometry", "columns": {"geometry": column}}
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), path)
    return str(path)


@pytest.fixture
def check(tmp_path_factory):
    clean = read(TripSource(saving.polylines(tmp_path_factory.mktemp("clean") / "a.csv", TRIPS), centre=saving.PORTO))

    def check(path, **keys):
        found = read(TripSource(str(path), centre=saving.PORTO, **keys))
        np.testing.assert_allclose(found.values, clean.values, atol=0.01)
        assert found.ids == clean.ids

    return check


@pytest.mark.parametrize("crs", ["EPSG:4326", MERCATOR])
@pytest.mark.parametrize("kind", ["LineString", "Point"])
class TestEachForm:
    @pytest.mark.parametrize("name", ["a.gpkg", "a.shp"])
    def test_a_layer(self, tmp_path, check, name, kind, crs):
        check(write_gis(tmp_path / name, kind, crs))
        check(tmp_path)

    @pytest.mark.parametrize("native", [False, True], ids=["WKB", "GeoArrow"])
    def test_geoparquet(self, tmp_path, check, native, kind, crs):
        def geoarrow(shape):
            points = [{"x": x, "y": y} for x, y in shape.coords]
            return points[0] if kind == "Point" else [points[:2], points[2:]]

        table = layer(kind, crs, geoarrow) if native else layer(kind, crs)
        check(write_geoparquet(tmp_path / "a.parquet", table, crs=pyproj.CRS(crs).to_json_dict()))


def test_points_as_well_known_text(tmp_path, check):
    table = layer("Point", "EPSG:4326", lambda shape: shape.wkt)
    check(saving.write_rows(tmp_path / "a.csv", table.column_names, [row.values() for row in table.to_pylist()]))


def test_a_zipped_shapefile(tmp_path, check):
    write_gis(tmp_path / "a.shp")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for part in tmp_path.glob("a.*"):
            archive.write(part, f"roads/{part.name}")
    check(tmp_path / "all.zip")


def test_one_of_several_layers_is_chosen_as_advised(tmp_path, check):
    write_gis(tmp_path / "a.gpkg", layer="rides")
    path = write_gis(tmp_path / "a.gpkg", "Point", layer="fixes")
    with pytest.raises(DMFAError, match=r"(?s)'rides', 'fixes'.*data\.sheet=1"):
        TripSource(path).read()
    check(path, sheet=1)
    check(path, sheet="fixes")


@pytest.mark.parametrize("keys", [{"projected": True}, {"centre": mercator(saving.PORTO)}], ids=["projected", "centre"])
def test_the_files_own_plane_can_be_kept(tmp_path, keys):
    found = read(
        TripSource(write_geoparquet(tmp_path / "a.parquet", layer("LineString", MERCATOR), crs=MERCATOR), **keys)
    )
    assert found.recipe["projected"]
    np.testing.assert_allclose(found.recipe["centre"], mercator(saving.PORTO), atol=2000)


def test_a_shapefile_changes_with_the_files_beside_it(tmp_path):
    source = TripSource(write_gis(tmp_path / "a.shp"))
    before = source.fingerprint()
    (tmp_path / "a.prj").unlink()
    assert source.fingerprint() != before
    assert read(source).recipe["projected"]


def test_refusals(tmp_path, monkeypatch):
    unknown = write_geoparquet(tmp_path / "a.parquet", layer("LineString", MERCATOR), crs="EPSG:1")
    with pytest.raises(DMFAError, match=r"data\.projected=true"):
        TripSource(unknown).read()
    assert read(TripSource(unknown, projected=True)).skipped == [None] * 12
    path = write_gis(tmp_path / "a.shp")
    (tmp_path / "a.shx").unlink()
    with pytest.raises(DMFAError, match=r"a\.shp is damaged.*shx"):
        TripSource(path).read()
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(DMFAError, match=r"dmfa-lightning\[gis\]"):
        TripSource(path).read()


def test_the_name_of_a_line_is_its_id_as_in_geojson(tmp_path, check):
    table = layer("LineString", "EPSG:4326").rename_columns(["name", "geometry"])
    check(write_geoparquet(tmp_path / "a.parquet", table, encoding="WKB"))


def test_a_layer_of_other_shapes_is_refused_as_such(tmp_path):
    table = layer("LineString", "EPSG:4326", lambda shape: shape.envelope.wkb)
    with pytest.raises(DMFAError, match="no lines or single points in 'geometry'"):
        read(TripSource(write_geoparquet(tmp_path / "a.parquet", table, encoding="WKB")))


def test_a_mixed_folder_is_told_a_glob_for_its_commonest_files(tmp_path):
    (tmp_path / "rides").mkdir()
    (tmp_path / "activities.csv").write_text("a,b\n1,2\n")
    for name in "ab":
        (tmp_path / "rides" / f"{name}.gpx").write_text(saving.gpx(TRIPS))
    with pytest.raises(DMFAError, match="several kinds") as refusal:
        read(TripSource(str(tmp_path)))
    assert len(read(TripSource(str(refusal.value).split("'")[-2])).ids) == 2 * len(TRIPS)
