import json

import numpy as np
import pytest
import shapely
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier

from dmfa_lightning.model.hierarchy import Hierarchy
from dmfa_lightning.model.tree import build_tree
from dmfa_lightning.report.coastlines import land_around
from dmfa_lightning.report.drawing import drawable
from dmfa_lightning.report.embedding import as_points, neighbour_plane, principal_plane
from dmfa_lightning.report.figures import FEWEST_ROWS
from dmfa_lightning.report.groups import FINEST_CUT, tree_groups
from dmfa_lightning.report.heatmaps import loading_heatmaps
from dmfa_lightning.report.means import expected_in_components, expected_on_paths, sample_means
from dmfa_lightning.report.palette import colour
from dmfa_lightning.report.picture import sample_picture
from dmfa_lightning.report.profiles import table_profiles
from dmfa_lightning.report.reading import read_run
from dmfa_lightning.report.routes import encode_polyline, map_lines
from dmfa_lightning.report.tables import confusion_table
from dmfa_lightning.report.trip_profiles import places, trip_profiles
from dmfa_lightning.report.wording import number
from tests.report.runs import AWKWARD_TEXTS, by_first_feature, by_k_means, finished_run, voyages


def test_a_trait_gives_the_clusters_mean_and_spread_and_the_others_mean(table_run):
    folder, values, _ = table_run
    run = read_run(folder)
    components, (whole, *profiles) = run.model.assign(values).component, table_profiles(run)
    assert not whole.traits and len(profiles) == 4
    for group, profile in zip(run.groups[1:], profiles, strict=True):
        inside = np.isin(components, group.components)
        here, elsewhere = values[inside].mean(0), values[~inside].mean(0)
        order = np.argsort(-np.abs(here - elsewhere) / values.std(0))[:5]
        assert [trait.feature for trait in profile.traits] == [AWKWARD_TEXTS[feature] for feature in order]
        expected = np.column_stack([here, values[inside].std(0), elsewhere, values.std(0)])[order]
        np.testing.assert_allclose([trait[1:] for trait in profile.traits], expected)


def test_expected_means_are_those_of_the_flat_mixture(table_run):
    model = read_run(table_run[0]).model
    flat = model.flat_mixture()
    np.testing.assert_allclose(expected_on_paths(model, flat.paths), flat.means)
    np.testing.assert_allclose(expected_in_components(model, flat.paths, 1e6 * flat.weights), model.means())


def test_a_group_with_few_of_its_rows_in_the_sample_takes_the_models_mean():
    values, groups = (
        np.array([[1.0, 2], [3, np.nan], [7, 7], [9, 9]]),
        [np.array(rows, int) for rows in ([0, 1], [2], [])],
    )
    means = sample_means(values, groups, sizes=[2, 500, 500], expected=np.full((3, 2), -1.0))
    assert means.tolist() == [[2, -1], [-1, -1], [-1, -1]]


def test_loadings_are_the_models_in_standard_deviations(table_run):
    folder, values, _ = table_run
    run = read_run(folder)
    first, second = loading_heatmaps(run)
    loadings = run.model.loadings()[0]
    np.testing.assert_allclose(first.values, loadings[0][first.numbers] / values.std(0)[:, None])
    np.testing.assert_allclose(second.values, loadings[1][second.numbers])


def test_the_plane_of_one_cluster_is_that_of_pca(tmp_path):
    random = np.random.default_rng(0)
    values = random.normal(size=(300, 3)) * [5, 3, 1] @ random.normal(size=(3, 40)) + random.normal(size=(300, 40))
    values *= np.geomspace(1, 1e6, 40)  # unlike columns, which are standardised
    run = read_run(finished_run(tmp_path, values, "1x2", by_first_feature(1), steps=0))
    expected = PCA(2).fit_transform(((values - values.mean(0)) / values.std(0))[run.sample.numbers])
    plane = principal_plane(as_points(run, 300))
    np.testing.assert_allclose(np.abs(np.corrcoef([plane.real, plane.imag], expected.T)[:2, 2:]), np.eye(2), atol=1e-3)


