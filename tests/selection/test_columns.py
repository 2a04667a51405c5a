"""No accident of one column's distribution decides who is whose neighbour."""

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale

from dmfa_lightning import DMFA
from dmfa_lightning.selection.grouping.columns import comparable


def made_comparable(values, standardize=None):
    return comparable(scale(values), values.mean(0), values.std(0), standardize)


def test_groups_are_found_among_amounts_with_long_tails():
    values, labels = load_wine(return_X_y=True)
    amounts = np.exp(1.5 * scale(values)) * 10.0 ** (np.arange(13) % 4)
    assert adjusted_rand_score(labels, DMFA(random_state=0).fit_predict(amounts)) > 0.6  # 0.05 if only standardised


def test_rare_flags_do_not_hide_the_groups():
    values, labels = load_breast_cancer(return_X_y=True)
    flags = np.random.default_rng(0).random((len(values), 10)) < 0.02
    assert adjusted_rand_score(labels, DMFA(random_state=0).fit_predict(np.c_[values, flags])) > 0.6


def test_rows_keep_their_order_in_every_column():
    random = np.random.default_rng(0)
    values = np.c_[random.lognormal(9, 2, 500), random.standard_cauchy(500), random.poisson(0.1, 500)]
    before, after = (np.argsort(each, axis=0, kind="stable") for each in (values, made_comparable(values)))
    np.testing.assert_array_equal(after, before)


@pytest.mark.parametrize("standardize", [None, False])
def test_columns_that_keep_their_scales_keep_their_tails(standardize):
    values = np.random.default_rng(0).exponential(size=(500, 4))
    np.testing.assert_allclose(scale(made_comparable(values, standardize)), scale(values), atol=1e-12)
