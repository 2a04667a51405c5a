import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

from dmfa_lightning import DMFA, DMFAError


def test_it_recovers_the_clusters_in_the_datas_units(fitted, blobs):
    values, labels = blobs
    assert adjusted_rand_score(labels, fitted.labels_) == 1
    assert (fitted.arch_, fitted.model_, fitted.n_clusters_, fitted.converged_) == ("3x2-2x1", "gaussian", 3, True)
    for cluster in range(3):
        rows = values[fitted.labels_ == cluster]
        np.testing.assert_allclose(fitted.means_[cluster], rows.mean(0), atol=0.3)
        assert np.abs(fitted.covariances_[cluster] - np.cov(rows.T)).max() < 0.25 * rows.var(0).max()
    assert [each.shape for each in fitted.loadings_std_] == [(3, 8, 2), (2, 2, 1)]


def test_the_flat_mixture_is_the_same_density(fitted, blobs):
    flat = fitted.flat_mixture()
    parts = zip(flat.weights, flat.means, flat.covariances, strict=True)
    joint = np.column_stack([np.log(w) + multivariate_normal(m, c).logpdf(blobs[0]) for w, m, c in parts])
    np.testing.assert_allclose(fitted.score_samples(blobs[0]), logsumexp(joint, 1), rtol=1e-9)
    np.testing.assert_array_equal(fitted.predict_path(blobs[0]), flat.paths[joint.argmax(1)])


@pytest.mark.parametrize("model", ["gaussian", "robust"])
def test_one_column_integrates_to_one_and_samples_follow_it(model):
    random = np.random.default_rng(0)
    values = np.r_[random.normal(1000, 20, 200), random.normal(1300, 50, 100)][:, None]
    estimator = DMFA(model=model, random_state=0).fit(values)
    grid = np.linspace(0, 2500, 25001)
    distribution = np.exp(estimator.score_samples(grid[:, None])).cumsum() * 0.1
    assert distribution[-1] == pytest.approx(1, abs=1e-4)
    drawn = np.sort(estimator.sample(20000)[0][:, 0])
    assert np.abs(np.searchsorted(drawn, grid) / len(drawn) - distribution).max() < 0.012  # Kolmogorov, at 1%


def test_arrays_tensors_and_frames_give_one_result_and_names_are_checked(fitted, blobs, tmp_path):
    frame = pd.DataFrame(blobs[0], columns=list("abcdefgh"))
    named = DMFA("3x2-2x1", random_state=0).fit(frame)
    assert named.elbo_ == fitted.elbo_
    np.testing.assert_array_equal(fitted.predict(torch.tensor(blobs[0], requires_grad=True)), fitted.labels_)
    named.save(tmp_path / "model.pt")
    loaded = DMFA.load(tmp_path / "model.pt")
    np.testing.assert_array_equal(loaded.predict_proba(frame), named.predict_proba(frame))
    assert (loaded.elbo_, loaded.arch_, loaded.n_clusters_) == (named.elbo_, named.arch_, 3)
    with pytest.raises(ValueError, match="feature names"):
        loaded.predict(frame[list("bacdefgh")])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@settings(max_examples=5, phases=[Phase.generate])
@given(st.lists(st.floats(-9, 9), min_size=8, max_size=8), st.floats(-1e4, 1e4))
def test_results_ignore_units_and_offsets_and_probabilities_sum_to_one(blobs, powers, offset):
    values, units = blobs[0], 10 ** np.array(powers)
    plain, changed = (DMFA("3x2", max_steps=5, random_state=0).fit(X) for X in (values, (values + offset) * units))
    probabilities = changed.predict_proba((values + offset) * units)
    np.testing.assert_allclose(probabilities.sum(1), 1)
    np.testing.assert_allclose(probabilities, plain.predict_proba(values), atol=1e-6)
    assert changed.elbo_ == pytest.approx(plain.elbo_, abs=1e-6)
    assert changed.score((values + offset) * units) + np.log(units).sum() == pytest.approx(
        plain.score(values), abs=1e-6
    )


