import itertools
from contextlib import ExitStack

import numpy as np
import pytest
from sklearn.manifold import spectral_embedding
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import kneighbors_graph
from threadpoolctl import threadpool_info, threadpool_limits

from dmfa_lightning import DMFA, DMFAError
from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.datamodules.scenarios import cyclic_scenario, sparse_scenario
from dmfa_lightning.selection.blas import one_blas_thread
from dmfa_lightning.selection.candidates import paper_grid, pruned
from dmfa_lightning.selection.partitions import SET_ASIDE, Partitions, laplacian_eigenmap


def obeys_anderson_rubin(features, factors):
    return all(2 * after + 1 <= before for before, after in itertools.pairwise((features, *factors)))


def two_blobs(features, random, rows=200):
    labels = np.arange(rows) % 2
    return random.normal(size=(rows, features)) + 8 * labels[:, None], labels


def test_the_grid_is_every_two_and_three_layer_architecture_that_obeys_the_condition():
    every = itertools.chain(*(itertools.product(range(1, 27), repeat=layers) for layers in (2, 3)))
    grid = paper_grid(features=27, rows=178, clusters=3)
    assert sorted(each.factors for each in grid) == sorted(each for each in every if obeys_anderson_rubin(27, each))
    assert {each.components for each in grid} == {(3, 5), (3, 5, 5)}
    assert list(map(str, paper_grid(7, 384, "auto"))) == ["19x3-5x1"]
    with pytest.raises(DMFAError, match="over 10,000 candidates"):
        paper_grid(5000, 100, 3)


def test_pruning_drops_light_components_but_keeps_a_given_number_of_clusters():
    architecture, weights = Architecture.parse("3x4-4x1"), [[0.6, 0.395, 0.005], [0.009, 0.5, 0.481, 0.01]]
    assert str(pruned(architecture, weights, first_layer=False)) == "3x4-3x1"
    assert str(pruned(architecture, weights, first_layer=True)) == "2x4-3x1"


def test_no_start_gives_a_part_to_a_handful_of_outliers():
    values, labels = two_blobs(5, np.random.default_rng(0))
    outliers = np.array([[300.0] * 5, [301.0] * 5, [-400.0] * 5])
    starts = Partitions(np.r_[values, outliers], seed=0).into(2)
    assert all(np.bincount(parts[parts != SET_ASIDE]).min() >= 10 for parts in starts.values())
    assert (starts["k-means"][-3:] == SET_ASIDE).all()
    assert adjusted_rand_score(labels, starts["k-means"][:-3]) == 1


def test_clusters_hidden_behind_a_shared_factor_are_found():
    random, labels = np.random.default_rng(0), np.arange(300) % 2
    values = random.normal(0, 10, (300, 1)) + np.outer(labels, [1, -1] * 3) + random.normal(0, 0.2, (300, 6))
    assert adjusted_rand_score(labels, Partitions(values, 0).into(2)["k-means"]) < 0.1
    assert adjusted_rand_score(labels, DMFA("2x1", tol=1e-3, random_state=0).fit_predict(values)) == 1


def test_with_nothing_given_s1_has_five_clusters():
    values, labels, _ = sparse_scenario(0)
    model = DMFA(random_state=0).fit(values)
    assert model.n_clusters_ == 5
    assert adjusted_rand_score(labels, model.labels_) > 0.9


def test_the_density_of_s1_has_five_components_and_the_ranking_shows_why():
    values, labels, _ = sparse_scenario(0)
    model = DMFA(goal="density", random_state=0).fit(values)
    assert model.n_clusters_ == 5
    assert adjusted_rand_score(labels, model.labels_) > 0.9
    tried = [Architecture.parse(row["arch"]) for row in model.ranking_]
    assert all(obeys_anderson_rubin(30, each.factors) for each in tried)
    assert {each.components[0] for each, row in zip(tried, model.ranking_, strict=True) if "evidence" in row} >= {
        1,
        4,
        5,
        6,
    }
    elbos = [row["elbo"] for row in model.ranking_ if row["status"] == "ok"]
    assert elbos == sorted(elbos, reverse=True)
    assert model.ranking_[0]["arch"] == model.arch_


