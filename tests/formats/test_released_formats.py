"""What a release wrote must open in every later one. Never regenerate these folders: add one for a new format.

Each holds a small run on the simulated `data.csv` beside it.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from dmfa_lightning.datamodules.prepare import cache_key
from dmfa_lightning.datamodules.trips import TripSource
from dmfa_lightning.fitting.progress import Progress
from dmfa_lightning.model.file import load_model
from tests.commands.running import dmfa

RUNS = sorted(path.parent for path in Path(__file__).parent.glob("*/*/model.pt"))


@pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run.parent.name}-{run.name}")
def test_a_stored_run_predicts_as_it_did_and_draws_its_report(run, tmp_path):
    shutil.copytree(run, tmp_path, dirs_exist_ok=True)
    dmfa("predict", run / "model.pt", run / "data.csv", "-o", tmp_path / "now.parquet")
    now, then = pd.read_parquet(tmp_path / "now.parquet"), pd.read_parquet(run / "assignments.parquet")
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-6)
    dmfa("report", tmp_path)
    assert str(load_model(run / "model.pt").architecture) in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("version", ["1", "2"])
def test_a_stored_checkpoint_takes_its_next_step(version):
    run = Path(__file__).parent / version / "table"
    progress, fitted = Progress.load(run), load_model(run / "model.pt")
    batch = fitted.scaling.batch(pd.read_csv(run / "data.csv").drop(columns="label").to_numpy())
    problem = fitted.problem
    state = problem.advance(progress.state, problem.statistics(progress.state.posterior, batch))
    assert (state.step, progress.model) == (6, problem.model)
    assert problem.elbo(state.posterior, problem.bound(state.posterior, batch) / 60) > progress.convergence.elbos[-1]


def test_an_interrupted_run_on_trips_continues_when_its_command_is_repeated(tmp_path, monkeypatch):
    """The first release neither split nor cleaned trips, and knew its data by a key that says so."""
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "1" / "interrupted", tmp_path / "run"))
    trips = shutil.copy(Path(__file__).parent / "1" / "trips" / "data.csv", tmp_path)
    record = json.loads(Path("command.json").read_text())
    record["jobs"][0]["data"] = cache_key(TripSource(trips, split=False, clean=False))  # it depends on the file's place
    Path("command.json").write_text(json.dumps(record))
    dmfa("train", "data=trips", f"data.path={trips}", "arch=2x1", "logger=none", "out=.")
    result = json.loads(Path("result.json").read_text())
    assert (result["resumed_from_step"], result["goal"], result["converged"]) == (5, "density", True)
