"""GPUs, SLURM's launcher and Windows, through stand-ins that behave as their sources say."""

import io
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from filelock import FileLock, Timeout

from dmfa_lightning.cli import multirun, terminal
from dmfa_lightning.support import atomic
from dmfa_lightning.training import gpus
from tests.commands.running import QUICK, blobs, dmfa, refusal, result_in

pytestmark = pytest.mark.usefixtures("no_report")

OLD_DRIVER = "The NVIDIA driver on your system is too old (found version 11040). Please update your GPU driver"
OLD_CARD = "CUDA error: no kernel image is available for execution on the device\nCUDA kernel errors might be ..."


@pytest.fixture
def count_gpus(monkeypatch):
    """Torch counts them, and any tensor on one raises `error`."""

    def count(number, error=None):
        def eye(*size, device=None, real=torch.eye, **options):
            if str(device).startswith("cuda") and error:
                raise RuntimeError(error)
            return real(*size, device=None if str(device).startswith("cuda") else device, **options)

        monkeypatch.setattr(gpus, "_may_have_driver", lambda: True)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: number)
        monkeypatch.setattr(torch, "eye", eye)

    monkeypatch.delenv(gpus.VISIBLE, raising=False)
    gpus.fault_of.cache_clear()
    yield count
    gpus.fault_of.cache_clear()


@pytest.fixture
def launched(monkeypatch):
    """Lists what Hydra's launcher is given, and stops there."""

    def launch(task, jobs, module, overrides):
        given.append((task, dict(word.split("=", 1) for word in overrides)))
        sys.exit("Error: launched")

    given = []
    monkeypatch.setattr(multirun, "launch_numbered", launch)
    return given


@pytest.mark.parametrize(
    ("error", "reason", "mode"),
    [(OLD_DRIVER, "too old (found version 11040)\n", ()), (OLD_CARD, "for execution on the device\n", ("-m",))],
    ids=["driver", "card"],
)
def test_a_gpu_that_cannot_be_used_leaves_the_work_to_the_cpu(error, reason, mode, count_gpus, table, capsys):
    count_gpus(1, error)
    dmfa("train", *mode, *table, "trainer.accelerator=auto", "arch=3x1", "out=out")
    said = capsys.readouterr().err
    assert said.startswith("Training on the CPU, because") and said.endswith(reason) and said.count("\n") == 1
    assert result_in(Path("out/best" if mode else "out"))["rows"] == 120


