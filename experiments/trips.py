"""Real Porto trips: our routes against k-means, the paper's architecture as a density, and the two step rules."""

from pathlib import Path
from typing import Any

import numpy as np
from sklearn.cluster import KMeans
from sklearn.preprocessing import scale

from dmfa_lightning import DMFA
from dmfa_lightning.core.settings import MAX_STEPS, STEP_RULES, Inference, StepRule
from dmfa_lightning.datamodules.array import ArrayRows
from dmfa_lightning.datamodules.trips import PortoSource
from dmfa_lightning.fitting import driver
from dmfa_lightning.fitting.assignments import Components
from dmfa_lightning.fitting.runner import Runner
from dmfa_lightning.selection.grouping.routes import route_distance
from dmfa_lightning.selection.request import Request
from experiments import paper_sets
from experiments.study import Study

ARCH, FOLDS = "10x5-10x2", 5
ROUTES: dict[str, dict[str, Any]] = {
    "defaults": {},
    **{f"clusters={number}": {"clusters": number} for number in (5, 10, 30)},
    **{f"arch={arch}": {"arch": arch} for arch in (ARCH, "10x3-3x1")},
    f"arch={ARCH} goal=density": {"arch": ARCH, "goal": "density"},
}


def run(study: Study) -> None:
    """Routes against k-means, the held-out density of 10x5-10x2, and the ELBO that each step rule reaches."""
    fits = study.measure(route_distances, seed=study.seeds(3), keys=list(ROUTES)[1:2] if study.quick else list(ROUTES))
    study.table("routes", fits.drop(columns="seed").groupby("keys", sort=False).mean())
    folds = study.measure(held_out_density, fold=range(1 if study.quick else FOLDS)).set_index("fold")
    folds.loc["mean"] = folds.mean()
    study.table("density", folds)
    rules = study.measure(elbo_reached, seed=study.seeds(3), batch_size=[300, 1024], step_rule=STEP_RULES)
    study.table("step_rules", rules.pivot_table("elbo", ["batch_size", "seed"], "step_rule"))


def real_trips(path: Path) -> np.ndarray:
    chunks = PortoSource(path=str(path)).read().chunks
    return np.concatenate([chunk.values[chunk.usable()] for chunk in chunks]).astype(float)


def split(trips: np.ndarray, fold: int) -> tuple[np.ndarray, np.ndarray]:
    """Standardised trips to fit and to score. A few trips sway any one split, so each is held out in one fold."""
    trips, is_held_out = scale(trips), np.arange(len(trips)) % FOLDS == fold
    return trips[~is_held_out], trips[is_held_out]


def route_distances(study: Study, seed: int, keys: str) -> dict[str, Any]:
    """For clusters and for paths: their number, the distance in metres, and its ratio to that of k-means."""
    trips = _trips(study)[: 300 if study.quick else None]
    request = Request.of(**ROUTES[keys], of_trips=True, seed=seed)
    data = ArrayRows(trips, np.ones(len(trips)), {"kind": "trips"})
    paths = driver.fit(data, request, Runner(MAX_STEPS), Components()).model.assign(trips).path
    result: dict[str, Any] = {}
    for level, groups in (("clusters", paths[:, 0]), ("paths", paths)):
        number, metres = len(np.unique(groups, axis=0)), route_distance(trips, groups)
        theirs = route_distance(trips, KMeans(number, n_init=3, random_state=seed).fit_predict(trips))
        result |= {level: number, f"{level}: metres": metres, f"{level}: times k-means": metres / theirs}
    return result


def held_out_density(study: Study, fold: int) -> dict[str, Any]:
    fitting, held_out = split(_trips(study), fold)
    model = DMFA("1x2", max_steps=5) if study.quick else DMFA(ARCH, random_state=0)
    return {"elbo": model.fit(fitting).elbo_, "held_out": model.score(held_out)}


def elbo_reached(study: Study, seed: int, batch_size: int, step_rule: StepRule) -> dict[str, Any]:
    """After 600 steps from one start."""
    fitting, _ = split(_trips(study), seed % FOLDS)
    inference = Inference(step_rule=step_rule, batch_size=batch_size, tolerance=0)
    request = Request.of(arch="1x2" if study.quick else ARCH, inference=inference, seed=seed)
    data, runner = ArrayRows(fitting, np.ones(len(fitting)), {}), Runner(max_steps=5 if study.quick else 600)
    return {"elbo": driver.fit(data, request, runner, Components()).model.elbo}


def _trips(study: Study) -> np.ndarray:
    return real_trips(paper_sets.find(study.data, "trips", "porto"))
