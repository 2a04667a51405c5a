"""The parts of the benchmark that time single steps in this process, by processor time."""

import os
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
import torch

from benchmarks.bench import Bench, summary
from benchmarks.labelled import fashion
from dmfa_lightning import DMFA
from dmfa_lightning.core import compiled_rows
from dmfa_lightning.core.density import Density
from dmfa_lightning.core.settings import BATCH_ROWS
from dmfa_lightning.core.statistics import Batch
from dmfa_lightning.model.fitted import FittedModel
from experiments.trips import real_trips, split

MISSING = 0.05
COMPARED_STEPS = 10


def gaps(bench: Bench) -> None:
    """The cost of rows with 5% of their values missing, against that of complete rows"""
    rows, lines = bench.rows(BATCH_ROWS), []
    for arch, model in (("10x5", "gaussian"), ("10x5", "robust"), ("10x5-10x2", "gaussian"), ("30x16", "robust")):
        fitted = _fit(rows, arch, model)
        problem, state, complete = fitted.problem.released(), fitted.state, Batch.of(fitted.scaling.standardize(rows))
        is_missing = torch.from_numpy(np.random.default_rng(0).random(rows.shape) < MISSING)
        gapped, density = (
            Batch.of(complete.values.masked_fill(is_missing, torch.nan)),
            Density.of(state.posterior, problem.model),
        )
        ratios = [
            summary(_ratios(partial(work, gapped), partial(work, complete), bench.rounds), ".1f")
            for work in (partial(problem.step, state), density.assign)
        ]
        lines.append((f"`{arch}`, {model}", *ratios))
    bench.table(("", "A step", "Assigning"), *lines)


def screen(bench: Bench) -> None:
    """Training that rules components out, against training that scores them all, from the same start"""
    cases, lines = [], []
    if bench.real:
        trips = split(real_trips(bench.real), fold=0)
        cases += [("Real trips", *trips, "300x5", model) for model in ("gaussian", "robust")]
    if bench.labelled:
        small = fashion(bench.labelled)[0][:12_000].reshape(-1, 14, 2, 14, 2).mean((2, 4)).reshape(-1, 14 * 14)
        cases.append(("Fashion-MNIST at 14 x 14", small[:10_000], small[10_000:], "300x5", "gaussian"))
    for name, rows, held_out, arch, model in cases:
        start = _fit(rows, arch, model, goal="density", steps=1)
        _train_on(start, rows, held_out, steps=1)  # it may compile
        seconds, density = _train_on(start, rows, held_out, COMPARED_STEPS)
        with patch.object(compiled_rows, "FEWEST_SCREENED_COMPONENTS", np.inf):
            _train_on(start, rows, held_out, steps=1)
            full_seconds, full_density = _train_on(start, rows, held_out, COMPARED_STEPS)
        scores = f"{full_density:.4f}", f"{abs(density / full_density - 1):.0e}"
        lines.append((name, f"`{arch}`, {model}", f"{full_seconds / seconds:.1f}", *scores))
    bench.table(("", "Model", "Times as fast", "Held-out log density", "Relative difference"), *lines)


def dark_borders(bench: Bench) -> None:
    """A default fit of 1,440 images with dark borders, against the same fit with no fences for wild values"""
    if not bench.labelled:
        bench.say("Not run: it needs --labelled.")
        return
    images = (
        np.pad(fashion(bench.labelled)[0][:1440].reshape(-1, 28, 28), ((0, 0), (2, 2), (2, 2)))
        .reshape(1440, -1)
        .astype(float)
    )

    def fit() -> FittedModel:
        return DMFA(random_state=0).fit(images)._fitted

    wild, seconds = fit().scaling.is_wild(images).sum(), _seconds(fit, tries=1)
    with patch("dmfa_lightning.core.scaling.FENCE_SPANS", 1e100):
        ratio = seconds / _seconds(fit, tries=1)
    bench.table(("Wild values", "Seconds", "Times the fit without fences"), (wild, f"{seconds:.1f}", f"{ratio:.2f}"))


def final_pass(bench: Bench) -> None:
    """The cost of assignments with the ELBO, and of `transform`, against that of assignments alone"""
    rows, lines = bench.rows(BATCH_ROWS), []
    for arch in ("10x5-10x2", "30x16", "100x5"):
        fitted = _fit(rows, arch, "gaussian")
        assign, transform = partial(fitted.assign, rows), partial(fitted.factors, rows)
        once = partial(fitted.assign_and_bound, rows, np.ones(len(rows)), wild=False)
        works = once, partial(_score_twice, fitted, rows), transform, partial(_in_torch, transform)
        lines.append((f"`{arch}`", *(summary(_ratios(work, assign, bench.rounds), ".2f") for work in works)))
    bench.table(("", "With the ELBO", "The two apart", "`transform`", "`transform` in torch"), *lines)


def _fit(rows: np.ndarray, arch: str, model: str, goal: str = "clusters", steps: int = 10) -> FittedModel:
    with warnings.catch_warnings(action="ignore"):  # it need not converge
        return DMFA(arch, goal=goal, model=model, max_steps=steps, random_state=0).fit(rows)._fitted


def _train_on(start: FittedModel, rows: np.ndarray, held_out: np.ndarray, steps: int) -> tuple[float, float]:
    """The seconds that these steps take, and the mean log density after them."""
    state, batch, began = start.state, start.scaling.batch(rows), time.process_time()
    for _ in range(steps):
        state = start.problem.step(state, batch)
    return time.process_time() - began, replace(start, state=state).assign(held_out).log_density.mean()


def _score_twice(fitted: FittedModel, rows: np.ndarray) -> None:
    fitted.assign(rows)
    fitted.problem.released().bound(fitted.state.posterior, fitted.scaling.batch(rows, gaps=False))


def _in_torch(work: Callable[[], object]) -> None:
    with patch.dict(os.environ, NUMBA_DISABLE_JIT="1"):
        work()


def _ratios(work: Callable[[], object], yardstick: Callable[[], object], rounds: int) -> list[float]:
    return [_seconds(work) / _seconds(yardstick) for _ in range(rounds)]


def _seconds(work: Callable[[], object], tries: int = 3) -> float:
    """The least of the tries, since the first may compile."""
    seconds = []
    for _ in range(tries):
        began = time.process_time()
        work()
        seconds.append(time.process_time() - began)
    return min(seconds)
