import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import adjusted_rand_score

from dmfa_lightning import DMFA, DMFAError
from dmfa_lightning.core.hold import fingerprints


def a_few(truth, names, each=3, unknown=-1):
    """The first rows of the true clusters that `names` gives a label."""
    known = np.full(len(truth), unknown, object)
    for cluster, name in names.items():
        known[np.flatnonzero(truth == cluster)[:each]] = name
    return known


@pytest.mark.parametrize(
    ("names", "arguments", "expected"),
    [
        ({0: 1, 2: 0}, {}, [1, 2, 0]),
        ({0: 40, 1: 7}, {"n_clusters": 3}, [40, 7, 41]),
        ({1: "T cell"}, {"arch": "5x2-2x1", "n_clusters": 3}, ["new 1", "T cell", "new 2"]),
        ({0: 0, 1: 1, 2: 0}, {}, [0, 1, 0]),
    ],
    ids=["numbers", "any numbers", "text", "one label on two groups"],
)
def test_labels_keep_their_meaning_and_other_groups_are_new(blobs, names, arguments, expected, tmp_path):
    values, truth = blobs[0][:290], blobs[1][:290]
    model = DMFA(**arguments, random_state=0).fit(values, known_labels=a_few(truth, names).tolist())
    assert model.labels_.tolist() == [expected[cluster] for cluster in truth]
    model.save(tmp_path / "model.pt")
    assert torch.load(tmp_path / "model.pt")["hold"]["known"] is None
    loaded = DMFA.load(tmp_path / "model.pt")
    by_component = loaded.component_cluster_[loaded.predict_component(values)]
    for labels in (loaded.predict(values), loaded.classes_[loaded.predict_proba(values).argmax(1)], by_component):
        np.testing.assert_array_equal(labels, model.labels_)
    assert set(loaded.predict(loaded.sample(5, cluster=expected[1])[0])) == {expected[1]}
    assert loaded.cut(1).classes_.tolist() == [0]


def test_a_few_labels_divide_what_has_no_gap():
    values = np.random.default_rng(0).uniform(-1, 1, (600, 2)) * [1, 1.2]
    truth = (values[:, 0] > 0).astype(int)
    model = DMFA(n_clusters=2, random_state=0).fit(values, known_labels=a_few(truth, {0: 0, 1: 1}, 15))
    assert (model.labels_ == truth).mean() > 0.9


@pytest.mark.parametrize("batch_size", [None, 100])
def test_a_known_row_trains_its_own_cluster_wherever_it_lies(blobs, batch_size):
    values, known = blobs[0].copy(), blobs[1].copy()
    known[:20], values[::7, 3] = 1, np.nan
    model = DMFA("3x1", batch_size=batch_size, random_state=0).fit(values, known_labels=known)
    np.testing.assert_array_equal(model.labels_, known)
    assert (model.predict(values[:20]) == 0).mean() > 0.5
    np.testing.assert_allclose(model.weights_, np.array([80, 120, 100]) / 300, atol=0.03 if batch_size else 0.003)
    np.testing.assert_allclose(model.means_[1, :3], values[known == 1, :3].mean(0), atol=0.35 if batch_size else 0.15)


def test_partial_fit_holds_later_chunks_too(blobs):
    values, truth = blobs
    model = DMFA("3x1", random_state=0).partial_fit(values, known_labels=pd.Series(a_few(truth, {0: 5}, 3, pd.NA)))
    model.partial_fit(values[100:200], known_labels=np.full(100, 5))
    assert set(model.labels_) == {5}
    assert model.weights_[0] > 0.5
    with pytest.raises(DMFAError, match="label 2 is not in classes_"):
        model.partial_fit(values, known_labels=np.full(300, 2))


def test_y_and_labels_that_are_all_unknown_change_nothing(blobs, fitted):
    model = DMFA("3x2-2x1", random_state=0).fit(blobs[0], np.arange(300) % 2, known_labels=np.full(300, -1))
    assert model.elbo_ == fitted.elbo_


@pytest.mark.parametrize("distance", [12, 200], ids=["near", "beyond the fences"])
def test_a_few_known_rows_that_no_sample_would_hold_keep_a_cluster(monkeypatch, distance):
    monkeypatch.setattr("dmfa_lightning.selection.chooser.GROUPING_ROWS", 400)
    monkeypatch.setattr("dmfa_lightning.fitting.driver.sample_size", lambda features: 500)
    values, truth = np.random.default_rng(0).normal(size=(40_000, 4)), np.arange(40_000) % 2 + 1
    truth[:20] = 0
    values[:, :2] += np.array([[0, distance], [0, 0], [9, 0]])[truth]
    model = DMFA(batch_size=1000, random_state=0).fit(values, known_labels=a_few(truth, {0: 0}, 5))
    assert model.labels_[:20].tolist() == model.predict(values[:20]).tolist() == [0] * 20
    assert adjusted_rand_score(truth, model.labels_) > 0.999
    np.testing.assert_allclose(model.means_[0], values[:20].mean(0), atol=1, rtol=0.05)


def test_rare_known_rows_off_the_main_axes_take_nothing_from_a_known_cluster():
    values, truth = np.random.default_rng(0).normal(size=(1200, 6)), np.r_[[0] * 4, np.arange(1196) % 2 + 1]
    values[:, :2] += np.array([[0, 12], [0, 0], [20, 0]])[truth]
    model = DMFA(standardize=False, random_state=0).fit(values, known_labels=a_few(truth, {0: 0, 1: 1, 2: 2}))
    np.testing.assert_array_equal(model.labels_, truth)


@pytest.mark.parametrize(
    ("arguments", "known", "message"),
    [
        ({}, [0, 1], r"shape \(2,\), but X has 4 rows"),
        ({}, [0, -2, 1, 1], "holds -2 in row 1"),
        ({}, [0, -1, 0.5, 1], "holds 0.5 in row 2"),
        ({}, [0, -1, "b", 1], "holds 'b' in row 2"),
        ({}, [0, 1, -1, -1], "label 1 have the same values as rows with another"),
        ({}, [0, -1, -1, 1], "No row with the known label 1 has both a value"),
        ({"n_clusters": 1}, [0, -1, 1, -1], "2 known labels, but n_clusters=1"),
        ({"arch": "1x1"}, [0, -1, 1, -1], "needs 2 components"),
        ({"goal": "density"}, [0, -1, 1, -1], "goal=density leaves every row free"),
    ],
)
def test_labels_that_cannot_be_used_are_named(arguments, known, message):
    with pytest.raises(DMFAError, match=message):
        DMFA(**arguments).fit([[1, 2], [1, 2], [3, 5], [np.nan, np.nan]], known_labels=known)


def test_rows_of_few_levels_have_distinct_fingerprints_and_equal_rows_one():
    levels = torch.tensor([-2, -1, 0, 1, 2, torch.nan], dtype=torch.float64)
    rows = torch.cartesian_prod(*[levels] * 6)
    assert len(fingerprints(rows).unique()) == len(rows)
    assert fingerprints(torch.tensor([[0.0, torch.nan]])) == fingerprints(-torch.tensor([[0.0, torch.nan]]))
