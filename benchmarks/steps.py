"""The parts of the benchmark that time single steps in this process, by processor time."""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from benchmarks.bench import Bench, summary
from dmfa_lightning import DMFA
from dmfa_lightning.core.density import Density
from dmfa_lightning.core.inference import Problem, State
from dmfa_lightning.core.settings import BATCH_ROWS
from dmfa_lightning.core.statistics import Batch

MISSING = 0.05


def gaps(bench: Bench) -> None:
    """The cost of rows with 5% of their values missing, against that of complete rows"""
    rows, lines = bench.rows(BATCH_ROWS), []
    for arch, model in (("10x5", "gaussian"), ("10x5", "robust"), ("10x5-10x2", "gaussian"), ("30x16", "robust")):
        problem, state, complete = _fit(rows, arch, model)
        is_missing = torch.from_numpy(np.random.default_rng(0).random(rows.shape) < MISSING)
        gapped, density = (
            Batch.of(complete.values.masked_fill(is_missing, torch.nan)),
            Density.of(state.posterior, problem.model),
        )
        ratios = [
            summary(_ratios(partial(work, gapped), partial(work, complete), bench.rounds), ".1f")
            for work in (partial(_step, problem, state), density.assign)
        ]
        lines.append((f"`{arch}`, {model}", *ratios))
    bench.table(("", "A step", "Assigning"), *lines)


def _fit(rows: np.ndarray, arch: str, model: str) -> tuple[Problem, State, Batch]:
    """A short fit, whose further steps are free to use any component, and the rows in its units."""
    with warnings.catch_warnings(action="ignore"):  # it need not converge
        fitted = DMFA(arch, model=model, max_steps=10, random_state=0).fit(rows)._fitted
    return replace(fitted.problem, hold=None), fitted.state, Batch.of(fitted.scaling.standardize(rows))


def _step(problem: Problem, state: State, batch: Batch) -> State:
    return problem.advance(state, problem.statistics(state.posterior, batch))


def _ratios(work: Callable[[], object], yardstick: Callable[[], object], rounds: int) -> list[float]:
    return [_seconds(work) / _seconds(yardstick) for _ in range(rounds)]


def _seconds(work: Callable[[], object]) -> float:
    """The least of three tries, since the first may compile."""
    seconds = []
    for _ in range(3):
        began = time.process_time()
        work()
        seconds.append(time.process_time() - began)
    return min(seconds)
