"""Any number of ranks gives one rank's result, and a rank that dies takes the others with it."""

import os
import signal
import sys
from unittest.mock import Mock

import pyarrow.parquet as pq
import pytest
import torch.distributed as dist

from dmfa_lightning.training.local_ranks import reserved_port
from tests.commands.running import CHECKOUT, QUICK, blobs, dmfa, result_in, rows_of
from tests.processes.commands import TRAINING, Moment, assert_same

pytestmark = [pytest.mark.processes, pytest.mark.timeout(1200)]

FAILING = CHECKOUT / "tests/processes/failing_rank.py"


@pytest.fixture
def port():
    with reserved_port() as number:
        yield number


@pytest.mark.parametrize("ranks", [2, 3])  # three are more than the final pass has row groups
def test_several_ranks(ranks, start, single, out, undisturbed):
    printed = start("dmfa", "train", *single, f"trainer.devices={ranks}", f"out={out}").succeed()
    assert_same(out, undisturbed)
    assert pq.read_table(out / "sample.parquet")["id"] == pq.read_table(undisturbed / "sample.parquet")["id"]
    assert printed.count("70,001 rows") == printed.count("report.html") == len(list(out.glob("logs/*"))) == 1


def test_two_torchrun_nodes_build_one_cache(port, start, single, out, undisturbed, tmp_path):
    shared = {"NODES": 2, "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port, "DMFA_CACHE": tmp_path / "cache"}
    script = CHECKOUT / "launch/torchrun.sh"
    first, second = (start(script, *single, f"out={out}", NODE_RANK=node, **shared) for node in (0, 1))
    assert "report.html" in first.succeed() and "rows" not in second.succeed()
    assert_same(out, undisturbed)
    assert len(list(tmp_path.glob("cache/prepared/*/manifest.json"))) == 1


def test_a_sweep_of_two_rank_jobs(start, sweep, out, undisturbed_sweep):
    start("dmfa", "train", "-m", *sweep, "trainer.devices=2", "hydra.launcher.n_jobs=2", f"out={out}").succeed()
    assert_same(out / "best", undisturbed_sweep / "best")
    for ours, theirs in zip(rows_of(out / "ranking.csv"), rows_of(undisturbed_sweep / "ranking.csv"), strict=True):
        for score in "elbo", "paper_score":
            assert float(ours[score]) == pytest.approx(float(theirs[score]), abs=1e-6)


def test_a_rank_with_no_row_in_any_batch_and_one_exchange_for_each_step(tmp_path, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    for name in "all_reduce", "broadcast", "barrier":
        monkeypatch.setattr(dist, name, Mock(wraps=getattr(dist, name)))
    table = blobs(41)
    table.loc[3, "x1"] = None
    table.to_csv(tmp_path / "few.csv", index=False)
    words = ("train", "data=table", f"data.path={tmp_path}/few.csv", "data.label=kind", "arch=2x2-2x1", *QUICK)
    words += ("inference.batch_size=1", "trainer.max_steps=25")
    for ranks in 1, 2:
        dmfa(*words, f"trainer.devices={ranks}", f"out={tmp_path}/{ranks}")
    assert_same(tmp_path / "2", tmp_path / "1")
    assert dist.all_reduce.call_count == 25 + 1  # and one for the check of the ELBO
    assert dist.broadcast.call_count + dist.barrier.call_count < 10


@pytest.mark.parametrize("victim", [0, 1])
def test_a_rank_dies_in_training(victim, start, single, out):
    command = start("dmfa", "train", *single, "trainer.devices=2", f"out={out}", hold_at=TRAINING)
    first = command.held()
    (second,) = set(command.living()) - {first}
    os.kill([first, second][victim], signal.SIGKILL)
    command.release()
    assert command.status(seconds=60) != 0
    assert "Traceback" not in command.output and not (out / "result.json").exists()
    assert victim == 0 or "Error: Lost contact with another rank" in command.output


@pytest.mark.parametrize(("victim", "backend"), [(1, "gloo"), (1, "nccl"), (0, "nccl")])
def test_a_failure_on_one_rank_ends_them_all_with_its_message(victim, backend, port, start, single, out):
    """The nodes are started by hand, so no launcher or parent is there to end either."""
    shared = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port}
    words = (sys.executable, FAILING, victim, backend, "train", *single, "trainer.num_nodes=2", f"out={out}")
    nodes = [start(*words, NODE_RANK=node, **shared) for node in (0, 1)]
    assert [node.status(seconds=300) for node in nodes] == [1, 1]
    assert "out of memory" in nodes[victim].output and not (out / "result.json").exists()
    assert nodes[1 - victim].output.splitlines()[-1] == f"Error: Rank {victim} failed: MemoryError: out of memory"
    assert "Traceback" not in nodes[1 - victim].output


def test_a_rank_dies_before_the_ranks_have_met(start, single, out):
    command = start("dmfa", "train", *single, "trainer.devices=2", f"out={out}", hold_at=Moment("rank 1 import torch"))
    os.kill(command.held(), signal.SIGKILL)
    assert command.status(seconds=60) == 1 and "Rank 1 ended with status -9" in command.output


def test_a_candidate_that_kills_its_process_does_not_stop_the_sweep(start, sweep, out, undisturbed_sweep):
    words = ("dmfa", "train", "-m", *sweep, "sweep.refit=false", f"out={out}")  # parallel by default, given two cores
    command = start(*words, OMP_NUM_THREADS=2, hold_at=Moment(r"open \S+/jobs/1/\S+/metrics.csv"))
    os.kill(command.held(), signal.SIGKILL)
    command.succeed()
    expected = [row["elbo"] for row in result_in(undisturbed_sweep / "best")["ranking"]]
    assert [float(row["elbo"]) for row in rows_of(out / "ranking.csv")] == pytest.approx(expected, abs=1e-9)
