"""A mistake gets a few lines, before any training, and leaves nothing behind."""

import re
from pathlib import Path

import pytest
import torch

from tests.commands.running import blobs, contents_of, dmfa, refusal

pytestmark = pytest.mark.timeout(300)

MISTAKES = {
    "arch=10y5": r"arch=10y5 is not an architecture.*10x5-10x2",
    "arch=3": r"arch=3 is not an architecture",
    "arch=3x2,": r"arch=3x2, is not an architecture",
    "arch=": r"is not an architecture",
    "arch=3x5": r"5 factors, which must be fewer than",
    "arch=3x2-2x2": r"layer 2 has 2 factors",
    "arch=121x1": r"121 components.*only 120",
    "arch=3x1,3x2": r"arch has several values. Add -m",
    "-m arch=3x5,3x6": r"No candidate fits",
    "-m arch=3x1,3y2": r"arch=3y2 is not an architecture",
    "-m standardize=true,false": r"cannot vary",
    "clusters=4": r"clusters=4 asks otherwise",
    "data.path=absent.csv": r"absent\.csv",
    "data.columns=[kind] data.label=null": r"row 1, column .kind.",
    "data.label=knid": r"knid",
    "data=tabel": r"data=tabel is unknown.*table",
    "data=digits": r"no key data\.path.*data=table",
    "data.lable=kind": r"no key data\.lable\. Did you mean data\.label",
    "+data.colour=red": r"no key data\.colour",
    "arhc=3x1": r"no key arhc",
    "+colour=red": r"no key colour",
    "trainer.max_step=5": r"Did you mean trainer\.max_steps",
    "3x2": r"'3x2' is not of the form KEY=VALUE",
    "a(b=3": r"is not a key",
    "~seed": r"seed cannot be removed",
    "~trainer.devices": r"trainer\.devices is required",
    "sweep=3": r"sweep holds several keys",
    "seed=-1": r"seed=-1 must be a whole number",
    "seed=${absent}": r"absent",
    "model=student": r"model=student is unknown.*robust",
    "model.name=robust": r"Write model=robust",
    "model.tail_degrees=many": r"tail_degrees",
    "inference.batch_size=0": r"batch_size=0",
    "inference=paper inference.step_rule=natural": r"has its own step rule",
    "model.shared_noise=maybe": r"model\.shared_noise=maybe must be true or false",
    "model.shared_nose=true": r"Did you mean model\.shared_noise",
    "+model.colour=auto": r"no key model\.colour",
    "clusters=true": r"clusters=True must be a whole number from 1.*auto or overfitted",
    "seed=4294967296": r"below 2\^32",
    "seed=[1]": r"seed=\[1\] must be",
    "goal=groups": r"goal=groups is unknown.*clusters, density",
    "inference.tolerance=nan": r"inference\.tolerance=nan must be a number from 0 or null",
    "sweep.steps=2.5": r"sweep\.steps=2\.5 must be a whole number",
    "logger=null": r"logger=null is unknown.*none",
    "trainer.devices=0": r"trainer\.devices=0",
    "trainer.accelerator=mps": r"trainer\.accelerator=mps is unknown\. It must be one of: auto, cpu",
    f"trainer.accelerator=cuda trainer.devices={torch.cuda.device_count() + 1}": r"CUDA GPU",
    "trainer.num_nodes=2": r"srun or torchrun",
    "-m trainer.num_nodes=2": r"hydra/launcher=slurm",
    "hydra/launcher=slurm": r"only a sweep",
    "experiment=absent.yaml": r"Cannot read experiment=absent\.yaml",
    "--config-dir absent": r"--config-dir absent is not a folder",
}


@pytest.fixture(autouse=True)
def no_training(monkeypatch):
    monkeypatch.setattr("dmfa_lightning.training.fit.run_job", lambda job: pytest.fail("Training began."))


@pytest.mark.parametrize("words", MISTAKES)
def test_mistake(words, table, tmp_path):
    assert re.search(MISTAKES[words], refusal("train", *table, "arch=3x1", "out=out", *words.split()), re.DOTALL)
    assert not list(tmp_path.iterdir())


def test_a_table_needs_its_path():
    assert "data.path is required" in refusal("train", "data=table")


def test_too_many_factors_are_refused_before_the_file_is_read_through(tmp_path, monkeypatch):
    blobs(50).drop(columns="kind").to_csv("long.csv", index=False)
    monkeypatch.setattr("dmfa_lightning.datamodules.prepare._build", lambda *_: pytest.fail("It was read."))
    assert "must be fewer" in refusal("train", "data=table", "data.path=long.csv", "arch=2x5")


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("arch=3x1", "arch was 3x2-2x1, and is now 3x1"),
        ("seed=1", "seed was 0, and is now 1"),
        ("model=robust", "model.name was"),
        ("data.drop=x0", "the data or its settings differ"),
        ("-m", "that was a single run, and this is a sweep"),
    ],
)
def test_another_command_cannot_take_a_folder_of_results(words, reason, table, run):
    before = contents_of(run)
    assert reason in refusal("train", *table, "arch=3x2-2x1", f"out={run}", words)
    assert contents_of(run) == before


@pytest.mark.parametrize("name", ["model.pt", "sample.parquet"])
def test_a_file_of_the_users_is_never_overwritten(name, table):
    Path(name).write_text("mine")
    assert name in refusal("train", *table, "arch=3x1", "out=.")
    assert "is a file" in refusal("train", *table, "arch=3x1", f"out={name}")
    assert Path(name).read_text() == "mine"


@pytest.mark.parametrize(
    ("variables", "words", "reason"),
    [
        (
            {"SLURM_STEP_NUM_TASKS": "4", "SLURM_STEP_NUM_NODES": "2"},
            "trainer.devices=4",
            "srun started 4 rank(s) on 2",
        ),
        ({"TORCHELASTIC_RUN_ID": "a", "WORLD_SIZE": "2", "GROUP_WORLD_SIZE": "1"}, "seed=0", "torchrun started 2"),
        ({"TORCHELASTIC_RUN_ID": "a"}, "-m", "A sweep starts its own ranks"),
    ],
)
def test_the_launcher_must_agree_with_the_keys(variables, words, reason, table, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert reason in refusal("train", *table, "arch=3x1", words)


def test_a_finished_run_is_shown_again_and_left_alone(table, run):
    before = contents_of(run)
    printed = dmfa("train", *table, "arch=3x2-2x1", f"out={run}")
    assert "already finished" in printed and "Rows in the 3 clusters" in printed
    assert contents_of(run) == before


def test_one_of_the_papers_sets_says_where_to_find_it():
    assert "forina1986 in the R package whitening" in refusal("train", "data=wine")