def test_the_search_climbs_to_many_factors():
    random = np.random.default_rng(0)
    values = random.normal(size=(400, 17)) @ random.normal(size=(17, 60)) + random.normal(0, 0.2, (400, 60))
    assert (
        Architecture.parse(DMFA(goal="density", n_clusters=1, tol=1e-2, random_state=0).fit(values).arch_).factors[0]
        == 18
    )


def test_the_search_adds_a_layer_where_factors_form_sub_clusters():
    random = np.random.default_rng(0)
    sub_clusters = np.arange(600) % 3
    factors = 6 * np.eye(3)[sub_clusters] + random.normal(0, 0.4, (600, 3))
    values = factors @ random.normal(size=(3, 10)) + random.normal(0, 0.3, (600, 10))
    model = DMFA(goal="density", n_clusters=1, tol=1e-3, random_state=0).fit(values)
    assert adjusted_rand_score(sub_clusters, model.predict_path(values)[:, 1]) > 0.7


@pytest.mark.parametrize("features", [1, 2])
@pytest.mark.parametrize("goal", ["clusters", "density"])
def test_one_or_two_columns_work(features, goal):
    values, labels = two_blobs(features, np.random.default_rng(0))
    assert adjusted_rand_score(labels, DMFA(goal=goal, tol=1e-3, random_state=0).fit_predict(values)) == 1


def test_the_overfitted_mixture_starts_from_the_root_of_the_rows_and_drops_components():
    values, _ = two_blobs(6, np.random.default_rng(0), rows=150)
    model = DMFA(n_clusters="overfitted", tol=1e-3, random_state=0).fit(values)
    assert any(row["status"] == "overfitted" and row["arch"].startswith("12x") for row in model.ranking_)
    assert model.n_clusters_ < 12


def test_the_papers_inference_searches_two_layers_and_finds_clear_clusters():
    values, labels = two_blobs(7, np.random.default_rng(0))
    model = DMFA(n_clusters=2, inference="paper", tol=1e-2, random_state=0).fit(values)
    assert (Architecture.parse(model.arch_).factors, model.model_) == ((3, 1), "gaussian")
    assert adjusted_rand_score(labels, model.labels_) == 1


@pytest.mark.parametrize("goal", ["clusters", "density"])
def test_the_search_leaves_the_robust_model_for_groups_that_differ_in_spread(goal):
    random, labels = np.random.default_rng(0), np.arange(200) % 2
    spreads = np.array([[1] * 4 + [0.1] * 4, [0.1] * 4 + [1] * 4])[labels]
    model = DMFA(goal=goal, n_clusters=2, tol=1e-3, random_state=0).fit(random.normal(size=(200, 8)) * spreads)
    assert model.model_ == "gaussian"
    assert adjusted_rand_score(labels, model.labels_) > 0.9


def test_a_narrow_win_of_the_noise_start_does_not_replace_groups():
    values, labels, _ = cyclic_scenario(1)
    assert (
        adjusted_rand_score(labels, DMFA("7x3", tol=1e-3, random_state=1).fit_predict(values)) > 0.3
    )  # 0.16 if it does


def test_the_eigenmap_is_scikit_learns_up_to_signs():
    graph = kneighbors_graph(np.random.default_rng(0).normal(size=(300, 4)), 10, include_self=True)
    graph = (graph + graph.T) / 2
    expected = spectral_embedding(graph, n_components=8, drop_first=False, random_state=0)
    found = laplacian_eigenmap(graph, 8, seed=0)
    np.testing.assert_allclose(found * np.sign((found * expected).sum(0)), expected, atol=1e-10)


def test_fits_that_overlap_leave_numpys_threads_as_they_were():
    def threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with threadpool_limits(2, "blas"), ExitStack() as first, ExitStack() as second:
        before = threads()
        first.enter_context(one_blas_thread())
        second.enter_context(one_blas_thread())
        first.close()
        assert threads() == {1}
        second.close()
        assert threads() == before != {1}


def test_very_many_parts_are_started_roughly_but_find_separate_blobs():
    centres = 10 * np.random.default_rng(0).normal(size=(250, 40))
    labels = np.arange(len(centres)).repeat(10)
    values = centres[labels] + np.random.default_rng(1).normal(size=(len(labels), 40))
    assert adjusted_rand_score(labels, DMFA("250x1", tol=1, random_state=0).fit(values).labels_) > 0.98