def test_the_picture_parts_digits_that_principal_components_mix(tmp_path):
    values, digits = load_digits(return_X_y=True)
    run = read_run(finished_run(tmp_path, values, "2x1", by_k_means(2), steps=0))
    points = as_points(run, len(values))
    mixed, parted = (
        cross_val_score(KNeighborsClassifier(), np.c_[plane.real, plane.imag], digits[run.sample.numbers]).mean()
        for plane in (principal_plane(points), neighbour_plane(points))
    )
    assert mixed < 0.7 and parted > 0.96


@pytest.mark.parametrize(("leaves", "reported"), [(1, 1), (9, 1), (9, 9), (60, 14), (80, 43), (FINEST_CUT + 30, 300)])
def test_the_groups_give_every_cut_and_a_split_changes_one_colour(leaves, reported):
    random = np.random.default_rng(0)
    sizes = random.integers(0, 50, leaves)
    hierarchy = Hierarchy(build_tree(sizes + 1, random.normal(size=(leaves, 3))), reported, reported)
    groups = tree_groups(hierarchy, sizes)
    for cut in range(1, min(leaves, FINEST_CUT) + 1):
        clusters = sorted((group for group in groups if group.is_in(cut)), key=lambda group: group.components[0])
        level = hierarchy.level(cut)
        assert [each.components.tolist() for each in clusters] == [
            np.flatnonzero(level == k).tolist() for k in range(cut)
        ]
        assert [each.size for each in clusters] == np.bincount(level, sizes).tolist()
        if cut > 1:
            larger, smaller = (group for group in groups if group.first == cut)
            assert larger.colour == groups[larger.parent].colour or reported >= max(cut, 21)
            assert larger.colour != smaller.colour or 20 < cut <= reported
        assert len({group.colour for group in clusters}) == cut or cut > (20 if reported <= 20 else 10)
    assert [group.colour for group in groups if group.is_in(reported)] == [colour(rank) for rank in range(reported)]


def test_a_cluster_of_several_components_has_the_mean_of_its_rows(grouped_run):
    folder, values, _ = grouped_run
    run = read_run(folder)
    clusters = run.model.assign(values).path[:, 0]
    np.testing.assert_allclose(run.cluster_means, [values[clusters == cluster].mean(0) for cluster in run.clusters])


def test_a_long_confusion_table_gathers_the_rest_and_loses_no_row(table_run):
    result = json.loads((table_run[0] / "result.json").read_text())
    counts = np.random.default_rng(0).integers(0, 9, (500, 3))
    result["confusion"] = {"labels": list(map(str, range(500))), "counts": counts.tolist()}
    table = confusion_table(read_run(table_run[0], result))
    assert table.labels[-1] == "476 other labels"
    assert table.counts.sum(0).tolist() == counts.sum(0)[table.clusters].tolist()
    assert table.counts[0].tolist() == counts[int(table.labels[0]), table.clusters].tolist()


def test_a_shared_confusion_table_names_no_rare_label(table_run):
    result = json.loads((table_run[0] / "result.json").read_text())
    result["confusion"] = {"labels": ["common", "rare"], "counts": [[9, 9, 9], [0, 1, 0]]}
    assert confusion_table(read_run(table_run[0], result), FEWEST_ROWS).labels == ["common", "1 other label"]


def test_geojson_holds_the_mean_of_each_groups_trips_as_longitude_and_latitude(trips_run):
    folder, values, _ = trips_run
    paths, backward = read_run(folder).model.assign(values).path, np.arange(240) < np.tile([0, 60, 240], 80)
    features = json.loads((folder / "routes.geojson").read_text())["features"]
    assert len(features) == len(np.unique(paths[:, 0])) + len(np.unique(paths, axis=0))
    for feature in features:
        path = json.loads(feature["properties"]["path"])
        own = values[(paths[:, : len(path)] == path).all(1)]
        assert (feature["properties"]["cluster"], feature["properties"]["trips"]) == (path[0], len(own))
        assert feature["properties"]["forward"] == pytest.approx(
            1 - backward[(paths[:, : len(path)] == path).all(1)].mean(), abs=1e-3
        )
        metres = (np.array(feature["geometry"]["coordinates"]) - [10, 60]) * [111_195 / 2, 111_195]
        np.testing.assert_allclose(metres, own.mean(0).reshape(50, 2), atol=5)


