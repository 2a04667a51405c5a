"""A library leaves its host as it found it. Only the command line tunes its own process."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

LIBRARIES = [
    *("numba", "pyarrow.parquet", "scipy.cluster.hierarchy", "scipy.sparse.linalg", "scipy.stats", "torch", "tqdm"),
    *("sklearn.cluster", "sklearn.decomposition", "sklearn.metrics", "sklearn.mixture", "sklearn.neighbors"),
]


@pytest.fixture(scope="module")
def changes(tmp_path_factory):
    program, model = Path(__file__).with_name("host_state.py"), tmp_path_factory.mktemp("host") / "model.pt"
    variables = os.environ | {f"{library}_NUM_THREADS": "2" for library in ("OMP", "MKL", "OPENBLAS")}
    variables |= {"PYTHONPATH": str(Path(__file__).parents[2]), "OMP_WAIT_POLICY": "passive"}
    ended = subprocess.run([sys.executable, program, model, *LIBRARIES], env=variables, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return json.loads(ended.stdout)


def test_importing_the_package_changes_nothing(changes):
    assert changes["import"] == {}


def test_using_the_estimator_changes_nothing(changes):
    assert "dmfa_lightning.core.compiled.calls" in changes["modules"]  # so the compiled loops are covered too
    assert changes["use"] == {}
    assert not changes["allocator"]


def test_the_estimator_loads_nothing_that_tunes_a_process(changes):
    assert not {"dmfa_lightning.training", "dmfa_lightning.cli", "pytorch_lightning", "hydra"} & set(changes["modules"])
