import json

import numpy as np
import pytest
from sklearn.decomposition import PCA

from dmfa_lightning.report.drawing import drawable
from dmfa_lightning.report.figures import FEWEST_ROWS
from dmfa_lightning.report.heatmaps import loading_heatmaps
from dmfa_lightning.report.means import expected_in_clusters, expected_on_paths, group_means
from dmfa_lightning.report.plane import separating_plane
from dmfa_lightning.report.profiles import table_profiles
from dmfa_lightning.report.reading import read_run
from dmfa_lightning.report.routes import encode_polyline
from dmfa_lightning.report.tables import confusion_table
from dmfa_lightning.report.trip_profiles import trip_profiles
from dmfa_lightning.report.wording import number
from tests.report.runs import AWKWARD_TEXTS, by_first_feature, finished_run


def test_a_trait_gives_the_means_inside_and_outside_the_cluster(table_run):
    folder, values, _ = table_run
    run = read_run(folder)
    clusters = run.model.assign(values).path[:, 0]
    for profile in table_profiles(run):
        here, elsewhere = values[clusters == profile.cluster].mean(0), values[clusters != profile.cluster].mean(0)
        order = np.argsort(-np.abs(here - elsewhere) / values.std(0))[:5]
        assert [trait.feature for trait in profile.traits] == [AWKWARD_TEXTS[feature] for feature in order]
        expected = np.column_stack([here, elsewhere, values.std(0)])[order]
        np.testing.assert_allclose([trait[1:] for trait in profile.traits], expected)


def test_expected_means_are_those_of_the_flat_mixture(table_run):
    model = read_run(table_run[0]).model
    flat = model.flat_mixture()
    np.testing.assert_allclose(expected_on_paths(model, flat.paths), flat.means)
    np.testing.assert_allclose(expected_in_clusters(model, flat.paths, 1e6 * flat.weights), model.means())


def test_a_group_with_few_of_its_rows_in_the_sample_takes_the_models_mean():
    values, groups = np.array([[1.0, 2], [3, np.nan], [7, 7], [9, 9]]), np.array([0, 0, 1, -1])
    means = group_means(values, groups, sizes=np.array([2, 500, 500]), expected=np.full((3, 2), -1.0))
    assert means.tolist() == [[2, -1], [-1, -1], [-1, -1]]


def test_loadings_are_the_models_in_standard_deviations(table_run):
    folder, values, _ = table_run
    run = read_run(folder)
    first, second = loading_heatmaps(run)
    loadings = run.model.loadings()[0]
    np.testing.assert_allclose(first.values, loadings[0][first.components] / values.std(0)[:, None])
    np.testing.assert_allclose(second.values, loadings[1][second.components])


def test_the_plane_of_one_cluster_is_that_of_pca(tmp_path):
    random = np.random.default_rng(0)
    values = random.normal(size=(300, 3)) * [5, 3, 1] @ random.normal(size=(3, 40)) + random.normal(size=(300, 40))
    run = read_run(finished_run(tmp_path, values, "1x2", by_first_feature(1), steps=0))
    expected = PCA(2).fit_transform(((values - values.mean(0)) / values.std(0))[run.sample.numbers])
    np.testing.assert_allclose(np.abs(np.corrcoef(separating_plane(run).T, expected.T)[:2, 2:]), np.eye(2), atol=1e-3)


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
    paths = read_run(folder).model.assign(values).path
    features = json.loads((folder / "routes.geojson").read_text())["features"]
    assert len(features) == len(np.unique(paths[:, 0])) + len(np.unique(paths, axis=0))
    for feature in features:
        path = json.loads(feature["properties"]["path"])
        own = values[(paths[:, : len(path)] == path).all(1)]
        assert (feature["properties"]["cluster"], feature["properties"]["trips"]) == (path[0], len(own))
        metres = (np.array(feature["geometry"]["coordinates"]) - [10, 60]) * [111_195 / 2, 111_195]
        np.testing.assert_allclose(metres, own.mean(0).reshape(50, 2), atol=5)


def test_trips_are_described_by_their_direction_and_length(trips_run):
    profiles = trip_profiles(read_run(trips_run[0]))
    assert {profile.end.split()[-1] for profile in profiles} == {"E", "N", "SW"}
    assert all(2800 < profile.lengths[1] < 3400 for profile in profiles)
    assert "further south" in next(profile.traits for profile in profiles if profile.end.endswith("SW"))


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
