import json
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from dmfa_lightning.datamodules.trips import to_coordinates
from dmfa_lightning.report import write_report
from dmfa_lightning.report.reading import read_run
from tests.report.runs import AWKWARD_TEXTS, by_first_feature, fan_of_trips, finished_run

pytestmark = pytest.mark.browser

QUIET = "gpu quic background-networking component-update sync"


@pytest.fixture(scope="module")
def browser():
    chromium = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not chromium:
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{feature}" for feature in QUIET.split())]
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture
def tab(browser):
    tab = Tab(browser.new_page(viewport={"width": 1200, "height": 900}))
    yield tab
    tab.page.close()


class Tab:
    """A page whose errors are noted, and whose requests are noted and stopped before they leave the browser."""

    def __init__(self, page):
        self.page, self.errors, self.requests = page, [], []
        page.on("console", lambda message: self.errors.append(message.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("request", lambda request: self.requests.append(request.url))
        page.route(lambda url: not url.startswith("file:"), lambda route: route.abort())

    def open(self, folder):
        address = (folder / "report.html").as_uri()
        self.page.goto(address)
        self.requests.remove(address)
        return self.page

    def drawn_trips(self):
        """The pixels of the map's canvas, once it is drawn."""
        self.page.wait_for_selector("#map[aria-busy=false]")
        return self.page.locator("#map canvas").evaluate("canvas => canvas.toDataURL()")

    def route_names(self):
        return set(self.page.locator("#map .badge").all_inner_texts())


def test_a_table_report_opens_quietly_and_its_text_stays_text(tab, table_run):
    page = tab.open(table_run[0])
    assert page.title() == f"3 clusters in 150 rows · {AWKWARD_TEXTS[0]}"
    assert set(AWKWARD_TEXTS) <= set(page.locator("#loadings bdi").all_inner_texts())
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    assert (tab.errors, tab.requests) == ([], [])


def test_choosing_a_cluster_of_real_trips_changes_the_map(tab, porto_run):
    folder, result = porto_run
    assert (folder / "report.html").stat().st_size < 3e6
    page = tab.open(folder)
    everything = tab.drawn_trips()
    assert tab.route_names() == {str(cluster) for cluster, size in enumerate(result["sizes"]) if size}

    page.select_option("#cluster", "4")
    one_cluster = tab.drawn_trips()
    assert tab.route_names() == {str(entry["path"]) for entry in result["paths"] if entry["path"][0] == 4}
    assert page.inner_text("#hint").startswith(f"{result['sizes'][4]:,} trips")

    page.locator("#legend button").first.click()
    assert len({everything, one_cluster, tab.drawn_trips()}) == 3
    assert tab.route_names() == {page.locator("#legend .badge").first.inner_text()}
    assert (tab.errors, tab.requests) == ([], [])


def test_the_map_holds_the_trips_where_they_are_and_the_scale_bar_is_true(tab, trips_run):
    run = read_run(trips_run[0])
    page = tab.open(trips_run[0])
    decoded = page.evaluate("trips.map((trip) => toLatLngs(trip.line).map(({ lng, lat }) => [lng, lat]))")
    np.testing.assert_allclose(decoded, to_coordinates(run.model.recipe, run.sample.values), atol=2e-5, rtol=0)
    assert page.evaluate("trips.map((trip) => Number(trip.cluster.name))") == run.sample.clusters.tolist()

    bar = page.locator(".leaflet-control-scale-line")
    length, unit = bar.inner_text().split()
    metres_per_pixel = float(length) * {"m": 1, "km": 1000}[unit] / bar.bounding_box()["width"]
    pixels = np.array(page.evaluate("trips.map(({ line }) => [line[98] - line[0], line[1] - line[99]])"))
    shown = pixels * page.evaluate("2 ** map.getZoom()") * metres_per_pixel
    np.testing.assert_allclose(shown, run.sample.values[:, -2:] - run.sample.values[:, :2], atol=50)


def test_panning_zooming_and_each_switch_redraw_the_map(tab, trips_run):
    page = tab.open(trips_run[0])
    pictures = [tab.drawn_trips()]
    page.check("#show-ends")
    pictures.append(tab.drawn_trips())
    for move in ("map.panBy([90, 40], { animate: false })", "map.zoomIn(1, { animate: false })"):
        page.evaluate(f"void {move}")
        pictures.append(tab.drawn_trips())
    page.locator("#panels button").last.click()
    pictures.append(tab.drawn_trips())
    assert len(set(pictures)) == len(pictures)

    page.uncheck("#show-routes")
    page.locator("[data-unusual]").first.click()
    assert tab.route_names() == {f"row {read_run(trips_run[0]).unusual.numbers[0]}"}
    assert (tab.errors, tab.requests) == ([], [])


def test_openstreetmap_is_asked_and_credited_only_once_switched_on(tab, trips_run):
    page = tab.open(trips_run[0])
    tab.drawn_trips()
    assert not tab.requests
    assert "OpenStreetMap" not in page.inner_text(".leaflet-control-attribution")
    with page.expect_event("requestfailed"):
        page.check("#show-streets")
    assert {url.split("/")[2] for url in tab.requests} == {"tile.openstreetmap.org"}
    assert "© OpenStreetMap contributors" in page.inner_text(".leaflet-control-attribution")


def test_projected_trips_of_one_layer_have_a_map_in_their_own_unit(tab, tmp_path):
    recipe = {"kind": "trips", "centre": [500_000.0, 4_000_000.0], "projected": True}
    write_report(finished_run(tmp_path, fan_of_trips(90), "3x2", by_first_feature(3), recipe=recipe))
    page = tab.open(tmp_path)
    everything = tab.drawn_trips()
    page.locator("#map .badge", has_text="1").click()
    assert tab.drawn_trips() != everything
    assert tab.route_names() == {"1"}
    assert page.inner_text(".leaflet-control-scale-line").endswith("units")
    assert not page.locator("#show-streets").count()
    assert len(json.loads((tmp_path / "routes.geojson").read_text())["features"]) == 3
    assert (tab.errors, tab.requests) == ([], [])
