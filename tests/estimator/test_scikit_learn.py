import pickle

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from dmfa_lightning import DMFA


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks([DMFA(n_clusters=2, max_steps=10)])
def test_scikit_learns_own_checks(estimator, check, monkeypatch):
    monkeypatch.setattr("dmfa_lightning.selection.search.MOST_PASSES", 3)  # they fit over a hundred times
    check(estimator)


def test_a_grid_search_over_a_pipeline_finds_the_true_number(blobs):
    values, labels = blobs
    pipeline = make_pipeline(StandardScaler(), DMFA(random_state=0, tol=1e-3))
    search = GridSearchCV(pipeline, {"dmfa__arch": ["1x1", "3x1"]}, cv=KFold(2, shuffle=True, random_state=0))
    assert search.fit(values).best_params_ == {"dmfa__arch": "3x1"}
    assert adjusted_rand_score(labels, search.predict(values)) == 1


def test_a_pickle_scores_the_same(fitted, blobs):
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(fitted)).score_samples(blobs[0]), fitted.score_samples(blobs[0])
    )
