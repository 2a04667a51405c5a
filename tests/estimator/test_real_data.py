import numpy as np
import pandas as pd
from sklearn.impute import KNNImputer
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale

from dmfa_lightning import DMFA
from dmfa_lightning.datamodules.trips import PortoSource


def test_held_out_trips_score_143_nats(real_data):
    chunks = PortoSource(path=str(real_data / "porto" / "trips.csv")).read().chunks
    trips = scale(np.concatenate([chunk.values[chunk.usable()] for chunk in chunks]).astype(float))
    fitting, held_out = np.split(trips, [6000])  # in the file's order; docs/results.md has random splits
    assert DMFA("10x5-10x2", tol=1e-4, random_state=0).fit(fitting).score(held_out) >= 143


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
