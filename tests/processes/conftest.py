import numpy as np
import pytest

from tests.commands.running import blobs, dmfa
from tests.processes.commands import ROWS, Command


@pytest.fixture(scope="session")
def keys(tmp_path_factory):
    """Of a run in minibatches that neither 2 nor 3 divides, on a table with gaps."""
    path = tmp_path_factory.mktemp("table") / "blobs.parquet"
    table = blobs(ROWS)
    table.loc[np.random.default_rng(0).choice(ROWS, 300), "x1"] = np.nan  # so few that some shares of a batch have none
    table.to_parquet(path)
    data = ("data=table", f"data.path={path}", "data.label=kind")
    steps = ("inference.batch_size=251", "inference.tolerance=0", "trainer.max_steps=100", "sweep.steps=75")
    return (*data, *steps, "trainer.accelerator=cpu", "logger=csv")


@pytest.fixture(scope="session")
def single(keys):
    """Its goal is clusters, and that of the sweep a density."""
    return (*keys, "arch=4x2-2x1", "clusters=3")


@pytest.fixture(scope="session")
def sweep(keys):
    return (*keys, "arch=1x1,4x2-2x1")


@pytest.fixture(scope="session")
def undisturbed(single, tmp_path_factory):
    out = tmp_path_factory.mktemp("undisturbed")
    dmfa("train", *single, f"out={out}")
    return out


@pytest.fixture(scope="session")
def undisturbed_sweep(sweep, tmp_path_factory):
    out = tmp_path_factory.mktemp("undisturbed")
    dmfa("train", "-m", *sweep, "hydra.launcher.n_jobs=1", f"out={out}")
    return out


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts commands that do not outlive the test."""
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)  # or a signal would requeue the job that runs the tests
    started = []

    def start(*words, **options):
        started.append(Command(*words, folder=tmp_path, **options))
        return started[-1]

    yield start
    for command in started:
        command.end()
