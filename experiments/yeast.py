"""Section 5 of the paper: the yeast cell cycle, with the number of clusters left open."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments import methods, paper_sets
from experiments.cluster_count import WAYS
from experiments.study import Study


def run(study: Study) -> None:
    """Yeast from 19 components, and by our default, with each cluster's profile."""
    values, _ = paper_sets.load(study.data, "yeast")
    fits = study.measure(clusters_found, way=list(WAYS), seed=study.seeds(3))
    study.table("fits", fits.drop(columns="labels").set_index(["way", "seed"]))
    for _, fit in fits[fits["seed"] == 0].iterrows():
        study.figure(f"profiles_{fit['way'].split('=')[-1]}", _profiles(values, np.array(fit["labels"])))


def clusters_found(study: Study, way: str, seed: int) -> dict[str, Any]:
    values, phases = paper_sets.load(study.data, "yeast")
    method, clusters = WAYS[way]
    model = methods.fit_ours(method, values, clusters, seed, study.quick, **methods.unscaled(method))
    found = {"arch": model.arch_, "clusters": model.n_clusters_, "labels": model.labels_.tolist()}
    return found | methods.agreement_with(phases, model.labels_)


def _profiles(values: np.ndarray, labels: np.ndarray) -> Figure:
    clusters, times = np.unique(labels), np.arange(1, values.shape[1] + 1)
    rows = -(-len(clusters) // 4)
    figure = Figure((10, 0.5 + 1.8 * rows), layout="constrained")
    for place, cluster in enumerate(clusters, 1):
        genes = values[labels == cluster]
        axes = figure.add_subplot(rows, 4, place, ylim=(-4, 4), xticks=times[::4])
        axes.plot(times, genes.mean(0), linewidth=2)
        axes.plot(times, np.c_[genes.min(0), genes.max(0)], color="grey", linestyle=":")
        axes.set_title(f"cluster {cluster}, n = {len(genes)}", loc="left", fontsize=10)
    figure.supxlabel("time point", fontsize=10)
    figure.supylabel("expression: mean and range", fontsize=10)
    return figure
