"""What a few known labels do for the other rows, on sets of the scoreboard."""

from typing import Any

import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.semi_supervised import LabelSpreading

from dmfa_lightning import DMFA
from experiments import peers
from experiments.scoreboard import set_files
from experiments.study import Study

KNOWN = 0.03
TUNED_ON = ["cyto_flowsom", "genes_yeoh", "scrna_baron", "scrna_worm", "table_satellite", "table_segment", "table_wdbc"]
OTHERS = [
    "genes_golub",
    "image_usps2000",
    "scrna_kang",
    "scrna_mixology",
    "table_pendigits",
    "table_vehicle",
    "table_yeast",
]


def run(study: Study) -> None:
    """The ARI of the other rows when a random 3% are known, against none known and against LabelSpreading."""
    fits = study.measure(scores, seed=study.seeds(1), name=["table_iris"] if study.quick else TUNED_ON + OTHERS)
    table = fits.drop(columns=["seed", "cpu_seconds"]).groupby("name", sort=False).mean()
    parts = {"tuned on": table.index.isin(TUNED_ON), "others": ~table.index.isin(TUNED_ON)}
    for name, is_in in parts.items():
        table.loc[f"mean, {name}"] = table.iloc[: len(is_in)][is_in].mean()
    study.table("ari", table)


def scores(study: Study, seed: int, name: str) -> dict[str, Any]:
    with np.load(set_files(study.data)[name]) as file:
        values, labels = file["X"].astype(np.float32), file["y"]
    known = np.where(np.random.default_rng([1, seed]).random(len(labels)) < KNOWN, labels, -1)
    number, scored = len(np.unique(labels[labels >= 0])), (labels >= 0) & (known < 0)
    prepared = peers.prepared(values, name.split("_")[0], "LabelSpreading", seed)
    found = {
        "none known": DMFA(random_state=seed).fit_predict(values),
        "3% known": DMFA(random_state=seed).fit_predict(values, known_labels=known),
        "told K": DMFA(n_clusters=number, random_state=seed).fit_predict(values),
        "told K, 3% known": DMFA(n_clusters=number, random_state=seed).fit_predict(values, known_labels=known),
        "LabelSpreading": LabelSpreading("knn", n_neighbors=15, alpha=0.9, max_iter=200)
        .fit(prepared, known)
        .transduction_,
    }
    return {method: adjusted_rand_score(labels[scored], each[scored]) for method, each in found.items()}
