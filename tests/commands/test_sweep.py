import errno
import os
import pickle
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

from dmfa_lightning.cli import heats, main, multirun
from dmfa_lightning.fitting.progress import Progress
from dmfa_lightning.selection import chooser
from dmfa_lightning.training import fit
from tests.commands.running import (
    CHECKOUT,
    QUICK,
    assignments_in,
    blobs,
    contents_of,
    dmfa,
    refusal,
    result_in,
    rows_of,
)

pytestmark = [pytest.mark.timeout(900), pytest.mark.usefixtures("no_report")]

RANKING, BEST = Path("out/ranking.csv"), Path("out/best")


@pytest.fixture
def sweep(table):
    """Its jobs run in this process."""
    return ("train", "-m", *table, "hydra.launcher.n_jobs=1", "out=out")


@pytest.fixture
def jobs(monkeypatch):
    """Lists the jobs that start. A name in `jobs.errors` raises its error instead."""

    def run_job(job, real=fit.run_job):
        if job.name in run_job.errors:
            raise run_job.errors[job.name]
        run_job.started.append(job.name)
        real(job)

    run_job.started, run_job.errors = [], {}
    monkeypatch.setattr(fit, "run_job", run_job)
    return run_job


def test_a_sweep_hands_out_its_jobs_without_importing_torch(table):
    check = "import sys; from dmfa_lightning.cli import main; main(sys.argv[1:]); assert 'torch' not in sys.modules"
    words = ["train", "-m", *table, "arch=2x1,3x1", "hydra.launcher.n_jobs=2", "trainer.accelerator=cpu"]
    subprocess.run([sys.executable, "-c", check, *words, "sweep.refit=false", "out=out"], check=True)
    assert [row["status"] for row in rows_of(RANKING)] == ["ok", "ok"]


def test_the_program_trains_without_importing_the_compiler_or_torchmetrics(table):
    check = "from dmfa_lightning.cli import main; main(); import sys; print(*sys.modules)"
    words = ["train", "-m", *table, "arch=3x1", "sweep.refit=false", "logger=csv", "out=out"]
    modules = subprocess.check_output([sys.executable, "-c", check, *words], text=True).split()
    assert "pytorch_lightning" in modules and not {"torch._dynamo", "torchmetrics"} & set(modules)
    assert [row["status"] for row in rows_of(RANKING)] == ["ok"]


def test_a_start_is_found_once_for_all_that_share_it_and_again_if_damaged(sweep, monkeypatch):
    found, original = [], chooser._winner
    monkeypatch.setattr(chooser, "_winner", lambda *given: found.append(str(given[1])) or original(*given))
    words = (*sweep, "arch=2x2,2x2-2x1,3x2,3x2-2x1", "sweep.refit=false")
    dmfa(*words)
    assert found == ["2x2", "3x2"]

    ranking = RANKING.read_text()
    for start in Path("out/jobs/.starts").glob("*.npz"):
        start.write_bytes(start.read_bytes()[:-30])
    for job in "12":
        shutil.rmtree(f"out/jobs/{job}")
    dmfa(*words)
    assert (found[2:], RANKING.read_text()) == (["2x2", "3x2"], ranking)


