"""The scripts in launch/ under a real SLURM, each signalled as it would be before its time limit."""

import os
import pty
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest

from tests.commands.running import CHECKOUT, result_in
from tests.processes.commands import TRAINING, Moment, assert_same

pytestmark = [pytest.mark.slurm, pytest.mark.timeout(1500)]


@pytest.fixture(scope="module")
def enter():
    """The program that runs a command against the cluster."""
    if not (shutil.which("slurmctld") and os.geteuid() == 0):
        pytest.skip("needs root, and the SLURM packages that .ci/run installs")
    with (
        tempfile.TemporaryDirectory() as folder,  # short, since it holds sockets
        subprocess.Popen([CHECKOUT / ".ci/slurm", folder], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as cluster,
    ):
        assert cluster.stdout.readline() == b"ready\n"
        yield Path(folder, "enter")


@pytest.fixture
def sbatch(enter, start, tmp_path):
    yield lambda *words, **options: start(enter, "sbatch", "--wait", "--partition=tests", *words, **options)
    subprocess.run([enter, "scancel", "--me"], check=True)
    for log in sorted([*tmp_path.rglob("*.out"), *tmp_path.rglob("*.err")]):
        print(log, log.read_text(), sep="\n")  # shown if the test fails


@pytest.mark.parametrize(
    ("script", "size", "receiver"),
    [
        ("node.sbatch", ["--gpus-per-node=2"], ["--batch"]),
        ("nodes.sbatch", ["--gpus-per-node=1", "--ntasks-per-node=1"], []),
    ],
    ids=["node", "nodes"],
)
def test_two_ranks_requeue_and_finish(script, size, receiver, enter, sbatch, single, undisturbed, tmp_path):
    command = sbatch(*size, CHECKOUT / "launch" / script, *single, "trainer.checkpoint_seconds=1e9", hold_at=TRAINING)
    job = command.held_job()
    subprocess.run([enter, "scancel", "--signal=USR1", *receiver, job], check=True)
    command.succeed()

    (out,) = tmp_path.glob("runs/*")  # with no out, the job finds its folder again
    assert result_in(out)["resumed_from_step"] == 11
    assert "devices: 2" in (logged := (out / "logs/version_1/hparams.yaml").read_text()) or "num_nodes: 2" in logged
    assert_same(out, undisturbed)
    log = (tmp_path / f"slurm-{job}.out").read_text()
    assert log.count("Requeuing") == 1 and "Traceback" not in log


def test_an_array_of_two_rank_jobs_with_one_preempted_and_then_the_refit(enter, sbatch, sweep, out, undisturbed_sweep):
    words = (CHECKOUT / "launch/sweep.sbatch", *sweep, "trainer.checkpoint_seconds=1e9", "trainer.accelerator=auto")
    words += ("trainer.devices=auto", "hydra.launcher.gpus_per_node=2")
    command = sbatch("--account=physics", *words, f"out={out}", hold_at=Moment(r"open \S+/jobs/1/\S+/metrics.csv"))
    job = f"{command.held_job()}_1"  # the last task has the array's own number, which alone would signal all of them
    shown = subprocess.check_output([enter, "scontrol", "show", "job", job], text=True)
    assert "ArrayTaskId=1" in shown and "Account=physics" in shown and "NumTasks=2" in shown
    subprocess.run([enter, "scancel", "--signal=USR2", job], check=True)
    command.succeed()

    assert_same(out / "best", undisturbed_sweep / "best")
    assert len(list(out.glob("slurm/*/*_0_result.pkl"))) == 3  # the candidates and the refit, each submitted once
    assert sum(log.read_text().count("Requeuing") for log in out.glob("slurm/*/*.err")) == 1
    continued = (out / "jobs/1/logs/version_1/metrics.csv").read_text().splitlines()
    assert len(continued) == 4  # the header, steps 50 and 75, and the score


def test_a_shell_in_an_allocation_of_two_tasks_is_no_launch_but_an_srun_from_it_is(enter, tmp_path):
    program = "from dmfa_lightning.training.launch import launcher; print(launcher())"
    # A file for each answer, since the words of two tasks that print at once can interleave.
    ask = f"{shlex.join([sys.executable, '-c', program])} > {tmp_path}/$asker-$SLURM_PROCID.answer"
    (script := tmp_path / "script").write_text(f"asker=$1; {ask}; true")
    lines = ["asker=typed", ask, f"bash {script} script", f"srun --overlap -n2 bash {script} task", "exit\n"]
    ours, theirs = pty.openpty()
    shell = [enter, "srun", "--partition=tests", "--nodes=1", "--ntasks=2", "--pty", "bash", "--norc"]
    with subprocess.Popen(shell, stdin=theirs, stdout=theirs, stderr=theirs, start_new_session=True):
        os.close(theirs)
        os.read(ours, 1000)  # the prompt
        os.write(ours, "; ".join(lines).encode())
        with suppress(OSError):  # at the terminal's end
            while shown := os.read(ours, 1000):
                print(shown.decode(), end="")
    os.close(ours)
    answers = {path.stem: path.read_text().strip() for path in tmp_path.glob("*.answer")}
    assert answers == {"typed-0": "None", "script-0": "None", "task-0": "srun", "task-1": "srun"}
