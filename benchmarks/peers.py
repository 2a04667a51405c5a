"""Rows per second of one training pass of other libraries, without their starts."""

import time
import warnings
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from sklearn.mixture import GaussianMixture

COMPONENTS = 100


def scikit_learn(values: np.ndarray, covariance: str) -> float:
    def fit(passes: int) -> None:
        options = {"covariance_type": covariance, "init_params": "random_from_data", "random_state": 0}
        GaussianMixture(COMPONENTS, max_iter=passes, tol=0, reg_covar=1e-3, **options).fit(values)

    return _by_difference(fit, len(values))


def torchgmm(values: np.ndarray) -> float:
    from torchgmm.bayes import GaussianMixture as TorchMixture

    def fit(passes: int) -> None:
        trainer = {"max_epochs": passes, "enable_progress_bar": False, "accelerator": "cpu"}
        options = {"covariance_type": "full", "init_strategy": "kmeans++", "covariance_regularization": 1e-3}
        TorchMixture(COMPONENTS, convergence_tolerance=0, trainer_params=trainer, **options).fit(
            values.astype("float32")
        )

    return _by_difference(fit, len(values))


def vamm(values: np.ndarray, components: int = COMPONENTS) -> float:
    from vamm import Gaussian

    def fit(passes: int) -> None:
        Gaussian(components, values.shape[1], "mfa", H=5).fit(values, limit=[1, passes], eps=0, rng=0)

    return _by_difference(fit, len(values), extra=6)


def is_installed(package: str) -> bool:
    return find_spec(package) is not None


def _by_difference(fit: Callable[[int], None], rows: int, extra: int = 2) -> float:
    seconds = []
    for passes in (1, 1, 1 + extra):  # the first only warms up
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            fit(passes)
        seconds.append(time.perf_counter() - began)
    return extra * rows / (seconds[2] - seconds[1])
