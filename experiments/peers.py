"""The scoreboard's peers, each with its usual settings. Three need packages that this project does not install:

pip install igraph umap-learn evoc
"""

import random
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
from sklearn.cluster import HDBSCAN, AgglomerativeClustering, KMeans, SpectralClustering
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import NearestNeighbors, kneighbors_graph
from sklearn.preprocessing import scale

PACKAGES = {"Leiden": "igraph", "UMAP, then HDBSCAN": "umap", "EVoC": "evoc"}
QUADRATIC_ROWS, UMAP_ROWS = 8000, 20_000


def prepared(values: np.ndarray, family: str, method: str, seed: int) -> np.ndarray:
    """As an analyst would for a peer: tables are standardised, and wide data is cut to 50 principal components."""
    values = scale(values) if family == "table" else values
    if values.shape[1] <= 100 or (method, family) == ("EVoC", "text"):  # EVoC is meant for whole embeddings
        return values
    return PCA(min(50, len(values) - 1), random_state=seed).fit_transform(values)


def leiden(values: np.ndarray, seed: int) -> np.ndarray:
    random.seed(seed)  # igraph draws from Python's generator
    nearest = kneighbors_graph(values, 15)
    graph = import_module("igraph").Graph.Weighted_Adjacency(nearest + nearest.T, mode="upper")
    return np.array(graph.community_leiden("modularity", weights="weight", n_iterations=2).membership)


def umap_hdbscan(values: np.ndarray, seed: int) -> np.ndarray:
    def cluster(rows: np.ndarray) -> np.ndarray:
        embedding = import_module("umap").UMAP(n_components=5, min_dist=0, random_state=seed).fit_transform(rows)
        smallest = max(len(rows) // 500, min(len(rows) // 10, 10))
        return _without_noise(embedding, HDBSCAN(min_cluster_size=smallest).fit_predict(embedding))

    return _from_sample(cluster, values, UMAP_ROWS, seed)


def evoc(values: np.ndarray, seed: int) -> np.ndarray:
    model = import_module("evoc").EVoC(random_state=seed)
    return _without_noise(values, model.fit_predict(np.ascontiguousarray(values, np.float32)))


def mixture(values: np.ndarray, number: int, seed: int) -> np.ndarray:
    ridge = values.var(0).mean() / 1000
    return GaussianMixture(number, reg_covar=ridge, random_state=seed).fit_predict(values.astype(float))


def ward(values: np.ndarray, number: int, seed: int) -> np.ndarray:
    return _from_sample(AgglomerativeClustering(number).fit_predict, values, QUADRATIC_ROWS, seed)


def spectral(values: np.ndarray, number: int, seed: int) -> np.ndarray:
    model = SpectralClustering(number, affinity="nearest_neighbors", random_state=seed)
    return _from_sample(model.fit_predict, values, QUADRATIC_ROWS, seed)


FINDING: dict[str, Callable[[np.ndarray, int], np.ndarray]] = {
    "Leiden": leiden,
    "UMAP, then HDBSCAN": umap_hdbscan,
    "EVoC": evoc,
}
TOLD: dict[str, Callable[[np.ndarray, int, int], np.ndarray]] = {
    "k-means": lambda values, number, seed: KMeans(number, n_init=3, random_state=seed).fit_predict(values),
    "Gaussian mixture": mixture,
    "Ward": ward,
    "spectral": spectral,
}


def _from_sample(cluster: Callable[[np.ndarray], Any], values: np.ndarray, rows: int, seed: int) -> np.ndarray:
    labels, drawn = np.full(len(values), -1), np.random.default_rng(seed).permutation(len(values))[:rows]
    labels[drawn] = cluster(values[drawn])
    return _without_noise(values, labels)


def _without_noise(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A row that is labelled -1 joins its nearest labelled row."""
    loose = labels < 0
    if loose.all() or not loose.any():
        return labels
    nearest = NearestNeighbors(n_neighbors=1).fit(values[~loose]).kneighbors(values[loose], return_distance=False)
    labels[loose] = labels[~loose][nearest[:, 0]]
    return labels
