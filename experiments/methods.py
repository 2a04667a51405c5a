"""Our fits and the peers', each given the number of clusters and never the labels."""

from typing import Any

import numpy as np
from sklearn.cluster import AgglomerativeClustering, KMeans, SpectralClustering
from sklearn.metrics.cluster import contingency_matrix
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture
from sklearn.preprocessing import scale

from dmfa_lightning import DMFA
from dmfa_lightning.fitting.metrics import agreement

OURS: dict[str, dict[str, Any]] = {"default": {}, "inference=paper": {"inference": "paper"}}
PAPERS_EM = "EM mixture, full covariances"  # its rival in the simulations
PEERS = ("k-means", "Ward", "spectral", "EM mixture", "variational mixture")
WIDEST_FULL_COVARIANCE = 256


def fit_ours(method: str, values: np.ndarray, clusters: int | str, seed: int, quick: bool, **keys: Any) -> DMFA:
    model = DMFA(n_clusters=clusters, random_state=seed, **OURS[method], **keys)
    if quick:
        model.set_params(arch=f"{clusters if isinstance(clusters, int) else 4}x2", n_clusters="auto", max_steps=12)
    return model.fit(values)


def unscaled(method: str) -> dict[str, Any]:
    """The paper standardises the columns of its five sets, but not those of the simulations or of yeast."""
    return {"standardize": False} if method == "inference=paper" else {}


def score(method: str, values: np.ndarray, labels: np.ndarray, seed: int, quick: bool, **keys: Any) -> dict[str, Any]:
    """With the true number of clusters."""
    clusters = len(np.unique(labels))
    if method not in OURS:
        return agreement_with(labels, _peer(method, scale(values), clusters, seed))
    model = fit_ours(method, values, clusters, seed, quick, **keys)
    return agreement_with(labels, model.labels_) | {"arch": model.arch_, "elbo": model.elbo_}


def agreement_with(labels: np.ndarray, clusters: np.ndarray) -> dict[str, Any]:
    return agreement(contingency_matrix(labels, clusters))


def _peer(method: str, values: np.ndarray, clusters: int, seed: int) -> np.ndarray:
    forms = ["full", "tied", "diag", "spherical"][2 * (values.shape[1] > WIDEST_FULL_COVARIANCE) :]
    if method == "EM mixture":
        fits = [
            GaussianMixture(clusters, covariance_type=form, n_init=3, random_state=seed).fit(values) for form in forms
        ]
        return min(fits, key=lambda fit: fit.bic(values)).predict(values)
    return {
        "k-means": KMeans(clusters, n_init=10, random_state=seed),
        PAPERS_EM: GaussianMixture(clusters, n_init=3, random_state=seed),
        "Ward": AgglomerativeClustering(clusters),
        "spectral": SpectralClustering(clusters, affinity="nearest_neighbors", random_state=seed),
        "variational mixture": BayesianGaussianMixture(
            n_components=clusters, covariance_type=forms[0], n_init=3, random_state=seed
        ),
    }[method].fit_predict(values)
