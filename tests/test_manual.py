"""The manual's examples run as they are written and print what it says, and its links lead somewhere.

A page's `bash` and `python` blocks run in order, in one folder. A `text` block that follows one quotes lines of its
output. An `sh` block needs the reader's own files, so only its keys are checked.
"""

import doctest
import inspect
import io
import re
import shlex
import shutil
from contextlib import redirect_stdout
from pathlib import Path

import pandas as pd
import pytest
from sklearn.datasets import load_wine

from dmfa_lightning import DMFA, estimator
from tests.commands.running import CHECKOUT, dmfa, result_in

PAGES = ["README.md", *sorted(str(page.relative_to(CHECKOUT)) for page in CHECKOUT.glob("docs/**/*.md"))]
QUICK_PAGES = ["docs/gaps.md", "docs/outliers.md", "docs/python.md"]
TUTORIALS = [f"docs/tutorials/{name}.md" for name in ("cells", "table", "trips")]
SLOW_PAGES = ["README.md", "docs/number-of-clusters.md", "docs/sweeps.md", *TUTORIALS]
METHODS = [name for name in vars(DMFA) if callable(getattr(DMFA, name)) and not name.startswith(("_", "set_"))]


def blocks(page):
    """The language and the content of each."""
    return re.findall(r"^```(\w+)\n(.*?)^```", (CHECKOUT / page).read_text(), re.DOTALL | re.MULTILINE)


def commands(block):
    return [shlex.split(line, comments=True) for line in block.replace("\\\n", "").splitlines()]


def follow(page):
    """Do what the page says, and return the names that its Python made."""
    names, printed = {}, ""
    for language, block in blocks(page):
        if language == "bash":
            assert all(program == "dmfa" for program, *_ in commands(block))
            printed = "".join(dmfa(*words) for _, *words in commands(block))
        elif language == "python":
            with redirect_stdout(io.StringIO()) as output:
                exec(block, names)
            printed = output.getvalue()
        elif language == "text":
            lines = [line.split() for line in printed.splitlines()]
            for quoted in block.splitlines():
                assert quoted.split() in lines, f"{page} quotes '{quoted}', but the output is now:\n{printed}"
    return names


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_page_with_examples_is_followed():
    with_examples = [page for page in PAGES if any(language in ("bash", "python") for language, _ in blocks(page))]
    assert with_examples == sorted(QUICK_PAGES + SLOW_PAGES)


@pytest.mark.parametrize("page", QUICK_PAGES)
def test_a_guide(page):
    follow(page)


@pytest.mark.manual
def test_the_readme():
    load_wine(as_frame=True).data.to_csv("measurements.csv", index=False)
    assert set(follow("README.md")["two_clusters"]) == {0, 1}
    assert Path("runs/first/report.html").exists()


@pytest.mark.manual
def test_the_guide_to_the_number_of_clusters():
    follow("docs/number-of-clusters.md")


@pytest.mark.manual
def test_the_guide_to_sweeps():
    follow("docs/sweeps.md")
    assert result_in(Path("runs/sweep/best"))["metrics"]["ari"] > 0.9


@pytest.mark.manual
def test_the_tutorial_of_a_table(real_data):
    shutil.copy(real_data / "cases" / "tables" / "penguins.csv", ".")
    penguins = follow("docs/tutorials/table.md")["penguins"]
    counts = pd.crosstab(penguins["species"], pd.read_csv("species.csv")["cluster"])
    assert counts.shape == (3, 3) and counts.max().sum() == 342 - 6


@pytest.mark.manual
def test_the_tutorial_of_trips(real_data):
    shutil.copy(real_data / "cases" / "trips" / "taxi_log.csv", "taxis.csv")
    follow("docs/tutorials/trips.md")
    assert result_in(Path("runs/city"))["components"] == 55
    assert pd.read_csv("five_routes.csv")["cluster"].nunique() == 5


@pytest.mark.manual
def test_the_tutorial_of_cells():
    pytest.importorskip("scanpy", reason="`make docs` installs scanpy, which has the data")
    follow("docs/tutorials/cells.md")


def test_the_example_in_the_docstring():
    failed, attempted = doctest.testmod(estimator)
    assert attempted and not failed


@pytest.mark.parametrize("name", ["__init__", *METHODS])
def test_a_docstring_describes_each_parameter_and_the_result(name):
    signature = inspect.signature(getattr(DMFA, name))
    docstring = inspect.getdoc(DMFA if name == "__init__" else getattr(DMFA, name))
    assert all(f"\n{parameter} : " in docstring for parameter in signature.parameters if parameter != "self")
    assert signature.return_annotation is None or "\nReturns\n-------\n" in docstring


@pytest.mark.parametrize("page", PAGES)
def test_the_keys_of_commands_that_are_not_run_exist(page):
    for words in (words for language, block in blocks(page) if language == "sh" for words in commands(block)):
        if words[:2] == ["dmfa", "train"] and "-m" not in words:
            dmfa(*words[1:], "--cfg", "job")


def test_the_experiment_file_composes():
    Path("genes.yaml").write_text(dict(blocks("docs/keys.md"))["yaml"])
    assert "transpose: true" in dmfa("train", "experiment=genes.yaml", "--cfg", "job")


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files_and_headings(page):
    """As GitHub shows the pages. `make docs` checks them as the site does, but not the README."""
    page = CHECKOUT / page
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