def test_a_gpu_that_was_asked_for_or_that_other_ranks_count_on_is_not_given_up(count_gpus, table, monkeypatch):
    count_gpus(2, OLD_CARD)
    assert "GPU 0 cannot be used: CUDA error" in refusal("train", *table, "trainer.accelerator=cuda")
    for name, value in {"STEP_NUM_TASKS": "2", "STEP_NUM_NODES": "1", "LOCALID": "1", "PROCID": "1"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert "GPU 1 cannot be used" in refusal("train", *table, "trainer.accelerator=auto", "trainer.devices=2")


def test_a_gpu_that_works_is_used(count_gpus):
    count_gpus(1)
    assert (gpus.accelerator("auto", 1), gpus.accelerator("cpu", 1)) == ("cuda", "cpu")


@pytest.mark.parametrize(
    ("count", "visible", "devices", "shares", "jobs_at_once"),
    [(3, None, 1, ("0", "1", "2"), 3), (5, "7,4,GPU-8f,2,0", 2, ("7,4", "GPU-8f,2"), 2), (2, None, 2, ("0,1",), 1)],
)
def test_a_sweep_has_a_worker_for_each_share_of_the_gpus(
    count, visible, devices, shares, jobs_at_once, count_gpus, launched, table, monkeypatch
):
    count_gpus(count)
    if visible:
        monkeypatch.setenv(gpus.VISIBLE, visible)
    refusal("train", "-m", *table, "trainer.accelerator=auto", f"trainer.devices={devices}", "arch=1x1,2x1,3x1,4x1")
    ((task, overrides),) = launched
    assert task.gpu_shares == shares
    assert min(int(overrides["hydra.launcher.n_jobs"]), len(pickle.loads(task.pickled_jobs))) == jobs_at_once


def test_workers_take_different_gpus_and_a_dead_ones_are_taken_again():
    program = (
        f"import os, pathlib; from {gpus.__name__} import take_a_share; take_a_share(('4,5', '6,7'), pathlib.Path());"
        f"print(os.environ['{gpus.VISIBLE}'], flush=True); input()"
    )

    def worker():
        workers.append(subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        return workers[-1].stdout.readline().strip()

    workers = []
    try:
        assert [worker(), worker()] == [b"4,5", b"6,7"]
        workers[1].kill()
        workers[1].wait()
        assert [worker(), worker()] == [b"6,7", b"4,5"]
    finally:
        for process in workers:
            process.communicate(b"\n")


@pytest.mark.parametrize(
    ("words", "ranks"),
    [
        ([], 1),
        (["hydra.launcher.gpus_per_node=4"], 4),
        (["hydra.launcher.gres=gpu:a100:2"], 2),
        (["hydra.launcher.gpus_per_node=4", "trainer.accelerator=cpu"], 1),
    ],
)
def test_on_a_cluster_auto_counts_the_gpus_of_the_job_and_not_of_this_node(words, ranks, count_gpus, launched, table):
    count_gpus(3)
    refusal("train", "-m", *table, "hydra/launcher=slurm", "trainer.accelerator=auto", "trainer.devices=auto", *words)
    ((task, overrides),) = launched
    assert int(overrides["trainer.devices"]) == pickle.loads(task.pickled_jobs)[0].settings.trainer.devices == ranks


def test_gpus_that_cannot_be_counted_are_refused(table):
    words = ("hydra/launcher=slurm", "trainer.accelerator=auto", "trainer.devices=auto", "hydra.launcher.gres=gpu:big")
    assert "Give a number as hydra.launcher.gpus_per_node" in refusal("train", "-m", *table, *words)


def test_a_console_that_is_not_utf_8():
    blobs(60).rename(columns={"kind": "備考"}).to_csv("данные.csv", index=False)
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    dmfa(
        "train",
        "data=table",
        "data.path=данные.csv",
        "data.label=備考",
        *QUICK,
        "arch=3x1",
        "out=résultat-結果",
        console=console,
    )
    printed = console.buffer.getvalue().decode("cp1252")
    assert r"\u5099\u8003" in printed and r"résultat-\u7d50\u679c" in printed


def test_an_unbuffered_console_gets_a_line_and_its_end_at_once_since_ranks_share_it(table):
    class Writes(io.BytesIO):
        def write(self, piece):
            pieces.append(bytes(piece))
            return super().write(piece)

    pieces = []
    dmfa("train", *table, "arch=3x1", "out=out", console=io.TextIOWrapper(Writes(), "utf-8", write_through=True))
    assert b"Rows in the 3 clusters: 0: 40, 1: 40, 2: 40\n" in pieces


def test_a_refusal_is_shown_where_a_held_lock_cannot_be_deleted(table, monkeypatch):
    def unlink(path, missing_ok=False, real=Path.unlink):
        if path.name.endswith(".lock") and path.exists():
            try:
                with FileLock(path, blocking=False):
                    pass
            except Timeout:
                raise PermissionError(13, "The file is being used by another process") from None
        real(path, missing_ok)

    monkeypatch.setattr(Path, "unlink", unlink)
    assert "must be fewer" in refusal("train", *table, "arch=3x5", "out=out")
    assert not Path("out").exists()


def test_a_file_that_another_program_has_open(monkeypatch):
    def replace(partial, target, real=Path.replace):
        if next(is_open, False):
            raise PermissionError(13, "Access is denied")
        real(partial, target)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(atomic, "RETRY_SECONDS", (0, 0, 0))
    is_open = iter([True, True, False, True, True, True])
    atomic.write_json(Path("result.json"), {"kept": 1})
    with pytest.raises(PermissionError, match=r"result\.json\. If another program has it open, close it"):
        atomic.write_json(Path("result.json"), {"kept": 2})
    assert result_in(Path()) == {"kept": 1} and len(list(Path().iterdir())) == 1


@pytest.mark.parametrize(("platform", "quoted"), [("linux", "'my runs'/jobs/*"), ("win32", '"my runs/jobs/*"')])
def test_a_command_to_copy_is_quoted_for_the_shell(platform, quoted, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        assert terminal.for_shell(Path("my runs"), "jobs/*") == quoted
