"""The default goal: groups that a person would recognise, with nothing to tune."""

import numpy as np
import pytest
from sklearn.datasets import load_iris, make_blobs, make_circles, make_moons
from sklearn.metrics import adjusted_rand_score

from dmfa_lightning import DMFA

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def cigars(random):
    labels = np.arange(1000) % 2
    along, across = random.normal(0, 10, 1000), random.normal(0, 0.3, 1000) + 2 * labels
    return np.c_[along - across, along + across] / np.sqrt(2), labels


def blobs_and_a_coin(random):
    values, labels = make_blobs(900, 4, centers=3, random_state=0)
    return np.c_[values, random.integers(2, size=900)], labels


def blobs_and_dummies(random):
    values, labels = make_blobs(600, 4, centers=3, random_state=0)
    return np.c_[values, *(np.eye(levels)[random.integers(levels, size=600)] for levels in (2, 3))], labels


def tilted(values, labels, columns, random):
    """A flat shape in more columns, each with some noise."""
    plane = np.linalg.qr(random.normal(size=(columns, 2)))[0].T
    return values @ plane + random.normal(0, 0.04, (len(values), columns)), labels


GROUPED = {
    "circles in ten columns": lambda random: tilted(*make_circles(1000, factor=0.5, random_state=0), 10, random),
    "moons": lambda random: make_moons(1000, noise=0.05, random_state=0),
    "circles": lambda random: make_circles(1000, noise=0.05, factor=0.5, random_state=0),
    "cigars": cigars,
    "50 blobs": lambda random: make_blobs(5000, 20, centers=50, random_state=0),
    "40 small blobs": lambda random: make_blobs(400, 100, centers=40, random_state=0),
    "300 blobs": lambda random: make_blobs(4500, 20, centers=300, random_state=0),
    "a column of coin flips": blobs_and_a_coin,
    "dummy columns of two unrelated categories": blobs_and_dummies,
}
UNGROUPED = {
    "a correlated Gaussian": lambda random: random.normal(size=(1000, 5)) @ random.normal(size=(5, 5)),
    "a uniform square": lambda random: random.random((1000, 2)),
}


@pytest.mark.parametrize("case", GROUPED)
def test_the_number_of_groups_is_found(case):
    values, labels = GROUPED[case](np.random.default_rng(0))
    model = DMFA(random_state=0).fit(values)
    assert (model.goal_, model.n_clusters_) == ("clusters", len(set(labels)))
    assert adjusted_rand_score(labels, model.labels_) > 0.97


@pytest.mark.parametrize("case", UNGROUPED)
def test_rows_without_groups_are_one_cluster_and_it_says_so(case):
    with pytest.warns(UserWarning, match="All rows are in one cluster"):
        assert DMFA(random_state=0).fit(UNGROUPED[case](np.random.default_rng(0))).n_clusters_ == 1


def test_each_cluster_has_its_own_spread():
    random = np.random.default_rng(0)
    model = DMFA(random_state=0).fit(np.r_[random.normal(0, 0.5, 500), random.normal(8, 2, 500)][:, None])
    deviations = np.sqrt(model.covariances_[np.argsort(model.means_[:, 0]), 0, 0])
    np.testing.assert_allclose(deviations, [0.5, 2], rtol=0.15)


def test_iris_told_three():
    values, labels = load_iris(return_X_y=True)
    assert adjusted_rand_score(labels, DMFA(n_clusters=3, random_state=0).fit_predict(values)) >= 0.9


@pytest.mark.parametrize("change", ["gaps", "weights", "minibatches", "a fixed arch", "more rows"])
def test_training_does_not_undo_the_clusters(change):
    """Left free, the components of two moons would regroup."""
    random = np.random.default_rng(0)
    values, labels = tilted(*make_moons(1500, random_state=1), 4, random)
    arguments = {"minibatches": {"batch_size": 200}, "a fixed arch": {"arch": "14x1", "n_clusters": 2}}.get(change, {})
    model = DMFA(**arguments, random_state=0)
    if change == "gaps":
        values[random.random(values.shape) < 0.03] = np.nan
    if change == "more rows":
        model.fit(values[:1000]).partial_fit(values[1000:])
    else:
        model.fit(values, sample_weight=random.uniform(0.5, 3, 1500) if change == "weights" else None)
    assert model.n_clusters_ == 2
    assert adjusted_rand_score(labels, model.predict(values)) > 0.97


def test_fewer_clusters_than_asked_for_draw_a_warning():
    with pytest.warns(UserWarning, match="Only 2 of the 4 clusters asked for"):
        DMFA(n_clusters=4, random_state=0).fit(np.eye(5)[:2].repeat(30, axis=0))


def test_weights_that_sum_to_one_are_said_to_count_as_rows(blobs):
    with pytest.warns(UserWarning) as said:
        DMFA(random_state=0).fit(blobs[0], sample_weight=np.full(300, 1 / 300))
    assert "Weights count as rows" in str(said[0].message) and "Multiply the weights by 300" in str(said[0].message)


def test_a_sample_that_hides_clusters_draws_a_warning(monkeypatch):
    monkeypatch.setattr("dmfa_lightning.selection.chooser.GROUPING_ROWS", 280)
    with pytest.warns(UserWarning, match="found on a sample of 280 rows"):
        DMFA(random_state=0).fit(make_blobs(800, 20, centers=40, random_state=0)[0])


def test_a_density_that_takes_the_most_components_tried_draws_a_warning(monkeypatch):
    monkeypatch.setattr("dmfa_lightning.selection.candidates.MOST_CLUSTERS", 3)
    with pytest.warns(UserWarning, match="tries at most 3 components"):
        DMFA(goal="density", tol=1e-2, random_state=0).fit(make_blobs(300, 3, centers=8, random_state=0)[0])


@pytest.mark.parametrize(
    ("arguments", "goal"),
    [
        ({"arch": "3x1"}, "density"),
        ({"arch": "3x1", "n_clusters": 2}, "clusters"),
        ({"arch": "3x1", "goal": "clusters"}, "clusters"),
        ({"n_clusters": 3}, "clusters"),
    ],
    ids=str,
)
def test_the_goal_follows_what_was_given(blobs, arguments, goal):
    model = DMFA(**arguments, random_state=0).fit(blobs[0])
    assert (model.goal_, model.n_clusters_) == (goal, arguments.get("n_clusters", 3))
