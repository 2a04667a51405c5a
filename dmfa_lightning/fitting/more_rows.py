"""Going on with a fitted model, on rows that it has not seen."""

from dataclasses import replace

import torch

from dmfa_lightning.core.trees import map_tensors
from dmfa_lightning.datamodules.array import ArrayRows
from dmfa_lightning.fitting.final_pass import Output, Part, final_pass
from dmfa_lightning.fitting.team import Team
from dmfa_lightning.model.fitted import FittedModel


def continue_fit(fitted: FittedModel, data: ArrayRows, output: Output[Part]) -> FittedModel:
    """One pass over the new rows, after which the model stands for them and for all earlier rows."""
    problem, state = fitted.problem, fitted.state
    for rows in data.once(problem.inference.batch_rows(data.manifest.rows, len(problem.floor))):
        added = float(rows.weights.sum())
        growth = 1 + added / problem.total_weight
        problem = replace(problem, rows=problem.rows + len(rows.values), total_weight=problem.total_weight + added)
        state = state._replace(averaged=map_tensors(torch.tensor(growth, dtype=torch.float64).mul, state.averaged))
        # More than the batch's share of the rows, so that statistics from a worse posterior fade.
        state = problem.step(state, fitted.scaling.batch(*rows), size=(added / problem.total_weight) ** 0.6)
    return final_pass(replace(fitted, problem=problem, state=state), data, Team(), output)[0]
