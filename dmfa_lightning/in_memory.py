"""Fitting an array, with the steps of the LightningModule and none of its machinery."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from dmfa_lightning.core.inference import State
from dmfa_lightning.core.loop import train
from dmfa_lightning.core.scaling import Scaling
from dmfa_lightning.core.settings import BATCH_CELLS
from dmfa_lightning.core.statistics import Batch
from dmfa_lightning.core.trees import map_tensors
from dmfa_lightning.fitted import FittedModel
from dmfa_lightning.selection.chooser import Chooser
from dmfa_lightning.selection.ranking import Ranking
from dmfa_lightning.selection.request import Request
from dmfa_lightning.selection.sample import Sample, sample_size


@torch.inference_mode()  # small data is bound by the cost of calling torch, which this cuts
def fit_array(
    values: np.ndarray,
    weights: np.ndarray,
    request: Request,
    recipe: dict[str, Any],
    *,
    standardize: bool,
    max_steps: int,
    verbose: bool,
) -> tuple[FittedModel, Ranking | None]:
    """`weights` are all positive. The model's cluster sizes are left for the caller to count."""
    rows, features = values.shape
    request.check(features, rows)
    random = np.random.default_rng(request.seed)
    drawn = random.choice(rows, min(rows, sample_size(features)), replace=False)
    sample = Sample.of(values[drawn], weights[drawn], rows, float(weights.sum()), standardize=standardize)
    choice = Chooser(sample, request.seed).choose(request, show_progress=verbose)
    problem = sample.problem(choice.model, request.inference)

    def minibatches() -> Iterator[Batch]:
        for _ in range(max_steps):
            batch = random.choice(rows, problem.batch_rows, replace=False)
            yield sample.scaling.batch(values[batch], weights[batch])

    batches = repeat(sample.scaling.batch(values, weights), max_steps) if problem.uses_all_rows else minibatches()
    monitored = sample.batch(slice(problem.monitored_rows))
    with tqdm(batches, "Training", unit=" steps", total=np.inf, disable=not verbose) as bar:
        state, convergence = train(problem, State(choice.posterior), bar, monitored)
    fitted = FittedModel(problem, state, sample.scaling, recipe, np.nan, convergence.converged, [])
    return _with_elbo(fitted, values, weights), choice.ranking


def continue_fit(fitted: FittedModel, values: np.ndarray, weights: np.ndarray) -> FittedModel:
    """One pass over rows that the model has not seen, which then stands for them and for all earlier rows."""
    problem, state = fitted.problem, fitted.state
    for batch in _batches(fitted.scaling, values, weights, problem.inference.batch_rows(*values.shape)):
        added = float(batch.weights.sum())
        growth = 1 + added / problem.total_weight
        problem = replace(problem, rows=problem.rows + len(batch.values), total_weight=problem.total_weight + added)
        state = state._replace(averaged=map_tensors(torch.tensor(growth, dtype=torch.float64).mul, state.averaged))
        # More than the batch's share of the rows, so that statistics from a worse posterior fade.
        size = (added / problem.total_weight) ** 0.6
        state = problem.advance(state, problem.statistics(state.posterior, batch), size)
    return _with_elbo(replace(fitted, problem=problem, state=state), values, weights)


def block_rows(features: int) -> int:
    """How many rows are converted to float64 at a time."""
    return max(1, BATCH_CELLS // (4 * features))


def _batches(scaling: Scaling, values: np.ndarray, weights: np.ndarray, rows: int) -> Iterator[Batch]:
    for start in range(0, len(values), rows):
        yield scaling.batch(values[start : start + rows], weights[start : start + rows])


def _with_elbo(fitted: FittedModel, values: np.ndarray, weights: np.ndarray) -> FittedModel:
    problem, posterior = fitted.problem, fitted.state.posterior
    batches = _batches(fitted.scaling, values, weights, block_rows(values.shape[1]))
    bound = torch.stack([problem.bound(posterior, batch) for batch in batches]).sum()
    return replace(fitted, elbo=problem.elbo(posterior, bound / weights.sum()))
