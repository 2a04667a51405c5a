"""Dropping candidates early. All take the first steps of their short runs, their *heats*, and only some go on."""

import math

from dmfa_lightning.selection.ranking import Ranking
from dmfa_lightning.training.job import Job

FEWEST_CANDIDATES, FEWEST_STEPS = 5, 25  # below these, heats would save little, or say too little
FEWEST_SURVIVORS = 2


def heat_steps(jobs: list[Job]) -> int | None:
    """`None` if there are to be no heats."""
    settings, steps = jobs[0].settings, jobs[0].short_steps or 0
    if settings.sweep.halving != "auto":
        return math.ceil(steps / 5) if settings.sweep.halving else None
    # The paper's search is kept as published, and other rules or batches do not climb at the same pace.
    inference, *others = {job.settings.request.inference for job in jobs}
    is_papers = inference.is_paper or any(job.settings.config["arch"] == "grid" for job in jobs)
    if others or is_papers or len(jobs) < FEWEST_CANDIDATES or steps // 10 < FEWEST_STEPS:
        return None
    return steps // 10


def survivors(heats: list[Job], ranking: Ranking) -> Ranking:
    """The rows of the heats' ranking that go on."""
    if heats[0].settings.sweep.halving == "auto":
        elbos = [row["elbo"] for row in ranking if row["elbo"] is not None]
        count = sum(elbo >= elbos[0] - _clear_lead(len(heats[0].cache.manifest.features)) for elbo in elbos)
    else:
        count = math.ceil(len(heats) / 4)
    return ranking[: max(FEWEST_SURVIVORS, count)]


def _clear_lead(features: int) -> float:
    """In nats per row. It is as if every feature's noise were 5% smaller, with a nat more for a late split."""
    return 1 + features / 20
