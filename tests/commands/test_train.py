import errno
import itertools
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import torch
import yaml

from dmfa_lightning import DMFA, DMFAError
from dmfa_lightning.cli.help import TRAIN_HELP
from dmfa_lightning.fitting.progress import Progress
from tests.commands.running import CHECKOUT, QUICK, assignments_in, blobs, dmfa, refusal, result_in, rows_of

pytestmark = pytest.mark.timeout(600)


def test_a_run_writes_what_the_interface_promises(run, table_file):
    result, assignments = result_in(run), assignments_in(run)
    facts = {"arch": "3x2-2x1", "rows": 120, "skipped": {}, "features": 5, "clusters": 3, "resumed_from_step": 0}
    assert result.items() >= facts.items() and result["steps"] <= 10
    assert result["metrics"] == pytest.approx({"ari": 1, "ami": 1, "mr": 0})
    assert assignments.column_names == "row id cluster path component probability log_density skipped".split()  # noqa: SIM905
    assert assignments["row"].to_pylist() == list(range(120))
    assert assignments["id"].to_pylist() == [row["id"] for row in rows_of(table_file)]
    assert "format_version" in torch.load(run / "model.pt", weights_only=True)
    assert (run / "report.html").exists() and not (run / "checkpoint.pt").exists()


def test_the_csv_logger_keeps_the_curves(run):
    *curve, final_pass, summary = rows_of(run / "logs/version_0/metrics.csv")
    assert float(final_pass["assigned_rows_per_second"]) > 0
    history = result_in(run)["history"]
    assert [int(row["step"]) for row in curve] == history["step"]
    assert [float(row["elbo"]) for row in curve] == pytest.approx(history["elbo"])
    assert float(summary["ari"]) == 1
    assert float(summary["elbo"]) == pytest.approx(history["elbo"][-1])  # the sample is all 120 rows


def test_the_seed_decides_the_result(table, no_report):
    for out, seed in ("first", 0), ("again", 0), ("other", 1):
        dmfa("train", *table, "arch=3x2-2x1", "inference.batch_size=32", f"seed={seed}", f"out={out}")
    assert result_in(Path("first")) == result_in(Path("again"))
    assert assignments_in(Path("first")) == assignments_in(Path("again")) != assignments_in(Path("other"))


def test_one_step_into_a_folder_of_its_own(table):
    printed = dmfa("train", *table, "arch=3x1", "trainer.max_steps=1")
    (out,) = Path("runs").iterdir()
    assert result_in(out)["steps"] == 1 and not result_in(out)["converged"]
    assert str(out / "report.html") in printed and "raise trainer.max_steps" in printed


def stop_after_a_checkpoint(words, step):
    def save_and_stop(progress, folder, save=Progress.save):
        save(progress, folder)
        if progress.state.step == step:
            raise DMFAError("stopped")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Progress, "save", save_and_stop)
        assert "stopped" in refusal(*words, "trainer.checkpoint_seconds=0")


@pytest.mark.parametrize("kind", ["inference=paper", "model=robust", "goal=clusters"])
def test_a_checkpoint_holds_all_the_state(kind, table, no_report):
    words = ("train", *table, "arch=3x2-2x1", kind, "inference.batch_size=32", "trainer.max_steps=25")
    stop_after_a_checkpoint((*words, "out=resumed"), step=13)
    for out in "resumed", "undisturbed":
        dmfa(*words, f"out={out}")
    assert result_in(Path("resumed")) == result_in(Path("undisturbed")) | {"resumed_from_step": 13}


def test_a_search_writes_its_ranking_even_if_it_was_interrupted(table, no_report):
    words = ("train", *table, "arch=auto", "clusters=3", "out=out")
    stop_after_a_checkpoint(words, step=1)
    assert "Ranking" in dmfa(*words)
    result = result_in(Path("out"))
    assert len(rows_of(Path("out/ranking.csv"))) > 1
    assert result["metrics"]["ari"] == 1 and result["resumed_from_step"] == 1