def test_trips_are_described_by_their_direction_and_length(trips_run):
    run = read_run(trips_run[0])
    profiles = [profile for group, profile in zip(run.groups, trip_profiles(run), strict=True) if group.is_in(3)]
    by_opposite = {round(profile.opposite, 2): profile for profile in profiles if not profile.start.endswith("SW")}
    assert {share: profile.end.split()[-1] for share, profile in by_opposite.items()} == {0: "E", 0.25: "N"}
    assert all(2800 < profile.lengths[1] < 3400 for profile in profiles)
    inbound = next(profile for profile in profiles if profile.start.endswith("SW"))  # all of them were reversed
    assert inbound.opposite == 0 and "further south" in inbound.traits


def test_an_axis_has_its_numbers_where_they_belong(tmp_path):
    values = np.linspace(-2, 13, 60)[:, None]
    ticks = sample_picture(read_run(finished_run(tmp_path, values, "2x0", by_first_feature(2), steps=0))).ticks[0]
    spacings = np.diff([place for place, _ in ticks]) / np.diff([float(text) for _, text in ticks])
    assert np.ptp(spacings) < 1


def test_voyages_are_measured_on_the_globe_and_none_is_drawn_across_the_maps_edge(tmp_path):
    # The second route straddles the meridian opposite the centre, where the model's plane is most stretched.
    values, recipe = voyages([140.0, 60.0], [130, 0, 150, 0], [-50, 0, -30, 0], [-30, 10, -50, 10])
    run = read_run(finished_run(tmp_path, values, "3x2", by_k_means(3), recipe=recipe, steps=0))
    profiles = [profile for group, profile in zip(run.groups, trip_profiles(run), strict=True) if group.is_in(3)]
    assert [profile.lengths[1] for profile in profiles] == pytest.approx([20 * 111_195] * 3, rel=0.03)
    assert sorted(profile.end[-1] for profile in profiles) == ["E", "W", "W"]
    assert all("°" in end for end in places(run, np.array([1e3, 1e6j])))  # though the first is near the centre
    assert np.ptp(map_lines(run, values[20:])[..., 0]) < 25


def test_land_lies_where_it_should_on_both_sides_of_the_180th_meridian():
    land = land_around(np.linspace([[140.0, 50]], [[215.0, 68]], 50, axis=1))
    shape = shapely.MultiPolygon([(rings[0], rings[1:]) for rings in land.polygons])
    siberia, on_the_meridian, alaska, on_a_border, bering_sea = [150, 65], [180, 67.5], [210, 65], [219, 65], [182, 57]
    assert shapely.contains_xy(shape, [siberia, on_the_meridian, alaska, on_a_border]).all()
    assert not shapely.contains_xy(shape, *bering_sea)


def test_a_city_has_no_coastline_even_if_a_few_trips_leave_it():
    lines = np.linspace(np.tile([-8.7, 41.1], (200, 1)), np.tile([-8.5, 41.2], (200, 1)), 50, axis=1)
    lines[0, 25:] = -9.1, 38.7
    assert land_around(lines) is None


def test_polylines_match_the_example_of_the_formats_specification():
    points = np.rint(np.array([[38.5, -120.2], [40.7, -120.95], [43.252, -126.453]]) * 1e5)
    assert encode_polyline(points) == "_p~iF~ps|U_ulLnnqC_mqNvxq`@"
    assert encode_polyline(np.zeros((0, 2))) == ""


@pytest.mark.parametrize(
    ("value", "spread", "text"),
    [(1234.567, 300, "1,235"), (1e9 + 0.25, 0.5, "1,000,000,000.25"), (3e-9, 1e-9, "3.00e\N{MINUS SIGN}09")],
)
def test_a_number_has_the_digits_that_its_spread_calls_for(value, spread, text):
    assert number(value, spread) == text


def test_a_png_escapes_only_what_its_font_lacks():
    assert drawable(["µ Ж $x$", "温\t"]) == ["µ Ж $x$", r"\u6e29\t"]
