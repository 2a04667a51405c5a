"""Ranks share the search for rare clusters, and an interrupted run keeps what it found."""

import os
import signal

import numpy as np
import pandas as pd
import pytest

from tests.commands.running import dmfa, result_in
from tests.processes.commands import assert_identical, assert_same, writing

pytestmark = [pytest.mark.processes, pytest.mark.timeout(1200)]


@pytest.fixture(scope="module")
def words(tmp_path_factory):
    """Three large clusters, and two of 50 rows, one of which lies beyond the first sample's fences."""
    random, path = np.random.default_rng(0), tmp_path_factory.mktemp("rare") / "rare.parquet"
    kind = np.r_[random.integers(3, size=200_000), np.repeat([3, 4], 50)]
    centres = 6 * random.normal(size=(5, 6)) + 1000 * (np.arange(5) == 4)[:, None]
    table = pd.DataFrame(centres[kind] + random.normal(size=(len(kind), 6))).add_prefix("x")
    table.assign(kind=kind).to_parquet(path)
    steps = ("inference.batch_size=4001", "inference.tolerance=0", "trainer.max_steps=100")
    return "train", "data=table", f"data.path={path}", "data.label=kind", *steps, "logger=none"


@pytest.fixture(scope="module")
def alone(words, tmp_path_factory):
    out = tmp_path_factory.mktemp("alone")
    dmfa(*words, f"out={out}")
    assert result_in(out)["clusters"] == 5 and result_in(out)["metrics"]["mr"] < 1e-4
    return out


def test_on_three_ranks(start, words, alone, out):
    start("dmfa", *words, "trainer.devices=3", f"out={out}").succeed()
    assert_same(out, alone)
    shown = pd.read_parquet(out / "sample.parquet").query("example")
    assert shown["label"].value_counts().to_dict() == {"3": 25, "4": 25}
    assert shown["row"].tolist() == pd.read_parquet(alone / "sample.parquet").query("example")["row"].tolist()


@pytest.mark.parametrize("step", [0, 7])  # the first checkpoint is from before the search
def test_after_an_interruption(step, start, words, alone, out):
    moment = writing("checkpoint.pt", after=step + 1)
    command = start("dmfa", *words, "trainer.checkpoint_seconds=0", f"out={out}", hold_at=moment)
    os.kill(command.held(), signal.SIGKILL)
    command.status()
    assert f"Continuing from the checkpoint at step {step}." in dmfa(*words, f"out={out}")
    assert_identical(out, alone)
