import json
import re
import shutil
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest

from dmfa_lightning.errors import DMFAError
from dmfa_lightning.report import write_report
from tests.report.runs import AWKWARD_TEXTS, blobs, by_first_feature, fan_of_trips, finished_run

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


class Page(HTMLParser):
    """The tags, and the visible pieces of text in each section."""

    def __init__(self, folder):
        super().__init__()
        self.tags, self.texts, self._section = [], {}, "head"
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag in ("header", "section", "footer"):
            self._section = dict(attributes).get("id", tag)

    def handle_data(self, text):
        if text.strip() and self.tags[-1][0] not in ("script", "style"):
            self.texts.setdefault(self._section, []).append(" ".join(text.split()))


def test_the_findings_come_first_and_agree_with_the_result(table_run):
    folder = table_run[0]
    texts, result = Page(folder).texts, json.loads((folder / "result.json").read_text())
    sections = ["header", "findings", "ranking", "elbo", "view", "profiles", "loadings", "unusual", "confusion"]
    assert list(texts)[1:-1] == sections
    assert {"3 clusters in 150 rows", "0.912", "0.834", "0.056"} <= set(texts["header"])
    assert "4 of 154 records were skipped." in " ".join(texts["header"])
    listed = texts["findings"][1:10]
    assert dict(zip(map(int, listed[0::3]), map(int, listed[1::3]), strict=True)) == dict(enumerate(result["sizes"]))
    assert {"3x99", "failed", "\N{MINUS SIGN}1.250"} <= set(texts["ranking"])


def test_names_ids_and_labels_stay_text(table_run, trips_run):
    page = Page(table_run[0])
    for section in ("findings", "loadings", "unusual"):
        assert set(AWKWARD_TEXTS) <= set(page.texts[section])
    assert set(AWKWARD_TEXTS[:3]) <= set(page.texts["confusion"])
    assert not any(tag == "script" or "onerror" in attributes for tag, attributes in page.tags)
    assert AWKWARD_TEXTS[0] in Page(trips_run[0]).texts["unusual"]


def test_the_page_refers_to_nothing_outside_itself(table_run, trips_run):
    tags = Page(table_run[0]).tags + Page(trips_run[0]).tags
    addresses = [attributes[key] for _, attributes in tags for key in ("src", "href") if key in attributes]
    assert {address[:5] for address in addresses} == {"data:"}


def test_the_shared_figures_are_pngs_of_aggregates(table_run, trips_run):
    assert set(table_run[2]) == {"sizes", "elbo", "profiles", "loadings_1", "loadings_2", "confusion"}
    assert set(trips_run[2]) == {"sizes", "elbo", "routes", "loadings_1", "loadings_2"}
    assert all(png.startswith(b"\x89PNG") for png in [*table_run[2].values(), *trips_run[2].values()])
    assert not (table_run[0] / "routes.geojson").exists()


def test_no_shared_figure_shows_the_mean_of_a_handful(tmp_path):
    recipe = {"kind": "trips", "centre": [500_000.0, 4_000_000.0], "projected": True}
    finished_run(tmp_path, fan_of_trips(4), "2x1", by_first_feature(2), recipe=recipe, steps=0)
    assert set(write_report(tmp_path)) == {"sizes"}


def with_gaps_and_an_outlier():
    values = blobs(200, 8, 2)[0]
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    values[:, 3], values[:, 4], values[7, 5] = 0.1, np.nan, 1e30
    return values


@pytest.mark.parametrize(
    ("values", "arch", "parts", "expected"),
    [
        pytest.param(blobs(60, 1, 2)[0], "2x0", 2, "The distribution", id="one feature"),
        pytest.param(blobs(60, 2, 2)[0], "4x1", 2, "2 components of the first layer stayed empty", id="empty clusters"),
        pytest.param(blobs(3, 5, 1)[0], "1x1", 1, "1 cluster in 3 rows", id="one cluster"),
        pytest.param(with_gaps_and_an_outlier(), "2x3-2x2-2x1", 2, "1.00e+30", id="three layers and gaps"),
        pytest.param(blobs(30, 10_000, 2)[0], "2x2", 2, "40 strongest of 10,000", id="wide"),
    ],
)
def test_any_shape_of_run_gives_a_small_page_of_finite_numbers(tmp_path, values, arch, parts, expected):
    write_report(finished_run(tmp_path, values, arch, by_first_feature(parts), steps=0))
    page = Page(tmp_path)
    text = " ".join(" ".join(texts) for texts in page.texts.values())
    assert expected in text
    assert not re.search(r"\b(nan|inf)\b", text + "".join(attributes.get("points", "") for _, attributes in page.tags))
    assert (tmp_path / "report.html").stat().st_size < 1e6


def test_training_hands_over_its_result_and_keeps_its_matplotlib_settings(table_run, tmp_path):
    folder = shutil.copytree(table_run[0], tmp_path / "run")
    result = json.loads((folder / "result.json").read_text()) | {"converged": False}
    (folder / "result.json").unlink()
    with matplotlib.rc_context({"text.usetex": True}):
        write_report(folder, result)
        assert matplotlib.rcParams["text.usetex"]
    assert "without converging" in " ".join(Page(folder).texts["header"])


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("result.json", None, "not a finished run: it has no result.json"),
        ("sample.parquet", None, "not a finished run: it has no sample.parquet"),
        ("sample.parquet", lambda content: content[:100], "sample.parquet is damaged"),
        ("result.json", lambda content: content[:100], "result.json is damaged"),
        ("result.json", lambda _: b'{"format_version": 1}', "result.json is damaged"),
        ("result.json", lambda _: b'{"format_version": 2}', "newer dmfa-lightning"),
        ("result.json", lambda content: content.replace(b'"sizes": [', b'"sizes": [1, '), "different runs"),
    ],
)
def test_a_broken_run_is_refused_and_its_page_kept(table_run, tmp_path, name, change, message):
    folder = shutil.copytree(table_run[0], tmp_path / "run")
    if change:
        (folder / name).write_bytes(change((folder / name).read_bytes()))
    else:
        (folder / name).unlink()
    with pytest.raises(DMFAError, match=message):
        write_report(folder)
    assert (folder / "report.html").read_bytes() == (table_run[0] / "report.html").read_bytes()


def test_a_wrong_folder_is_told_what_to_give(table_run, tmp_path):
    with pytest.raises(DMFAError, match="is not a folder"):
        write_report(tmp_path / "absent")
    shutil.copytree(table_run[0], tmp_path / "best")
    with pytest.raises(DMFAError, match=re.escape(f"dmfa report {tmp_path / 'best'}")):
        write_report(tmp_path)
