"""Labelled sets beyond the paper's, with the true number of clusters."""

from collections.abc import Sequence
from typing import Any

from experiments import methods
from experiments.labelled_sets import HELD_OUT, TUNING
from experiments.study import Study


def run(study: Study) -> None:
    """Our default against the peers, on ten sets that were held out from the tuning."""
    _compare(study, list(HELD_OUT), ["default", *methods.PEERS], seeds=3)


def run_on_tuning_sets(study: Study) -> None:
    """The same on the twenty sets that the recipe was tuned on."""
    _compare(study, list(TUNING), ["default", *methods.PEERS], seeds=1)


def set_score(study: Study, seed: int, name: str, method: str) -> dict[str, Any]:
    return methods.score(method, *(HELD_OUT | TUNING)[name](), seed, study.quick)


def _compare(study: Study, sets: list[str], compared: Sequence[str], seeds: int) -> None:
    fits = study.measure(set_score, seed=study.seeds(seeds), name=sets[:1] if study.quick else sets, method=compared)
    table = fits.pivot_table("ari", "name", "method", aggfunc="median", sort=False)
    table.loc["mean"] = table.mean()
    study.table("ari", table)
    study.table("mean_ari_by_seed", fits.pivot_table("ari", "seed", "method", sort=False))
