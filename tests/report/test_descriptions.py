"""What the report says of the columns that were left out of the model."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from dmfa_lightning.report.descriptions import describe_groups
from dmfa_lightning.report.heatmaps import means_heatmap
from dmfa_lightning.report.reading import read_run
from tests.commands.running import QUICK, dmfa
from tests.report.runs import AWKWARD_TEXTS, blobs, by_first_feature, finished_run


@pytest.fixture(scope="module")
def run(grouped_run):
    return read_run(grouped_run[0])


def described(run, **columns):
    """The description of a group that is not the whole, and the mask of its sampled rows."""
    inside = np.isin(np.arange(len(run.sample.numbers)), run.group_rows[1])
    cells = {name: np.array(make(inside), object) for name, make in columns.items()}
    return describe_groups(replace(run, descriptors=cells))[1], inside, cells


def test_a_category_in_excess_comes_before_one_that_is_common_everywhere(run):
    description, inside, cells = described(
        run,
        same=lambda inside: ["x"] * len(inside),
        coin=lambda inside: np.resize(["heads", "heads", "tails"], len(inside)).tolist(),
        site=lambda inside: [
            None if row % 7 == 0 else "b" if own and row % 3 == 0 else "a" for row, own in enumerate(inside)
        ],
    )
    shares = pd.Series(cells["site"] == "b").groupby(inside).mean()
    site, coin = description.facts
    assert site[:4] == ("site", "b", f"{shares[True]:.0%}", "0%") and coin[:2] == ("coin", "heads")


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y%m%d"])
def test_a_date_is_described_by_its_median(run, form):
    def days(inside):
        return pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(len(inside)) + 1000 * inside, "D")

    description, inside, _ = described(run, date=lambda inside: days(inside).strftime(form).tolist())
    medians = [f"{days(inside)[rows].to_series().median():%Y-%m-%d}" for rows in (inside, ~inside)]
    assert [fact[2:] for fact in description.facts] == [(*medians, pytest.approx(1))]


def test_free_text_is_shown_for_the_rows_nearest_the_mean(run):
    description, inside, _ = described(run, review=lambda inside: [f"row {row}" for row in range(len(inside))])
    values = run.sample.values / run.sample.values.std(0)
    distances = np.where(inside, np.linalg.norm(values - values[inside].mean(0), axis=1), np.inf)
    assert description.examples == {"review": [f"row {row}" for row in distances.argsort()[:3]]}


def test_every_cluster_has_its_markers_in_the_heat_map(tmp_path):
    values, truth = np.random.default_rng(0).normal(size=(90, 120)), np.arange(90) // 30
    values[:, 0] += 8 * truth
    values[truth == 2, 1:80] += 9
    values[truth == 0, 100] += 2
    assert "x100" in means_heatmap(read_run(finished_run(tmp_path, values, "3x1", by_first_feature(3)))).rows


def test_text_and_warnings_go_from_the_file_to_the_page_but_not_to_the_assignments(tmp_path):
    values, truth = blobs(60, 3, 2)
    frame = pd.DataFrame(values, columns=list("abc")).assign(town=np.array(AWKWARD_TEXTS)[truth], day=range(60))
    frame.to_csv(tmp_path / "t.csv", index=False)
    dmfa("train", "data=table", f"data.path={tmp_path / 't.csv'}", *QUICK, "arch=2x1", f"out={tmp_path / 'run'}")
    page, run = (tmp_path / "run" / "report.html").read_text(), read_run(tmp_path / "run")
    assert run.descriptors["town"].tolist() == frame["town"][run.sample.numbers].tolist()
    assert "Not in the model" in page and "&lt;/script&gt;" in page and AWKWARD_TEXTS[0] not in page
    assert "data.id=day" in json.loads((tmp_path / "run" / "result.json").read_text())["warnings"][0]
    assert "town" not in pd.read_parquet(tmp_path / "run" / "assignments.parquet")
