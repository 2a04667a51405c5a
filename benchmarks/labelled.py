"""Our defaults beside Leiden and UMAP with HDBSCAN, each on all the rows of two large labelled sets.

`--labelled` is a folder that holds, at any depth, Fashion-MNIST's four files and the scoreboard's `cyto_himc.npz`.
"""

import gzip
import time
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from sklearn.cluster import HDBSCAN
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import NearestNeighbors

from benchmarks.bench import Bench, summary
from benchmarks.many_rows import best_f1
from dmfa_lightning import DMFA
from experiments import peers

THINNED_SHARE = 0.002
SMALLEST_CLUSTER = 50  # for HDBSCAN: under half of a thinned class


def images(bench: Bench) -> None:
    """All 70,000 images of Fashion-MNIST"""
    if not (folder := _folder(bench)):
        return
    values, labels = fashion(folder)
    lines = []
    for name, method in _methods(["DMFA", "Leiden"]).items():
        method(values[:3000], 0)  # which compiles
        scores, clusters, seconds = [], [], []
        for seed in range(bench.rounds):
            began = time.perf_counter()
            found = method(values, seed)
            seconds.append(time.perf_counter() - began)
            scores.append(adjusted_rand_score(labels, found))
            clusters.append(found.max() + 1)
        lines.append([name, summary(scores, ".3f"), summary(clusters, ".0f"), summary(seconds, ".0f")])
    bench.table(["", "ARI", "Clusters", "Seconds"], *lines)


def thinned(bench: Bench) -> None:
    """One class of real data, thinned to 0.2% of the rows"""
    if not (folder := _folder(bench)):
        return
    with np.load(next(folder.rglob("cyto_himc.npz"))) as file:
        sets = {"cyto_himc": (file["X"].astype(np.float32), file["y"]), "Fashion-MNIST": fashion(folder)}
    methods, lines = _methods(["DMFA", "Leiden", "UMAP, then HDBSCAN"]), []
    for name, (values, labels) in sets.items():
        for kind, label in _classes_to_thin(values, labels).items():
            own, others = np.flatnonzero(labels == label), np.flatnonzero(labels != label)
            left = np.random.default_rng(0).permutation(own)[: round(THINNED_SHARE * len(others))]
            kept = np.sort(np.r_[others, left])
            found = [method(values[kept], 0) for method in methods.values()]
            scores = [f"{best_f1(labels[kept] == label, each):.2f} of {each.max() + 1}" for each in found]
            lines.append([name, f"{label}, the {kind}", len(left), *scores])
    bench.table(["F1, and the clusters found", "Class", "Rows", *methods], *lines)


def _classes_to_thin(values: np.ndarray, labels: np.ndarray) -> dict[str, int]:
    """By how often a row's neighbours share its class, among the classes that have rows to lose."""
    drawn = np.random.default_rng(0).permutation(np.flatnonzero(labels >= 0))[:10_000]
    nearest = NearestNeighbors(n_neighbors=10).fit(peers.prepared(values[drawn], "", "", 0)).kneighbors()[1]
    own = labels[drawn]
    purity = (own[nearest] == own[:, None]).mean(1)
    large = [int(label) for label in np.unique(own) if (own == label).mean() > 2 * THINNED_SHARE]
    ranked = sorted(large, key=lambda label: -purity[own == label].mean())
    return {"most distinct": ranked[0], "median": ranked[len(ranked) // 2]}


def _methods(names: list[str]) -> dict[str, Callable[[np.ndarray, int], np.ndarray]]:
    def umap_hdbscan(values: np.ndarray, seed: int) -> np.ndarray:
        """Its noise counts as one more cluster."""
        reducer = import_module("umap").UMAP(n_components=5, min_dist=0, random_state=seed)
        embedding = reducer.fit_transform(peers.prepared(values, "", "", seed))
        return np.unique(HDBSCAN(min_cluster_size=SMALLEST_CLUSTER).fit_predict(embedding), return_inverse=True)[1]

    methods = {
        "DMFA": lambda values, seed: DMFA(random_state=seed).fit_predict(values),
        "Leiden": lambda values, seed: peers.leiden(peers.prepared(values, "", "", seed), seed),
        "UMAP, then HDBSCAN": umap_hdbscan,
    }
    return {name: methods[name] for name in names if find_spec(peers.PACKAGES.get(name, "sklearn"))}


def _folder(bench: Bench) -> Path | None:
    if not bench.labelled:
        bench.say("Left out, since --labelled names no folder of data.")
    return bench.labelled


def fashion(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    def read(kind: str, header: int) -> np.ndarray:
        files = (next(folder.rglob(f"{part}-{kind}-ubyte.gz")) for part in ("train", "t10k"))
        return np.concatenate(
            [np.frombuffer(gzip.decompress(file.read_bytes()), np.uint8, offset=header) for file in files]
        )

    return read("images-idx3", 16).reshape(-1, 28 * 28).astype(np.float32), read("labels-idx1", 8)
