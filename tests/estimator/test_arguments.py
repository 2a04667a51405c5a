"""The priors, the tails and the device."""

from dataclasses import asdict

import numpy as np
import pytest
import torch
from sklearn.base import clone

from dmfa_lightning import DMFA, DMFAError
from dmfa_lightning.model.file import load_model

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
PRIORS = {"mean_variance": 3.0, "loading_scale": 0.5, "noise_scale": 1.5, "concentration": 2.0, "deep_concentration": 4}


@pytest.mark.parametrize(
    "arguments",
    [
        {"tail_degrees": np.float64(3), "shared_noise": np.False_, "tol": np.float64(0.1)},
        {"tail_degrees": None, "shared_noise": True, "goal": "density", "n_clusters": 3},
        {"tail_degrees": 30, "shared_noise": False, "arch": "3x2-2x1", "model": "robust"},
    ],
    ids=["clusters", "density", "fixed"],
)
def test_what_is_named_holds_through_a_search_and_a_file(blobs, arguments, tmp_path):
    DMFA(**arguments, **PRIORS, max_steps=2, random_state=0).fit(blobs[0][::3]).save(tmp_path / "model.pt")
    named = PRIORS | {name: arguments[name] for name in ("tail_degrees", "shared_noise")}
    assert asdict(load_model(tmp_path / "model.pt").problem.model) == named
    clone(DMFA.load(tmp_path / "model.pt")).set_params(max_steps=1).fit(blobs[0][::3]).save(tmp_path / "again.pt")
    assert asdict(load_model(tmp_path / "again.pt").problem.model) == named


def test_a_strong_prior_on_the_weights_evens_them_out(blobs):
    values = blobs[0][90:200]
    assert DMFA("2x1", random_state=0).fit(values).weights_.min() == pytest.approx(11 / 112, abs=0.01)
    assert DMFA("2x1", concentration=1000, random_state=0).fit(values).weights_.min() > 0.45


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tail_degrees": 0}, "^tail_degrees=0 must be a positive number or None"),
        ({"noise_scale": "wide"}, "^noise_scale=wide must be a positive number"),
        ({"tol": -1}, "^tol=-1 must be a number from 0 or None"),
        ({"n_clusters": 0}, "^n_clusters=0 must be"),
        ({"device": "gpu"}, "device='gpu' is not a device"),
        ({"device": "cuda:99"}, "device='cuda:99' cannot be used.*CUDA"),
        ({"device": "mps"}, "no float64"),
        ({"device": "meta"}, "device='meta' cannot be used"),
    ],
)
def test_one_that_cannot_be_used_is_named(blobs, arguments, message):
    with pytest.raises(DMFAError, match=message):
        DMFA(**arguments).fit(blobs[0])


def test_standardize_none_leaves_the_columns_unscaled_as_in_the_first_release(blobs):
    unset, off, on = (
        DMFA("3x1", standardize=each, max_steps=2, random_state=0).fit(100 * blobs[0][::5]).elbo_
        for each in (None, False, True)
    )
    assert unset == off != on


def test_a_device_changes_no_result(blobs):
    usual, other = (
        DMFA("3x1", max_steps=2, random_state=0, device=each).fit(blobs[0][::5])
        for each in (torch.device("cpu"), "auto")
    )
    assert other.elbo_ == pytest.approx(usual.elbo_, abs=1e-6)