@pytest.mark.parametrize("name", ["Größe (cm) [a=b], 50%", 'it\'s "so"; {x}: #1\\'])
def test_odd_characters_in_paths_and_column_names(name, no_report):
    label = name.replace(",", "")
    blobs(60).rename(columns={"kind": label, "x0": f"{name}!"}).to_csv(f"{name}.csv", index=False)
    dmfa("train", "-m", "data=table", f"data.path={name}.csv", f"data.label={label}", "arch=3x1", f"out={name}", *QUICK)
    result = result_in(Path(name, "best"))
    assert result["metrics"]["ari"] == 1 and result["feature_names"][0] == f"{name}!"


def test_a_block_of_records_that_are_all_skipped(no_report, monkeypatch):
    monkeypatch.setattr("dmfa_lightning.datamodules.prepare.ordered_group_rows", lambda features: 64)
    table = blobs(200).drop(columns="kind")
    table.iloc[:130, :5] = None
    table.to_csv("gaps.csv", index=False)
    dmfa("train", "data=table", "data.path=gaps.csv", "arch=3x1", "out=out", *QUICK)
    result = result_in(Path("out"))
    assert len(assignments_in(Path("out"))) == result["rows"] + sum(result["skipped"].values()) == 200


def test_a_disk_that_fills_at_any_write_loses_nothing(table, run, no_report, monkeypatch):
    def fsync(descriptor):
        if next(writes) == room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    for room in range(7):  # the command, two checkpoints, assignments, sample, model and result
        writes, words = itertools.count(), ("train", *table, "arch=3x2-2x1", f"out={room}")
        assert "No space left" in refusal(*words)
        assert not Path(f"{room}/result.json").exists()
        dmfa(*words)
        assert assignments_in(Path(str(room))) == assignments_in(run)


def test_a_cut_off_cache_is_built_again(table, run, no_report, monkeypatch):
    monkeypatch.setenv("DMFA_CACHE", "cache")
    assert "120 rows of 5 features" in dmfa("prepare", *table)
    assert not Path("runs").exists()
    for file in (files := list(Path("cache").glob("prepared/*/*.parquet"))):
        os.truncate(file, 100)
    dmfa("train", *table, "arch=3x2-2x1", "out=out")
    assert files and assignments_in(Path("out")) == assignments_in(run)


def test_report_writes_the_page_again(run):
    shutil.copytree(run, "copy", ignore=shutil.ignore_patterns("report.html"))
    assert "report.html" in dmfa("report", "copy")
    assert Path("copy/report.html").read_text() == (run / "report.html").read_text()
    assert "not a finished run" in refusal("report", ".")


def test_help_comes_without_torch():
    command = [sys.executable, "-X", "importtime", CHECKOUT / "train.py", "--help"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "examples:" in shown.stdout and "trainer.devices" in shown.stdout
    assert "torch" not in shown.stderr


@pytest.mark.parametrize("example", [line for line in TRAIN_HELP.splitlines() if "%(prog)s" in line])
def test_the_examples_in_the_help_compose(example):
    assert "arch" in yaml.safe_load(dmfa("train", "--cfg", "job", *shlex.split(example)[1:]))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
@pytest.mark.parametrize("devices", sorted({1, max(1, torch.cuda.device_count())}))
def test_gpus_give_the_cpus_result_and_a_model_that_loads_without_them(devices, table, run):
    dmfa("train", *table, "arch=3x2-2x1", "trainer.accelerator=cuda", f"trainer.devices={devices}", "out=out")
    clusters = assignments_in(run)["cluster"].to_pylist()
    assert result_in(Path("out"))["elbo"] == pytest.approx(result_in(run)["elbo"], abs=1e-5)
    assert assignments_in(Path("out"))["cluster"].to_pylist() == clusters
    assert DMFA.load("out/model.pt").predict(blobs(120).iloc[:, :5]).tolist() == clusters
