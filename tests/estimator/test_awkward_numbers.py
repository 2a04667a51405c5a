import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from dmfa_lightning import DMFA, DMFAError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:X has column")


def with_cell(values, value):
    changed = values.copy()
    changed[17, 2] = value
    return changed


def with_gaps(values, random):
    return np.where(random.random(values.shape) < 0.1, np.nan, values)


CHANGES = {
    "constant columns": lambda X, random: np.c_[X, np.full((len(X), 20), 0.1)],
    "copied columns": lambda X, random: np.c_[X, X[:, 0], 3 - 2 * X[:, 1], X[:, 0]],
    "copied noise": lambda X, random: np.c_[X, random.normal(size=(len(X), 1)).repeat(2, axis=1)],
    "binary columns": lambda X, random: np.c_[X, random.random((len(X), 3)) < [0.5, 0.2, 0.02]],
    "mostly zero columns": lambda X, random: np.c_[
        X, random.lognormal(size=(300, 3)) * (random.random((300, 3)) < 0.15)
    ],
    "an all-missing column": lambda X, random: np.c_[X, np.full(len(X), np.nan)],
    "float32 far from zero": lambda X, random: (X + 1e5).astype(np.float32),
    "scales from 1e-9 to 1e9": lambda X, random: X * np.logspace(-9, 9, 8),
    "scales near the ends of float64": lambda X, random: X * np.logspace(-200, 200, 8),
    "integers": lambda X, random: (X * 8).round().astype(np.int8),
    "an outlier": lambda X, random: with_cell(X, 60),
    "an extreme outlier": lambda X, random: with_cell(X, 1e12),
    "the largest float": lambda X, random: with_cell(X, 1e308),
    "an outlying row": lambda X, random: np.where(np.arange(len(X))[:, None] == 17, 1e6 * X, X),
    "gaps": with_gaps,
}


def assert_finite(model, values):
    results = model.elbo_, model.score_samples(values), model.predict_proba(values), model.transform(values)
    assert all(np.isfinite(result).all() for result in (*results, model.means_, model.impute(values)))


@pytest.mark.parametrize("arguments", [{"arch": "3x2"}, {"arch": "3x2", "model": "robust"}, {}], ids=str)
@pytest.mark.parametrize("change", CHANGES)
def test_awkward_columns_do_not_spoil_the_clusters(blobs, change, arguments):
    values, labels = blobs
    changed = CHANGES[change](values, np.random.default_rng(1))
    fitted = DMFA(**arguments, tol=1e-4, random_state=0).fit(changed)
    assert_finite(fitted, changed)
    assert adjusted_rand_score(labels, fitted.labels_) > 0.97


ROWS = {
    "mostly identical": lambda random: np.r_[np.ones((500, 5)), random.normal(size=(20, 5))],
    "fewer distinct than components": lambda random: random.normal(size=(2, 5)).repeat(30, axis=0),
    "all identical": lambda random: np.ones((30, 5)),
    "fewer than columns": lambda random: random.normal(size=(6, 200)),
    "one all missing": lambda random: np.r_[np.full((1, 5), np.nan), random.normal(size=(30, 5))],
}


WAYS = [
    {},
    {"n_clusters": 4},
    {"goal": "density"},
    {"arch": "4x2-2x1"},
    {"arch": "4x2-2x1", "n_clusters": 2},
    {"arch": "4x2", "inference": "paper"},
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("arguments", WAYS, ids=str)
@pytest.mark.parametrize("rows", ROWS)
def test_awkward_rows_fit_with_finite_results(rows, arguments, monkeypatch):
    monkeypatch.setattr("dmfa_lightning.selection.search.MOST_PASSES", 6)
    values = ROWS[rows](np.random.default_rng(0))
    assert_finite(DMFA(**arguments, max_steps=30, random_state=0).fit(values), values)


def test_a_row_with_nothing_observed_gets_the_prior(fitted):
    nothing = np.full((1, 8), np.nan)
    np.testing.assert_allclose(fitted.predict_proba(nothing)[0], fitted.weights_)
    assert fitted.score(nothing) == pytest.approx(0, abs=1e-9)


def test_infinity_is_refused_with_its_row_and_column(blobs):
    with pytest.raises(DMFAError, match="infinity in row 17, column 'c'"):
        DMFA("3x1").fit(pd.DataFrame(with_cell(blobs[0], -np.inf), columns=list("abcdefgh")))
