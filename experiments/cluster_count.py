"""Section 4 of the paper: an unknown number of clusters."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dmfa_lightning import DMFA
from dmfa_lightning.datamodules.scenarios import TABLES
from experiments import methods
from experiments.study import Study

TRUE_NUMBER = {"s1": 5, "s2": 10}
MEASURES = {"ami": "AMI", "ari": "ARI", "clusters": "clusters with rows"}
WAYS = {
    "default": ("default", "auto"),
    "clusters=overfitted": ("default", "overfitted"),
    "inference=paper": ("inference=paper", "overfitted"),
}


def run(study: Study) -> None:
    """How often each way finds the true number of clusters, and the scores from 2 to 16 components."""
    grid = {"replicate": study.seeds(10), "scenario": list(TRUE_NUMBER)}
    found = study.measure(number_found, **grid, way=list(WAYS))
    summary = found.groupby(["scenario", "way"], sort=False).agg(
        right=("right", "sum"), replicates=("right", "size"), found=("clusters", sorted), mean_ari=("ari", "mean")
    )
    study.table("numbers", summary)
    components = [2, 3] if study.quick else range(2, 17)
    curves = study.measure(from_components, **grid, inference=["structured", "paper"], components=components)
    study.table("curves", curves.pivot_table(["ari", "ami", "clusters"], "components", ["scenario", "inference"]))
    study.figure("curves", _curves(curves))


def number_found(study: Study, replicate: int, scenario: str, way: str) -> dict[str, Any]:
    values, labels, _ = TABLES[scenario](replicate)
    method, clusters = WAYS[way]
    model = methods.fit_ours(method, values, clusters, replicate, study.quick, **methods.unscaled(method))
    counts = {"clusters": model.n_clusters_, "right": model.n_clusters_ == len(np.unique(labels))}
    return counts | methods.agreement_with(labels, model.labels_)


def from_components(study: Study, replicate: int, scenario: str, inference: str, components: int) -> dict[str, Any]:
    values, labels, _ = TABLES[scenario](replicate)
    keys = {"structured": {"max_steps": 50}, "paper": methods.unscaled("inference=paper")}[inference]
    model = DMFA(f"{components}x3", inference=inference, concentration=0.5, random_state=replicate, **keys)
    found = model.set_params(max_steps=12 if study.quick else model.max_steps).fit_predict(values)
    return {"clusters": len(np.unique(found))} | methods.agreement_with(labels, found)


def _curves(curves: pd.DataFrame) -> Figure:
    figure = Figure((12, 5.5), layout="constrained")
    for row, (scenario, number) in zip(figure.subplots(2, 3, sharex=True), TRUE_NUMBER.items(), strict=True):
        for axes, measure in zip(row, MEASURES, strict=True):
            means = curves[curves["scenario"] == scenario].pivot_table(measure, "components", "inference")
            axes.plot(means, marker="o", markersize=3, label=[f"inference={name}" for name in means])
            axes.axvline(number, color="grey", linestyle="--", label="true number")
            axes.set(xlabel="components at the start", ylabel=f"{scenario.upper()}: mean {MEASURES[measure]}")
    figure.axes[0].legend(frameon=False)
    return figure
