import numpy as np
import pandas as pd
from sklearn.impute import KNNImputer
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale

from dmfa_lightning import DMFA
from experiments.trips import FOLDS, real_trips, split


def test_trips_score_143_nats_when_each_is_held_out_once(real_data):
    """Single folds range from 139 to 145. The half nat allows for another processor's rounding."""
    trips = real_trips(real_data / "porto" / "trips.csv")
    folds = [split(trips, fold) for fold in range(FOLDS)]
    scores = [DMFA("10x5-10x2", random_state=0).fit(fitting).score_samples(held_out) for fitting, held_out in folds]
    assert np.concatenate(scores).mean() >= 143 - 0.5


def test_wines_varieties_are_found_with_nothing_tuned(real_data):
    wine = pd.read_csv(real_data / "labelled" / "wine27.csv")
    labels = DMFA(n_clusters=3, random_state=0).fit_predict(wine.drop(columns="label"))
    assert adjusted_rand_score(wine["label"], labels) > 0.942


def test_imputation_beats_column_means_and_nearest_neighbours(real_data):
    values = scale(pd.read_csv(real_data / "labelled" / "vehicle.csv").drop(columns="label"))
    hidden = np.random.default_rng(0).random(values.shape) < 0.1
    gapped = np.where(hidden, np.nan, values)
    filled = DMFA("4x5", tol=1e-3, random_state=0).fit(gapped).impute(gapped)
    np.testing.assert_array_equal(filled[~hidden], values[~hidden])
    ours, neighbours = (
        np.square(each - values)[hidden].mean() for each in (filled, KNNImputer().fit_transform(gapped))
    )
    assert ours < neighbours < np.square(values[hidden]).mean()