def test_weights_count_as_repeats(blobs):
    values, weights = blobs[0], np.arange(300) % 4
    weighted = DMFA("3x1", random_state=0).fit(values, sample_weight=weights)
    repeated = DMFA("3x1", random_state=0).fit(values.repeat(weights, axis=0))
    assert weighted.elbo_ == pytest.approx(repeated.elbo_, abs=1e-9)
    np.testing.assert_allclose(weighted.means_, repeated.means_, atol=1e-8)


def test_partial_fit_approaches_a_fit_to_all_rows_also_after_loading(fitted, tmp_path):
    values, held_out = np.split(fitted.sample(5000)[0], [4000])
    streamed = DMFA("3x2", random_state=0).partial_fit(values[:80])
    first = streamed.score(held_out)
    streamed.save(tmp_path / "model.pt")
    streamed = DMFA.load(tmp_path / "model.pt")
    for chunk in np.array_split(values[80:], 20):
        streamed.partial_fit(chunk)
    whole = DMFA("3x2", random_state=0, tol=1e-4).fit(values).score(held_out)
    assert first + 0.2 < streamed.score(held_out) > whole - 0.1


def test_minibatches_reach_what_full_sweeps_do_and_repeat_with_the_seed(fitted):
    values = fitted.sample(3000)[0]
    first, again = (DMFA("3x2", batch_size=256, tol=1e-3, random_state=3).fit(values) for _ in range(2))
    assert first.elbo_ == again.elbo_
    assert first.elbo_ == pytest.approx(DMFA("3x2", tol=1e-4, random_state=3).fit(values).elbo_, abs=0.05)


def test_it_warns_with_advice_when_it_has_not_converged(blobs):
    with pytest.warns(ConvergenceWarning, match="after 2 steps. Raise max_steps"):
        assert not DMFA("3x1", max_steps=2).fit(blobs[0]).converged_


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"arch": "3by2"}, "not an architecture"),
        ({"arch": "3x8"}, "8 factors, which must be fewer than the data's 8"),
        ({"arch": "3x2-2x2"}, "layer 2 has 2 factors"),
        ({"arch": "3x0"}, "no factors"),
        ({"arch": "301x2"}, "only 300 usable"),
        ({"arch": "100x4-100x3-100x2"}, "1,000,000 paths.*limit is 100,000"),
        ({"arch": "3x2", "n_clusters": 4}, "Give one of the two"),
        ({"n_clusters": 0}, "whole number from 1"),
        ({"n_clusters": 301}, "more than the data's 300"),
        ({"model": "t"}, "model=t is unknown"),
        ({"inference": "em"}, "inference=em is unknown"),
        ({"max_steps": 0}, "max_steps=0"),
        ({"batch_size": 0.5}, "batch_size=0.5"),
    ],
)
def test_a_bad_argument_is_named(blobs, arguments, message):
    with pytest.raises(DMFAError, match=message):
        DMFA(**arguments).fit(blobs[0])


def test_sizes_past_the_limits_are_refused():
    with pytest.raises(DMFAError, match="100,001 columns, and the limit"):
        DMFA("1x1").fit(np.zeros((2, 100_001)))
    with pytest.raises(DMFAError, match="GiB for the posterior"):
        DMFA("2x999").fit(np.zeros((2, 1000)))


def test_it_is_silent_writes_nothing_and_needs_no_lightning(tmp_path):
    program = (
        "import sys, numpy, dmfa_lightning\n"
        "dmfa_lightning.DMFA(n_clusters=2).fit(numpy.random.default_rng(0).normal(size=(40, 3)))\n"
        "assert not {'pytorch_lightning', 'hydra', 'wandb'} & sys.modules.keys()"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr, list(tmp_path.iterdir())) == (0, "", "", [])
