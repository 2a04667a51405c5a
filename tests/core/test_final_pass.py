"""The last pass scores each row once, and gives what scoring it twice would."""

from dataclasses import replace

import numpy as np
import pytest

from dmfa_lightning.datamodules.array import ArrayRows
from dmfa_lightning.fitting.assignments import Components
from dmfa_lightning.fitting.final_pass import final_pass
from dmfa_lightning.fitting.team import Team
from dmfa_lightning.training.row_files import RowFiles
from tests.core import cases
from tests.core.test_compiled import plainly


@cases.each_model
@cases.each_inference
@pytest.mark.parametrize("rows", [30, 300], ids=["torch", "compiled"])
def test_the_elbo_and_assignments_with_gaps_wild_values_and_rows_that_do_not_count(model, inference, rows):
    fitted = cases.fitted_model(cases.TWO_LAYERS, model)
    fitted = replace(fitted, problem=replace(fitted.problem, inference=inference), sizes=[])
    values = (cases.random_rows(rows, gaps=True) * fitted.scaling.scale + fitted.scaling.centre).numpy()
    weights = cases.random_weights(rows).numpy()
    values[[3, 5], 1], weights[[5, 7]] = -9999, 0

    output = Components()
    finished, totals = final_pass(fitted, ArrayRows(values, weights, {}), Team(), output)
    batch = fitted.scaling.batch(values, weights)
    cases.assert_close(finished.elbo, plainly(fitted.problem.elbo_on, fitted.state.posterior, batch))
    cases.assert_close(output.assigned, plainly(fitted.assign, values))
    assert totals.wild_values == 1


def test_the_shown_rows_are_not_kept_in_a_piece_for_each_group(tmp_path, monkeypatch):
    """Each piece would hold on to far more of the heap than its size, so that memory grew with the rows."""
    monkeypatch.setattr("dmfa_lightning.datamodules.array.ordered_group_rows", lambda features: 10)
    data = ArrayRows(cases.random_rows(60).numpy(), np.ones(60), {})
    files = RowFiles(tmp_path, data.manifest)
    final_pass(cases.fitted_model(cases.ONE_LAYER, cases.GAUSSIAN), data, Team(), files)
    assert len(data.first_records) == 6 and files.sample["row"].chunk(0).to_pylist() == list(range(60))
