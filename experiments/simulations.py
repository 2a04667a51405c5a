"""Section 4 of the paper: scenarios S1 and S2, with the true number of clusters."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dmfa_lightning.datamodules.scenarios import Labelled, cyclic_scenario, sparse_scenario
from experiments import methods
from experiments.study import Study

METHODS = ("default", "inference=paper", *methods.PEERS, methods.PAPERS_EM)
SCENARIOS: dict[str, Callable[[int], Labelled]] = {
    "S1": sparse_scenario,
    "S2": cyclic_scenario,
    "S2, sd 0.5": partial(cyclic_scenario, spread=0.5),
}
MEASURES = {"ari": "ARI", "ami": "AMI", "mr": "Misclassification rate"}


def run(study: Study) -> None:
    """Scenarios S1 and S2, 100 replicates: box plots, and S1's true and fitted covariances."""
    fits = study.measure(replicate_score, replicate=study.seeds(100), scenario=list(SCENARIOS), method=METHODS)
    scores = fits.groupby(["scenario", "method"], sort=False)[list(MEASURES)]
    study.table(
        "scores",
        scores.describe().loc[:, (slice(None), ["25%", "50%", "75%"])].sort_index(level=0, sort_remaining=False),
    )
    ari = fits.pivot_table("ari", ["scenario", "replicate"], "method")
    leads = ari.drop(columns="inference=paper").rsub(ari["inference=paper"], axis=0).groupby("scenario")
    study.table("lead_of_inference_paper", leads.agg(["mean", "sem"]).T.unstack())
    study.figure("boxplots", _boxplots(fits))
    study.figure("covariances", _covariances(study))


def replicate_score(study: Study, replicate: int, scenario: str, method: str) -> dict[str, Any]:
    values, labels, _ = SCENARIOS[scenario](replicate)
    return methods.score(method, values, labels, replicate, study.quick, **methods.unscaled(method))


def _boxplots(fits: pd.DataFrame) -> Figure:
    figure = Figure((10, 7.5), layout="constrained")
    for row, (scenario, own) in zip(
        figure.subplots(len(SCENARIOS), 3, sharey=True), fits.groupby("scenario"), strict=True
    ):
        for axes, (measure, title) in zip(row, MEASURES.items(), strict=True):
            scores = [own.loc[own["method"] == method, measure] for method in METHODS[::-1]]
            axes.boxplot(scores, orientation="horizontal", flierprops={"markersize": 2})
            axes.set_yticks(range(1, len(METHODS) + 1), METHODS[::-1])
            axes.set_title(f"{scenario}: {title}", loc="left", fontsize=10)
    return figure


def _covariances(study: Study) -> Figure:
    values, labels, true = sparse_scenario(0)
    rows = {"true": true, "empirical, from the labels": [np.cov(values[labels == k].T) for k in range(5)]}
    for method in METHODS[:2]:
        model = methods.fit_ours(method, values, 5, 0, study.quick, **methods.unscaled(method))
        rows[method] = model.covariances_[[np.bincount(model.labels_[labels == k]).argmax() for k in range(5)]]
    figure = Figure((10, 8), layout="constrained")
    grid = figure.subplots(len(rows), 5, subplot_kw={"xticks": [], "yticks": []})
    for row, (name, covariances) in zip(grid, rows.items(), strict=True):
        row[0].set_ylabel(name)
        for cluster, axes in enumerate(row):
            image = axes.imshow(np.asarray(covariances)[cluster], cmap="RdBu_r", vmin=-1, vmax=1)
            grid[0, cluster].set_title(f"cluster {cluster + 1}", fontsize=10)
    figure.colorbar(image, ax=grid, shrink=0.4, label="covariance", extend="both")
    return figure
