"""What a release wrote must open in every later one. Never regenerate these folders: add one for a new format.

Each holds a small run on the simulated `data.csv` beside it.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from dmfa_lightning.model_file import load_model
from dmfa_lightning.training.progress import Progress
from tests.commands.running import dmfa

RUNS = sorted(path.parent for path in Path(__file__).parent.glob("*/*/model.pt"))


@pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run.parent.name}-{run.name}")
def test_a_stored_run_predicts_as_it_did_and_draws_its_report(run, tmp_path):
    shutil.copytree(run, tmp_path, dirs_exist_ok=True)
    dmfa("predict", run / "model.pt", run / "data.csv", "-o", tmp_path / "now.parquet")
    now, then = pd.read_parquet(tmp_path / "now.parquet"), pd.read_parquet(run / "assignments.parquet")
    pd.testing.assert_frame_equal(now, then, rtol=1e-6)
    dmfa("report", tmp_path)
    assert str(load_model(run / "model.pt").architecture) in (tmp_path / "report.html").read_text()


def test_a_stored_checkpoint_takes_its_next_step():
    run = Path(__file__).parent / "1" / "table"
    progress, fitted = Progress.load(run), load_model(run / "model.pt")
    batch = fitted.scaling.batch(pd.read_csv(run / "data.csv").drop(columns="label").to_numpy())
    problem = fitted.problem
    state = problem.advance(progress.state, problem.statistics(progress.state.posterior, batch))
    assert (state.step, progress.model) == (6, problem.model)
    assert problem.elbo(state.posterior, problem.bound(state.posterior, batch) / 60) > progress.convergence.elbos[-1]
