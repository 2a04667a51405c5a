"""Clusters of several components, and the cuts of their tree."""

import numpy as np
import pytest
from scipy.cluster.hierarchy import fcluster, is_monotonic, is_valid_linkage
from sklearn.datasets import make_moons
from sklearn.metrics import adjusted_rand_score

from dmfa_lightning import DMFA, DMFAError

VALUES = make_moons(1000, noise=0.05, random_state=0)[0]


@pytest.fixture(scope="module", params=[{}, {"arch": "6x1", "tol": 1e-3}], ids=["clusters", "density"])
def model(request):
    return DMFA(**request.param, random_state=0).fit(VALUES)


def test_cuts_nest_keep_the_density_and_agree_with_scipy(model):
    components, coarser = len(model.component_cluster_), np.zeros(len(VALUES), int)
    assert components > 4 and is_valid_linkage(model.tree_) and is_monotonic(model.tree_)
    for clusters in range(1, components + 1):
        cut = model.cut(clusters)
        assert cut.n_clusters_ == len(set(zip(coarser, cut.labels_, strict=True))) == clusters
        assert adjusted_rand_score(fcluster(model.tree_, clusters, "maxclust"), cut.component_cluster_) == 1
        np.testing.assert_array_equal(cut.predict(VALUES), cut.labels_)
        np.testing.assert_array_equal(cut.score_samples(VALUES), model.score_samples(VALUES))
        coarser = cut.labels_
    np.testing.assert_array_equal(model.cut(model.n_clusters_).labels_, model.labels_)


def test_what_is_given_by_cluster_matches_rows_drawn_from_it(model):
    cut = model.cut(3)
    drawn, clusters = cut.sample(60_000)
    np.testing.assert_allclose(cut.weights_, np.bincount(clusters) / len(drawn), atol=0.01)
    np.testing.assert_allclose(cut.predict_proba(drawn).mean(0), cut.weights_, atol=0.01)
    for cluster in range(3):
        np.testing.assert_allclose(cut.means_[cluster], drawn[clusters == cluster].mean(0), atol=0.02)
        np.testing.assert_allclose(cut.covariances_[cluster], np.cov(drawn[clusters == cluster].T), atol=0.02)


def test_a_clusters_number_is_that_of_its_heaviest_component(model):
    weights, cluster_of = model.flat_mixture().weights, model.component_cluster_
    clusters = list(range(model.n_clusters_))
    assert [np.argmax(weights * (cluster_of == cluster)) for cluster in clusters] == clusters
    np.testing.assert_array_equal(cluster_of[model.predict_component(VALUES)], model.labels_)


def test_a_cut_survives_a_file_and_can_be_cut_again(model, tmp_path):
    model.cut(1).save(tmp_path / "model.pt")
    loaded = DMFA.load(tmp_path / "model.pt")
    assert loaded.n_clusters_ == 1
    np.testing.assert_array_equal(loaded.cut(4).predict(VALUES), model.cut(4).labels_)
    with pytest.raises(AttributeError, match="does not keep"):
        loaded.labels_  # noqa: B018


@pytest.mark.parametrize("clusters", [0, 1000, 2.5, "3"])
def test_a_cut_that_cannot_be_made_says_how_fine_one_can_go(model, clusters):
    with pytest.raises(DMFAError, match=f"from 1 to {len(model.component_cluster_)}, the number of its components"):
        model.cut(clusters)


def test_labels_are_a_plain_array_that_may_be_changed(model):
    own = model.cut(2)
    own.labels_[0] = -1
    assert own.labels_[0] == -1 and own.cut(2).labels_[0] >= 0
