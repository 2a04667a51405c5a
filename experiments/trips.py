"""Real Porto trips: the paper's architecture as a density, and the two step rules."""

from pathlib import Path
from typing import Any

import numpy as np
from sklearn.preprocessing import scale

from dmfa_lightning import DMFA
from dmfa_lightning.core.settings import MODELS, STEP_RULES, Inference
from dmfa_lightning.datamodules.trips import PortoSource
from dmfa_lightning.in_memory import fit_array
from dmfa_lightning.selection.request import Request
from experiments import paper_sets
from experiments.study import Study

ARCH, FITTED_TRIPS = "10x5-10x2", 6000


def run(study: Study) -> None:
    """The held-out density of 10x5-10x2 on 6,000 real trips, and the ELBO that each step rule reaches."""
    splits = study.measure(held_out_density, split=["file order", *study.seeds(7)])
    study.table("density", splits.set_index("split"))
    rules = study.measure(elbo_reached, seed=study.seeds(3), batch_size=[300, 1024], step_rule=STEP_RULES)
    study.table("step_rules", rules.pivot_table("elbo", ["batch_size", "seed"], "step_rule"))


def real_trips(path: Path, split: int | str) -> list[np.ndarray]:
    """Standardised, in two parts: to fit and to score."""
    chunks = PortoSource(path=str(path)).read().chunks
    trips = scale(np.concatenate([chunk.values[chunk.usable()] for chunk in chunks]).astype(float))
    return np.split(
        np.random.default_rng(split).permutation(trips) if isinstance(split, int) else trips, [FITTED_TRIPS]
    )


def held_out_density(study: Study, split: int | str) -> dict[str, Any]:
    fitting, held_out = real_trips(paper_sets.find(study.data, "trips", "porto"), split)
    model = DMFA("1x2", max_steps=5) if study.quick else DMFA(ARCH, random_state=0)
    return {"elbo": model.fit(fitting).elbo_, "held_out": model.score(held_out)}


def elbo_reached(study: Study, seed: int, batch_size: int, step_rule: str) -> dict[str, Any]:
    """After 600 steps from one start."""
    fitting, _ = real_trips(paper_sets.find(study.data, "trips", "porto"), seed)
    inference = Inference(step_rule=step_rule, batch_size=batch_size, tolerance=0)
    request = Request.of("1x2" if study.quick else ARCH, "auto", MODELS["gaussian"], False, inference, seed)
    steps = 5 if study.quick else 600
    fitted, _ = fit_array(fitting, np.ones(len(fitting)), request, {}, standardize=True, max_steps=steps, verbose=False)
    return {"elbo": fitted.elbo}