def test_the_main_job_on_real_trips(real_data):
    trips = real_data / "porto" / "trips.csv"
    words = ["-m", "data=porto", f"data.path={trips}", "arch=10x5-10x2,10x3-3x1,4x2", "out=runs/porto"]
    ended = subprocess.run([sys.executable, CHECKOUT / "train.py", *words], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")
    assert "Ranking" in ended.stdout and "wandb sync runs/porto/" in ended.stdout

    ranking, best = rows_of(Path("runs/porto/ranking.csv")), Path("runs/porto/best")
    result, assignments = result_in(best), assignments_in(best)
    assert [row["arch"] for row in ranking] == ["10x5-10x2", "10x3-3x1", "4x2"]
    assert result["arch"] == "10x5-10x2" and result["converged"]
    assert len(assignments) == result["rows"] + sum(result["skipped"].values()) == 7489
    assert Counter(assignments["skipped"].drop_null().to_pylist()) == result["skipped"]
    sizes = Counter(assignments["cluster"].drop_null().to_pylist())
    assert len(sizes) == 10 and min(sizes.values()) >= 0.005 * 7489

    dmfa("predict", best / "model.pt", trips, "-o", "assignments.parquet")
    # The file is cut into other blocks than the cache, which changes the rounding.
    pd.testing.assert_frame_equal(assignments_in(Path()).to_pandas(), assignments.to_pandas(), rtol=0, atol=1e-6)


def test_a_failing_candidate_is_listed_and_tried_again_while_finished_ones_are_not(sweep, jobs):
    jobs.errors["2x1"] = MemoryError("too large")
    printed = dmfa(*sweep, "arch=1x1,2x1,3x5,3x1", "sweep.refit=false")
    ranking = rows_of(RANKING)
    assert [(row["arch"], row["status"]) for row in ranking] == [
        ("3x1", "ok"),
        ("1x1", "ok"),
        ("2x1", "failed"),
        ("3x5", "failed"),
    ]
    assert ranking[2]["reason"] == "MemoryError: too large" and "must be fewer" in ranking[3]["reason"]
    assert "too large" in printed and not BEST.exists()

    jobs.errors.clear()
    dmfa(*sweep, "arch=1x1,2x1,3x5,3x1")
    assert jobs.started == ["1x1", "3x1", "2x1", "best: 3x1"]
    assert [row["arch"] for row in result_in(BEST)["ranking"]] == ["3x1", "2x1", "1x1", "3x5"]


def test_the_sweep_fails_if_every_candidate_does(sweep, jobs):
    jobs.errors.update({"2x1": RuntimeError("one"), "3x1": RuntimeError("two")})
    assert "Every candidate failed" in refusal(*sweep, "arch=2x1,3x1")
    assert [row["reason"] for row in rows_of(RANKING)] == ["RuntimeError: one", "RuntimeError: two"]
    assert not BEST.exists()


def test_a_full_disk_does_not_choose_the_winner(sweep, jobs):
    jobs.errors["3x1"] = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    assert "Free some space" in refusal(*sweep, "arch=1x1,3x1")
    assert not RANKING.exists()


def test_a_new_winner_does_not_continue_the_refit_of_the_old(sweep, jobs):
    jobs.errors["3x1"] = MemoryError()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dmfa_lightning.report.write_report", lambda *_: sys.exit("Error: stopped"))
        refusal(*sweep, "arch=1x1,3x1")
    jobs.errors.clear()
    dmfa(*sweep, "arch=1x1,3x1")
    assert result_in(BEST)["arch"] == "3x1"


def test_a_held_refit_keeps_the_statistics_that_a_rare_cluster_needs(sweep):
    dmfa(*sweep, "arch=4x1", "clusters=3", "sweep.refit=false")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fit.LightningRunner, "take_steps", lambda *_: sys.exit("Error: stopped"))
        refusal(*sweep, "arch=4x1", "clusters=3")
    short, refit = (Progress.load(folder).state for folder in (Path("out/jobs/0"), BEST))
    assert refit.step == 0 and refit.averaged[0].cross.equal(short.averaged[0].cross)


def test_a_winner_whose_checkpoint_is_cut_off_is_run_again(sweep, jobs):
    dmfa(*sweep, "arch=1x1,3x1", "sweep.refit=false")
    os.truncate("out/jobs/1/checkpoint.pt", 1000)
    dmfa(*sweep, "arch=1x1,3x1")
    assert jobs.started == ["1x1", "3x1", "3x1", "best: 3x1"] and result_in(BEST)["arch"] == "3x1"


def test_a_second_copy_of_a_job_leaves_the_first_ones_results(sweep, monkeypatch):
    """A cluster may run one when a sweep is repeated while its array is still queued."""

    def twice(job, real=fit.run_job):
        real(job)
        finished = contents_of(job.folder)
        real(job)
        assert contents_of(job.folder) == finished

    monkeypatch.setattr(fit, "run_job", twice)
    dmfa(*sweep, "arch=3x1", "logger=csv")
    assert result_in(BEST)["arch"] == "3x1"


def test_any_key_of_the_fit_can_be_swept(sweep):
    dmfa(*sweep, "arch=3x1", "model=gaussian,robust", "seed=range(2)", "sweep.refit=false")
    ranking = rows_of(RANKING)
    expected = {(model, f"model={model} seed={seed}") for model in ("gaussian", "robust") for seed in (0, 1)}
    assert {(row["model"], row["overrides"]) for row in ranking} == expected
    elbos = [float(row["elbo"]) for row in ranking]
    assert elbos == sorted(elbos, reverse=True)
    assert [float(row["paper_score"]) for row in ranking] == pytest.approx(elbos, abs=0.1)


def test_the_grid_needs_no_list():
    blobs(60, features=11).to_csv("wide.csv", index=False)
    dmfa("train", "data=table", "data.path=wide.csv", "data.label=kind", *QUICK, "arch=grid", "clusters=3", "out=out")
    assert {row["arch"] for row in rows_of(RANKING)} == {"3x3-5x1", "3x4-5x1", "3x5-5x1", "3x5-5x2"}
    assert result_in(BEST)["metrics"]["ari"] == 1


