"""The driver's steps, from a state and on batches of a test's own making."""

import math

import torch

from dmfa_lightning.core.scaling import Scaling
from dmfa_lightning.fitting.progress import Progress
from dmfa_lightning.fitting.steps import Training
from dmfa_lightning.fitting.team import Team
from dmfa_lightning.selection.sample import Sample


def train(problem, state, batches, monitored):
    """A step for each batch, or fewer if the ELBO of the `monitored` rows converges."""
    one = torch.ones_like(problem.floor)
    unchanged = Scaling(0 * one, one, problem.floor, -math.inf * one, math.inf * one)
    sample = Sample(monitored.values.numpy(), monitored.weights.numpy(), unchanged, problem.rows, problem.total_weight)
    run = Training(problem, Progress(problem.model, state), sample, Team(), False, 10**9, False)
    for batch in batches:
        run.step(batch)
        if run.is_done:
            break
    return run.progress.state, run.progress.convergence
