"""Going on with a fitted model, on rows that it has not seen."""

from dataclasses import replace
from functools import partial

import torch

from dmfa_lightning.core.trees import map_tensors, to_device
from dmfa_lightning.datamodules.array import ArrayRows
from dmfa_lightning.fitting.final_pass import Output, Part, final_pass
from dmfa_lightning.fitting.team import Team
from dmfa_lightning.model.fitted import FittedModel
from dmfa_lightning.selection.known import Known


def continue_fit(
    fitted: FittedModel, data: ArrayRows, output: Output[Part], device: torch.device, known: Known | None
) -> FittedModel:
    """One pass over the new rows, after which the model stands for them and for all earlier rows."""
    problem = fitted.problem
    if known and problem.hold and data.weights[known.numbers].any():
        problem = replace(problem, hold=problem.hold._replace(known=known.groups(fitted.scaling)))
    problem, state = problem.to(device), to_device(fitted.state, device)
    for rows in data.once(problem.inference.batch_rows(data.manifest.rows, len(problem.floor))):
        added = float(rows.weights.sum())
        growth = 1 + added / problem.total_weight
        problem = replace(problem, rows=problem.rows + len(rows.values), total_weight=problem.total_weight + added)
        state = state._replace(averaged=map_tensors(partial(torch.mul, other=growth), state.averaged))
        # More than the batch's share of the rows, so that statistics from a worse posterior fade.
        state = problem.step(
            state, to_device(fitted.scaling.batch(*rows), device), size=(added / problem.total_weight) ** 0.6
        )
    return final_pass(replace(fitted, problem=problem, state=state), data, Team(), output)[0]
