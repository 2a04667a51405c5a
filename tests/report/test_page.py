import json
import re
import shlex
import shutil
from html.parser import HTMLParser
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

from dmfa_lightning.report import leaflet, write_report
from dmfa_lightning.support.errors import DMFAError
from tests.commands.running import dmfa
from tests.report.runs import (
    AWKWARD_TEXTS,
    blobs,
    by_first_feature,
    by_k_means,
    fan_of_trips,
    finished_run,
    tight_groups,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


class Page(HTMLParser):
    """The tags, and the visible pieces of text in each section."""

    def __init__(self, folder):
        super().__init__()
        self.tags, self.texts, self._section, self._is_hidden = [], {}, "head", False
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag in ("header", "section", "footer"):
            self._section = dict(attributes).get("id", tag)
        if tag == "article":
            self._is_hidden = "hidden" in dict(attributes)

    def handle_endtag(self, tag):
        self._is_hidden &= tag != "article"

    def handle_data(self, text):
        if text.strip() and not self._is_hidden and self.tags[-1][0] not in ("script", "style"):
            self.texts.setdefault(self._section, []).append(" ".join(text.split()))


def test_the_clusters_come_first_and_agree_with_the_result(table_run):
    folder = table_run[0]
    texts, result = Page(folder).texts, json.loads((folder / "result.json").read_text())
    sections = "header clusters profiles pairs means confusion unusual reading model ranking loadings next"
    assert list(texts)[1:-1] == sections.split()
    assert "3 clusters in 150 rows" in texts["header"]
    assert {"0.912", "0.834", "5.6%"} <= set(texts["confusion"])
    assert "Of 154 records, 4 were skipped." in " ".join(texts["header"])
    cards = re.findall(r"(\d+) (\d+) rows", " ".join(texts["profiles"]))
    assert {int(cluster): int(size) for cluster, size in cards} == dict(enumerate(result["sizes"]))
    assert {"3x99", "failed", "\N{MINUS SIGN}1.250"} <= set(texts["ranking"])


def test_the_opening_has_the_warnings_the_finest_cut_and_the_route_distance(grouped_run, trips_run, tmp_path):
    folder = shutil.copytree(grouped_run[0], tmp_path / "run")
    write_report(folder, json.loads((folder / "result.json").read_text()) | {"warnings": AWKWARD_TEXTS})
    opening = Page(folder).texts["header"]
    assert set(AWKWARD_TEXTS) <= set(opening) and "from 1 to 8" in " ".join(opening)
    assert re.search("lies 310 m from its .* route, against 1.8 km", " ".join(Page(trips_run[0]).texts["header"]))


def commands_in(folder):
    return [shlex.split(text) for text in Page(folder).texts["next"] if text.startswith("dmfa ")]


@pytest.mark.parametrize("keys", [[], ["arch=4x1", "trainer.max_steps=1"]], ids=["defaults", "density"])
def test_the_commands_to_try_next_run_as_they_are_written(keys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(blobs(120, 4, 4)[0]).add_prefix("x").to_csv("my rows.csv", index=False)
    dmfa("train", "data=table", "data.path=my rows.csv", *keys, "logger=none", "out=RUN")
    shutil.copy("my rows.csv", "FILE")
    commands = commands_in(Path("RUN"))
    assert {"predict", "train"} == {command[1] for command in commands}
    assert {"goal=clusters", "trainer.max_steps=5000"} <= {word for each in commands for word in each} or not keys
    monkeypatch.setattr("dmfa_lightning.report.write_report", lambda *_: {})
    for number, (_, name, *words) in enumerate(commands):
        dmfa(name, *words, *["logger=none", f"out={number}"] * (name == "train"))
        found = pd.read_csv(words[-1]) if name == "predict" else pd.read_parquet(f"{number}/assignments.parquet")
        asked = [int(word[9:]) for word in words if re.fullmatch(r"clusters=\d+", word)]
        assert len(found) == 120 and asked in ([], [found["cluster"].nunique()])


def test_the_advice_fits_the_result(trips_run, tmp_path):
    write_report(finished_run(tmp_path, blobs(60, 4, 1)[0], "1x1", by_k_means(1), keys=["data=wine"]))
    assert ["dmfa", "train", "data=wine", "clusters=3", "goal=clusters"] in commands_in(tmp_path)
    assert ["dmfa", "train", "KEYS", "data.keep_direction=true"] in commands_in(trips_run[0])
    assert "keep_direction" not in str(commands_in(tmp_path))


def test_a_run_of_the_first_release_has_a_tree_but_no_invented_directions(tmp_path):
    stored = Path(__file__).parents[1] / "formats" / "1"
    table, folder = (shutil.copytree(stored / name, tmp_path / name) for name in ("table", "trips"))
    write_report(table)
    write_report(folder)
    assert "needs no new fit" in " ".join(Page(table).texts["header"])
    assert "no arrows" in " ".join(Page(folder).texts["clusters"])
    assert {
        each["properties"]["forward"] for each in json.loads((folder / "routes.geojson").read_text())["features"]
    } == {None}


def test_a_leaflet_that_is_not_the_published_one_is_refused(trips_run, tmp_path, monkeypatch):
    folder = shutil.copytree(trips_run[0], tmp_path / "run")
    monkeypatch.setitem(leaflet.HASHES, "leaflet.js", leaflet.HASHES["leaflet.css"])
    with pytest.raises(DMFAError, match=r"leaflet\.js is not the file that Leaflet published"):
        write_report(folder)
    assert (folder / "report.html").read_bytes() == (trips_run[0] / "report.html").read_bytes()
    assert f"{leaflet.PACKAGE}=={leaflet.VERSION}" in (Path(__file__).parents[2] / "pyproject.toml").read_text()


def test_names_ids_and_labels_stay_text(table_run, grouped_run, trips_run):
    page = Page(table_run[0])
    for section in ("reading", "loadings", "unusual"):
        assert set(AWKWARD_TEXTS) <= set(page.texts[section])
    assert set(AWKWARD_TEXTS[:3]) <= set(page.texts["confusion"])
    assert not any("onerror" in attributes for _, attributes in page.tags)
    assert [tag for tag, _ in page.tags].count("script") == [tag for tag, _ in Page(grouped_run[0]).tags].count(
        "script"
    )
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
        pytest.param(blobs(60, 1, 2)[0], "2x0", 2, "x0 rows", id="one feature"),
        pytest.param(blobs(60, 2, 2)[0], "4x1", 2, "2 components of the first layer stayed empty", id="empty clusters"),
        pytest.param(blobs(3, 5, 1)[0], "1x1", 1, "1 cluster in 3 rows", id="one cluster"),
        pytest.param(with_gaps_and_an_outlier(), "2x3-2x2-2x1", 2, "1.00e+30", id="three layers and gaps"),
        pytest.param(np.ones((40, 5)), "2x1", 2, "40 rows", id="equal rows"),
        pytest.param(np.ones((40, 2)), "2x1", 2, "40 rows", id="equal rows of two features"),
        pytest.param(blobs(3, 5, 1)[0].repeat(30, 0), "3x1", 3, "3 clusters in 90 rows", id="three distinct rows"),
        pytest.param(tight_groups(300), "300x1", 300, "300 clusters in 3,000 rows", id="300 clusters"),
        pytest.param(blobs(30, 10_000, 2)[0], "2x2", 2, "40 strongest of 10,000", id="wide"),
    ],
)
def test_any_shape_of_run_gives_a_small_page_of_finite_numbers(tmp_path, values, arch, parts, expected):
    start = by_k_means(parts) if parts > 100 else by_first_feature(parts)
    write_report(finished_run(tmp_path, values, arch, start, steps=0))
    page = Page(tmp_path)
    text = " ".join(" ".join(texts) for texts in page.texts.values())
    assert expected in text
    assert not re.search(
        r"\b(nan|inf)\b",
        text + "".join(attributes.get("points", attributes.get("d", "")) for _, attributes in page.tags),
    )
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
        ("result.json", lambda _: b'{"format_version": 3}', "newer dmfa-lightning"),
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
