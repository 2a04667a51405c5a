"""The manual's examples run as they are written, and its links lead somewhere."""

import json
import re
import shlex
from pathlib import Path

import pytest
from sklearn.datasets import load_wine

from tests.commands.running import CHECKOUT, dmfa

PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (CHECKOUT / page).read_text(), re.DOTALL)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_example(page):
    (example,), names = examples(page, "python"), {}
    exec(example, names)
    assert names["model"].n_clusters_ == 3


def test_the_readmes_commands():
    load_wine(as_frame=True).frame.rename(columns={"target": "label"}).to_csv("wine.csv", index=False)
    for line in examples("README.md", "bash")[0].splitlines():
        dmfa(*shlex.split(line)[1:], "sweep.steps=10", "hydra.launcher.n_jobs=1", "logger=none")
    for folder in (Path("runs/city/best"), Path("runs/wine")):
        assert json.loads((folder / "result.json").read_text())["metrics"]["ari"] > 0.8
        assert (folder / "report.html").exists()


def test_the_experiment_file_composes():
    Path("genes.yaml").write_text(examples("docs/keys.md", "yaml")[0])
    assert "transpose: true" in dmfa("train", "experiment=genes.yaml", "--cfg", "job")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
