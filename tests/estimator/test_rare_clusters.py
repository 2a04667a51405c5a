"""Clusters with too few rows for the sample are found, and outliers and tails are not taken for them."""

import re

import numpy as np
import pytest
from scipy.cluster.hierarchy import is_monotonic, is_valid_linkage
from sklearn.metrics import adjusted_rand_score

from dmfa_lightning import DMFA
from dmfa_lightning.fitting import driver
from dmfa_lightning.selection import chooser

ROWS, RARE_ROWS, LARGE = 60_000, 60, 3


@pytest.fixture(scope="module", autouse=True)
def small_samples():
    """A sample of 1,000 holds one row of each rare cluster, and a batch of 3,000 holds three."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver, "GROUPING_ROWS", 1000)
        patch.setattr(chooser, "GROUPING_ROWS", 1000)
        yield


def with_rare_rows(columns=10, rare=2, seed=0):
    random = np.random.default_rng(seed)
    labels = np.r_[random.integers(LARGE, size=ROWS), np.repeat(LARGE + np.arange(rare), RARE_ROWS)]
    centres = 5 * random.normal(size=(LARGE + rare, columns))
    return centres[labels] + random.normal(size=(len(labels), columns)), labels


def fitted(values, **arguments):
    return DMFA(random_state=0, batch_size=3000, **arguments).fit(values)


def assert_found(model, labels):
    assert model.n_clusters_ == labels.max() + 1
    found = model.labels_[: len(labels)]
    for rare in range(LARGE, labels.max() + 1):
        own = found == np.bincount(found[labels == rare]).argmax()
        assert 2 * (own & (labels == rare)).sum() / (own.sum() + RARE_ROWS) > 0.9


@pytest.fixture(scope="module")
def plain(small_samples):
    values, labels = with_rare_rows()
    return values, labels, fitted(values)


def test_they_are_found_with_their_own_weights_and_means(plain):
    values, labels, model = plain
    assert_found(model, labels)
    for rare in LARGE, LARGE + 1:
        cluster = model.labels_[labels == rare][0]
        assert model.weights_[cluster] == pytest.approx(RARE_ROWS / len(labels), rel=0.4)
        np.testing.assert_allclose(model.means_[cluster], values[labels == rare].mean(0), atol=0.4)
    assert model.component_cluster_[: model.n_clusters_].tolist() == list(range(model.n_clusters_))


def test_a_coarser_cut_gives_them_up_before_it_merges_large_clusters(plain):
    _, labels, model = plain
    assert is_valid_linkage(model.tree_) and is_monotonic(model.tree_)
    assert adjusted_rand_score(labels[:ROWS], model.cut(LARGE).labels_[:ROWS]) > 0.999


def test_the_report_draws_them(plain):
    model, page = plain[2], plain[2].report().html
    assert "some more of each rare cluster" in page
    dots = sorted(shape.count("M") for shape in re.findall(r'<path data-group="\d+" d="([^"]*)"', page))
    assert len(dots) == len(model.component_cluster_) and dots[0] >= 25


def test_a_given_number_gets_no_more(plain):
    assert fitted(plain[0], n_clusters=LARGE).n_clusters_ == LARGE


def test_behind_more_scattered_outliers_than_they_have_rows():
    values, labels = with_rare_rows(seed=1)
    outliers = np.random.default_rng(0).uniform(-20, 20, (200, values.shape[1]))
    assert_found(fitted(np.r_[values, outliers]), labels)


def test_with_gaps():
    values, labels = with_rare_rows(seed=2)
    values[np.random.default_rng(0).random(values.shape) < 0.02] = np.nan
    assert_found(fitted(values), labels)


def test_a_very_far_one_is_not_taken_for_wild_values_but_a_code_is():
    values, labels = with_rare_rows(rare=1, seed=3)
    values[labels == LARGE] += 1000
    values[:45, 0] = -9999
    model = fitted(values)
    assert model.n_clusters_ == LARGE + 1
    np.testing.assert_allclose(model.means_[-1], values[labels == LARGE].mean(0), atol=0.5)


@pytest.mark.parametrize("columns", [1, 2])
def test_heavy_tails_make_none(columns):
    random = np.random.default_rng(0)
    values = random.standard_t(3, (ROWS // 2, columns)) + 40 * random.integers(2, size=(ROWS // 2, 1))
    assert fitted(values).n_clusters_ == 2


@pytest.mark.filterwarnings("ignore:All rows are in one cluster")
@pytest.mark.parametrize("mean", [0, 3])
def test_the_repeated_rows_of_whole_numbers_make_none(mean):
    assert fitted(np.random.default_rng(0).poisson(mean, (ROWS // 2, 3)).astype(float)).n_clusters_ == 1
