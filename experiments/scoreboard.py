"""The defaults against the usual ways to cluster, on labelled sets of six families.

`--data` holds a file `FAMILY_NAME.npz` for each set, with the rows in `X` and the labels in `y` (-1 where unknown).
"""

import time
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from dmfa_lightning import DMFA, DMFAError
from experiments import peers
from experiments.study import Study

FAMILIES = ("cyto", "genes", "image", "scrna", "table", "text")
OURS = "DMFA"
# A third of the sets, which served only to check the recipe.
SET_ASIDE = {
    *("cyto_hipc", "genes_bhattacharjee", "genes_golub", "genes_pomeroy", "image_usps2000", "scrna_mixology"),
    *("table_ais", "table_letter", "table_pendigits", "table_shuttle", "table_vehicle", "table_yeast"),
}


def run(study: Study) -> None:
    """Finding the number of clusters, and told it, against Leiden, UMAP with HDBSCAN, k-means and others."""
    sets = ["table_iris"] if study.quick else list(set_files(study.data))
    for task, is_told, rivals in (("finding", False, peers.FINDING), ("told", True, peers.TOLD)):
        present = [name for name in rivals if find_spec(peers.PACKAGES.get(name, "sklearn"))]
        for name in rivals.keys() - present:
            print(f"{name} is left out, since the package {peers.PACKAGES[name]} is not installed.")
        ours = study.measure(set_score, seed=study.seeds(3), name=sets, method=[OURS], is_told=[is_told])
        others = study.measure(set_score, seed=[0], name=sets, method=present, is_told=[is_told])
        fits = pd.concat([ours, others], ignore_index=True)
        study.table(f"{task}_by_set", fits.pivot_table("ari", "name", "method", sort=False))
        study.table(task, _summary(fits))


def set_score(study: Study, seed: int, name: str, method: str, is_told: bool) -> dict[str, Any]:
    with np.load(set_files(study.data)[name]) as file:
        values, labels = file["X"].astype(np.float32), file["y"]
    known = labels >= 0
    number = len(np.unique(labels[known])) if is_told else None
    if not study.quick:
        _warm_up(method, is_told)
    began = time.process_time()
    found = _clusters(method, values, name.split("_")[0], number, seed)
    seconds = time.process_time() - began
    return {"ari": adjusted_rand_score(labels[known], found[known]), "found": len(set(found)), "seconds": seconds}


def _clusters(method: str, values: np.ndarray, family: str, number: int | None, seed: int) -> np.ndarray:
    if method == OURS:
        return DMFA(n_clusters=number or "auto", random_state=seed).fit_predict(values)
    prepared = peers.prepared(values, family, method, seed)
    return peers.TOLD[method](prepared, number, seed) if number else peers.FINDING[method](prepared, seed)


@cache
def _warm_up(method: str, is_told: bool) -> None:
    """Several methods compile their loops on first use, which would count against the first set."""
    values, _ = make_blobs(4200, 20, random_state=0)  # UMAP searches in another way from 4,096 rows
    _clusters(method, values.astype(np.float32), "table", 3 if is_told else None, seed=0)


def set_files(folder: Path) -> dict[str, Path]:
    files = {path.stem: path for family in FAMILIES for path in sorted(folder.rglob(f"{family}_*.npz"))}
    if not files:
        raise DMFAError(f"There is no set under --data {folder}. {__doc__}")
    return files


def _summary(fits: pd.DataFrame) -> pd.DataFrame:
    """The score is the mean ARI within each family, and then over the families."""

    def by_family(some: pd.DataFrame) -> pd.DataFrame:
        return some.pivot_table("ari", "method", some["name"].str.split("_").str[0], sort=False)

    is_aside = fits["name"].isin(SET_ASIDE)
    parts = {"score": fits, "tuned on": fits[~is_aside], "set aside": fits[is_aside]}
    scores = {name: by_family(part).mean(axis=1) for name, part in parts.items() if len(part)}
    seconds = fits.groupby(["method", "seed"])["seconds"].sum().groupby("method").mean()
    return by_family(fits).assign(**scores, seconds=seconds)