def test_a_launcher_that_cannot_start_is_no_failure_of_the_candidates(table, monkeypatch):
    monkeypatch.setenv("PATH", "")  # no sbatch
    message = refusal("train", "-m", *table, "arch=2x1,3x1", "hydra/launcher=slurm", "out=out")
    assert "could not start the jobs" in message and not RANKING.exists()


def test_an_experiment_file_of_the_users(table_file):
    Path("mine.yaml").write_text(
        "defaults:\n  - override /data: table\n"
        f"data: {{path: {table_file}, label: kind}}\n"
        "hydra: {mode: MULTIRUN, sweeper: {params: {arch: '1x1,3x1', seed: '1,2'}}}\n"
    )
    dmfa("train", "experiment=mine.yaml", "seed=7", "out=out", *QUICK)
    assert [row["arch"] for row in rows_of(RANKING)] == ["3x1", "1x1"] and result_in(BEST)["seed"] == 7


def test_config_groups_of_the_users(table_file):
    for group in "data", "experiment":
        Path("my conf", group).mkdir(parents=True)
    Path("my conf/data/trees.yaml").write_text(f"defaults: [table, _self_]\npath: {table_file}\nlabel: kind\n")
    Path("my conf/experiment/mine.yaml").write_text(
        "# @package _global_\ndefaults:\n  - override /data: trees\nseed: 3"
    )
    assert "120 rows" in dmfa("prepare", "--config-dir", "my conf", "data=trees")
    dmfa("train", "-m", "--config-dir", "my conf", "experiment=mine", "arch=3x1", "out=out", *QUICK)
    assert result_in(BEST).items() >= {"data": "trees", "seed": 3, "rows": 120}.items()


def test_halving_drops_most_candidates_and_leaves_the_winners_score_as_it_was(sweep):
    words = ("arch=1x1,2x1,3x1,3x2", "sweep.steps=10", "trainer.max_steps=10", "sweep.refit=false")
    dmfa(*sweep, *words)
    dmfa(*sweep, *words, "sweep.halving=true", "out=halved")
    whole, halved = rows_of(RANKING), rows_of(Path("halved/ranking.csv"))
    assert [(row["status"], row["steps"]) for row in halved] == [("ok", "10")] * 2 + [("dropped", "2")] * 2
    assert halved[0] == whole[0]


def test_by_default_only_candidates_that_are_far_behind_are_dropped(sweep, monkeypatch):
    monkeypatch.setattr(heats, "FEWEST_STEPS", 2)
    blobs(120, features=20).to_csv("wide.csv", index=False)
    words = ("data.path=wide.csv", "arch=1x1,2x1,3x1,3x2,4x1", "sweep.steps=20", "trainer.max_steps=20")
    dmfa(*sweep, *words, "sweep.refit=false")
    dmfa(*sweep, *words, "sweep.refit=false", "sweep.halving=false", "out=whole")
    ranking, whole = rows_of(RANKING), rows_of(Path("whole/ranking.csv"))
    assert ranking[:4] == whole[:4] and {row["status"] for row in whole} == {"ok"}
    assert [(row["arch"], row["status"], row["steps"]) for row in ranking[4:]] == [("1x1", "dropped", "2")]


@pytest.mark.parametrize(
    ("words", "steps"),
    [
        ("arch=1x1,2x1,3x1,4x1,5x1", 25),
        ("arch=1x1,2x1,3x1 model=gaussian,robust", 25),
        ("arch=1x1,2x1,3x1,4x1,3x5", 250),  # one does not fit, which leaves four
        ("arch=1x1,2x1,3x1,4x1,5x1 sweep.steps=249", 249),
        ("arch=1x1,2x1,3x1,4x1,5x1 inference=paper", 250),
        ("arch=1x1,2x1,3x1 inference.batch_size=10,100", 250),
    ],
)
def test_which_sweeps_begin_with_heats(words, steps, sweep, monkeypatch):
    monkeypatch.setattr(multirun.Multirun, "run", lambda _, jobs: sys.exit(f"Error: {jobs[0].short_steps}"))
    assert refusal(*sweep, "sweep.steps=250", "trainer.max_steps=250", *words.split()) == f"Error: {steps}"


def test_a_pool_gets_one_job_of_each_start_first_and_the_smallest_last(sweep, monkeypatch):
    handed = []
    monkeypatch.setattr(multirun, "Task", lambda jobs, *_: handed.extend(pickle.loads(jobs)) or sys.exit())
    with pytest.raises(SystemExit):
        main([*sweep, "hydra.launcher.n_jobs=2", "arch=2x1,2x2,3x1,3x2-2x1,3x2"])
    assert [job.name for job in handed] == ["3x2-2x1", "2x2", "3x2", "3x1", "2x1"]
    assert len({id(job.cache) for job in handed}) == 1  # every job is sent them all, so a large grid needs one manifest
