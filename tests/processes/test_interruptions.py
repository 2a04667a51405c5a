"""However a run is stopped, repeating its command gives the undisturbed result."""

import os
import shutil
import signal
import subprocess

import pytest

from tests.commands.running import contents_of, dmfa, refusal, result_in
from tests.commands.wandb_files import OfflineRun
from tests.processes.commands import PREPARING, TRAINING, assert_identical, assert_same, wait_until, writing

pytestmark = [pytest.mark.processes, pytest.mark.timeout(1200)]

EVERY_STEP = "trainer.checkpoint_seconds=0"
NO_INTERVAL = "trainer.checkpoint_seconds=1e9"


@pytest.mark.parametrize(
    ("moment", "step"),
    [(PREPARING, 0), (writing("assignments.parquet"), 100), (writing("result.json"), 100)],
    ids=["preparing", "assigning", "finishing"],
)
def test_killed(moment, step, start, single, out, undisturbed, tmp_path, monkeypatch):
    monkeypatch.setenv("DMFA_CACHE", str(tmp_path / "cache"))
    command = start("dmfa", "train", *single, f"out={out}", hold_at=moment)
    os.kill(command.held(), signal.SIGKILL)
    assert command.status() == -signal.SIGKILL and not (out / "result.json").exists()
    dmfa("train", *single, f"out={out}")
    assert result_in(out)["resumed_from_step"] == step
    assert_identical(out, undisturbed)


def test_killed_while_it_writes_a_checkpoint(start, single, out, undisturbed, tmp_path):
    command = start("dmfa", "train", *single, EVERY_STEP, f"out={out}", hold_at=writing("checkpoint.pt", after=38))
    process, before = command.held(), contents_of(out)
    assert "Another process is working in" in refusal("train", *single, f"out={out}")
    os.kill(process, signal.SIGKILL)
    command.status()
    assert "seed was 0, and is now 1" in refusal("train", *single, "seed=1", f"out={out}")
    assert contents_of(out) == before
    cut_off, two_ranks = (shutil.copytree(out, tmp_path / name) for name in ("cut-off", "two-ranks"))
    with_two_ranks = start("dmfa", "train", *single, "trainer.devices=2", f"out={two_ranks}")

    assert "Continuing from the checkpoint at step 37" in dmfa("train", *single, f"out={out}")
    assert_identical(out, undisturbed)

    os.truncate(cut_off / "checkpoint.pt", 3000)
    dmfa("train", *single, f"out={cut_off}")
    assert_identical(cut_off, undisturbed)

    with_two_ranks.succeed()
    assert_same(two_ranks, undisturbed)
    assert [result_in(folder)["resumed_from_step"] for folder in (out, cut_off, two_ranks)] == [37, 0, 37]


def test_sigterm_stops_both_ranks_at_a_checkpoint_that_one_rank_continues(start, single, out, undisturbed):
    command = start("dmfa", "train", *single, NO_INTERVAL, "trainer.devices=2", f"out={out}", hold_at=TRAINING)
    os.kill(command.held(), signal.SIGTERM)
    assert command.status() == 128 + signal.SIGTERM
    assert command.output.splitlines()[-1] == f"Interrupted. To continue, repeat the command with out={out}"
    dmfa("train", *single, f"out={out}")
    assert result_in(out)["resumed_from_step"] == 11
    assert_same(out, undisturbed)


def test_sigusr1_and_the_wandb_run_continues(start, single, out, undisturbed):
    words = ("train", *single, "logger=wandb", f"out={out}")
    command = start("dmfa", *words, EVERY_STEP, hold_at=writing("checkpoint.pt", after=60))
    os.kill(command.held(), signal.SIGUSR1)
    assert command.status() == 128 + signal.SIGUSR1
    dmfa(*words)
    assert result_in(out)["resumed_from_step"] == 61
    assert_identical(out, undisturbed)
    first, second = OfflineRun.all_in(out)
    assert (first.run.run_id, first.run.run_group) == (second.run.run_id, second.run.run_group)
    steps = [[row["trainer/global_step"] for row in part.history if "step_size" in row] for part in (first, second)]
    assert steps == [list(range(5, 61, 5)), list(range(65, 101, 5))]


def test_a_signal_after_the_last_step_is_not_lost(start, single, out):
    command = start("dmfa", "train", *single, NO_INTERVAL, f"out={out}", hold_at=writing("checkpoint.pt", after=1))
    os.kill(command.held(), signal.SIGTERM)
    assert command.status() == 128 + signal.SIGTERM and not (out / "result.json").exists()


def test_a_killed_sweep_leaves_no_worker_and_skips_what_had_finished(start, sweep, out, undisturbed_sweep):
    words = ("train", "-m", *sweep, f"out={out}")
    command = start("dmfa", *words, "hydra.launcher.n_jobs=2", EVERY_STEP, hold_at=writing("1/checkpoint.pt", after=73))
    command.held()
    wait_until((out / "jobs/0/score.json").exists)
    command.process.kill()
    command.status()
    finished = contents_of(out / "jobs/0")
    assert "of which 1 had finished" in dmfa(*words)
    assert contents_of(out / "jobs/0") == finished
    assert_identical(out / "best", undisturbed_sweep / "best")


def test_a_full_disk(start, single, out, undisturbed, tmp_path):
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("mounting a small file system needs root")
    script = (
        'mkdir small && mount -t tmpfs -o size=200k tmpfs small && { "$@"; status=$?; cp -r small out; exit $status; }'
    )
    command = start("unshare", "--mount", "sh", "-c", script, "sh", "dmfa", "train", *single, "out=small")
    assert command.status() == 1
    assert "small/assignments.parquet: No space left" in command.output and "Traceback" not in command.output
    assert not (out / "result.json").exists() and not (out / "assignments.parquet").exists()
    dmfa("train", *single, f"out={out}")
    assert result_in(out)["resumed_from_step"] == 100
    assert_identical(out, undisturbed)
