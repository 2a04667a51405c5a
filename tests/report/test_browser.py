import json
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from dmfa_lightning.datamodules.trips import to_coordinates
from dmfa_lightning.report import write_report
from dmfa_lightning.report.reading import read_run
from tests.report.runs import AWKWARD_TEXTS, by_first_feature, by_k_means, fan_of_trips, finished_run, tight_groups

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
        page.route(lambda url: not url.startswith(("file:", "http://127.0.0.1:")), lambda route: route.abort())

    def open(self, folder, server=None):
        address = f"{server}/report.html" if server else (folder / "report.html").as_uri()
        self.page.goto(address)
        self.requests.remove(address)
        return self.page

    def drawn_trips(self):
        """The pixels of the map's canvas, once it is drawn."""
        self.page.wait_for_selector("#map[aria-busy=false]")
        return self.page.locator("#map canvas").evaluate("canvas => canvas.toDataURL()")

    def route_names(self):
        return set(self.page.locator("#map .badge").all_inner_texts())

    def sizes(self):
        """As the list beside the picture gives them, by name."""
        names, sizes = (self.page.locator(f"#legend {part}").all_inner_texts() for part in (".badge", ".size"))
        return {name: int(size.replace(",", "")) for name, size in zip(names, sizes, strict=True)}

    def choose(self, name):
        self.page.locator("#legend").get_by_text(name, exact=True).first.click()


@pytest.fixture
def server(trips_run):
    """Serves a report, and asks the browser to send no Referer, as some company servers do."""

    class Handler(SimpleHTTPRequestHandler):
        def end_headers(self):
            self.send_header("Referrer-Policy", "no-referrer")
            super().end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=trips_run[0])) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


def sizes_of(labels):
    return {str(label): int(size) for label, size in zip(*np.unique(labels, return_counts=True), strict=True)}


def test_the_control_gives_the_clusters_that_cutting_the_model_does(tab, grouped_run):
    folder, values, _ = grouped_run
    page, model = tab.open(folder), read_run(folder).model
    assert page.input_value("#cut") == "3" and not page.is_visible("#cut-command")
    for cut in range(1, 9):
        page.fill("#cut", str(cut))
        expected = sizes_of(model.cut(cut).assign(values).path[:, 0])
        assert tab.sizes() == expected
        assert set(page.locator("#picture .pin").all_inner_texts()) == set(expected)
        assert len(
            set(page.eval_on_selector_all("#picture path", "all => all.map((each) => each.style.color)"))
        ) == len(expected)
        cards = [heading.split() for heading in page.locator("article:visible h3").all_inner_texts()]
        assert {name: int(size) for name, size, *_ in cards} == expected
    assert (
        page.inner_text("#cut-command") == f"dmfa predict {folder}/model.pt 'my rows.csv' clusters=8 -o clusters_8.csv"
    )
    page.click("#fewer")
    assert page.input_value("#cut") == "7"
    page.click("#reset")
    assert tab.sizes() == sizes_of(model.assign(values).path[:, 0])
    assert (tab.errors, tab.requests) == ([], [])


@pytest.mark.parametrize("clusters", [1, 300])
def test_the_smallest_of_any_number_of_clusters_can_be_chosen(tab, tmp_path, clusters):
    write_report(finished_run(tmp_path, tight_groups(clusters), f"{clusters}x1", by_k_means(clusters), steps=0))
    page = tab.open(tmp_path)
    assert len(tab.sizes()) == clusters and page.locator("article:visible").count() == 12 * (clusters > 1)
    assert page.locator("#cut").count() == (clusters > 1)
    page.locator("#legend button").last.click()
    smallest = list(tab.sizes())[-1]
    assert page.locator("#picture .pin").all_inner_texts() == [smallest]
    if clusters > 1:
        assert page.inner_text(".chosen .badge") == smallest
        page.click("#more-cards")
        assert page.locator("article:visible").count() == clusters
    assert (tab.errors, tab.requests) == ([], [])


def test_a_table_report_opens_quietly_and_its_text_stays_text(tab, table_run):
    page = tab.open(table_run[0])
    assert page.title() == f"3 clusters in 150 rows · {AWKWARD_TEXTS[0]}"
    assert set(AWKWARD_TEXTS) <= set(page.locator("#loadings bdi").all_inner_texts())
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    assert (tab.errors, tab.requests) == ([], [])


def test_two_chosen_features_are_drawn_where_their_values_lie(tab, grouped_run):
    tab.open(grouped_run[0])
    tab.page.select_option("#across", label="x4")
    tab.page.select_option("#up", label="x1")
    values = grouped_run[1][:, [4, 1]]
    places = (1000 * (values - values.min(0)) / np.ptp(values, axis=0)).round() * [1, -1] + [90, 1030]
    is_inked = "places => places.map(([x, y]) => byId('pair').getContext('2d').getImageData(x, y, 1, 1).data[3] > 0)"
    assert not tab.errors and all(tab.page.evaluate(is_inked, places.tolist()))
    assert not all(tab.page.evaluate(is_inked, (places * [1, -1] + [0, 1060]).tolist()))


def test_choosing_a_cluster_of_real_trips_changes_the_map(tab, porto_run):
    folder, result = porto_run
    assert (folder / "report.html").stat().st_size < 3e6
    page = tab.open(folder)
    everything = tab.drawn_trips()
    assert tab.route_names() == {str(cluster) for cluster, size in enumerate(result["sizes"]) if size}

    tab.choose("4")
    one_cluster = tab.drawn_trips()
    assert tab.route_names() == {str(entry["path"]) for entry in result["paths"] if entry["path"][0] == 4}
    assert page.inner_text("#hint").startswith(f"Cluster 4: {result['sizes'][4]:,} trips")

    page.locator("#legend button").first.click()
    assert len({everything, one_cluster, tab.drawn_trips()}) == 3
    assert tab.route_names() == {page.locator("#legend .badge").first.inner_text()}
    assert (tab.errors, tab.requests) == ([], [])


def test_the_map_holds_the_trips_where_they_are_and_the_scale_bar_is_true(tab, trips_run):
    run = read_run(trips_run[0])
    page = tab.open(trips_run[0])
    decoded = page.evaluate("trips.map((trip) => toLatLngs(trip.line).map(({ lng, lat }) => [lng, lat]))")
    points = run.sample.values.reshape(-1, 50, 2)
    travelled = np.where(run.sample.backward[:, None, None] == 1, points[:, ::-1], points).reshape(-1, 100)
    np.testing.assert_allclose(decoded, to_coordinates(run.model.recipe, travelled), atol=2e-5, rtol=0)
    assert page.evaluate("trips.map((trip) => Number(clusterOf(trip.group).name))") == run.sample.clusters.tolist()

    bar = page.locator(".leaflet-control-scale-line")
    length, unit = bar.inner_text().split()
    metres_per_pixel = float(length) * {"m": 1, "km": 1000}[unit] / bar.bounding_box()["width"]
    pixels = np.array(page.evaluate("trips.map(({ line }) => [line[98] - line[0], line[1] - line[99]])"))
    shown = pixels * page.evaluate("2 ** map.getZoom()") * metres_per_pixel
    np.testing.assert_allclose(shown, travelled[:, -2:] - travelled[:, :2], atol=50)


def test_panning_zooming_and_each_switch_redraw_the_map(tab, trips_run):
    page = tab.open(trips_run[0])
    pictures = [tab.drawn_trips()]
    page.check("#show-ends")
    pictures.append(tab.drawn_trips())
    for move in ("map.panBy([90, 40], { animate: false })", "map.zoomIn(1, { animate: false })"):
        page.evaluate(f"void {move}")
        pictures.append(tab.drawn_trips())
    page.locator(".panel:visible").last.click()
    pictures.append(tab.drawn_trips())
    assert len(set(pictures)) == len(pictures)

    page.uncheck("#show-routes")
    page.locator("[data-unusual]").first.click()
    assert tab.route_names() == {f"row {read_run(trips_run[0]).unusual.numbers[0]}"}
    assert (tab.errors, tab.requests) == ([], [])


ARROWS = """all => all.map((arrow) => {
    const { a, b } = arrow.querySelector("path").getScreenCTM();
    return [arrow.getAttribute("fill"), arrow.textContent, a, -b];
})"""


def test_a_route_is_as_wide_as_its_count_and_its_arrows_point_as_its_trips_went(tab, trips_run):
    run, page = read_run(trips_run[0]), tab.open(trips_run[0])
    arrows, seen = page.eval_on_selector_all("#map .arrow", ARROWS), []
    for group, rows in zip(run.groups, run.group_rows, strict=True):
        if group.is_in(3):
            along = (run.sample.values[rows, -2:] - run.sample.values[rows, :2]).mean(0)
            ways = {
                text: round(np.dot(way, along) / np.linalg.norm(along))
                for fill, text, *way in arrows
                if fill == group.colour
            }
            backward = run.sample.backward[rows].mean()
            assert ways == {f"{share:.0%}": way for share, way in [(1 - backward, 1), (backward, -1)] if share >= 0.05}
            seen += ways.values()
    assert set(seen) == {1, -1}

    page.fill("#cut", "2")
    smaller, larger = (float(line.get_attribute("stroke-width")) for line in page.locator("#map .route").all())
    assert (larger / smaller) ** 2 == pytest.approx(max(tab.sizes().values()) / min(tab.sizes().values()))


def test_the_control_merges_routes_and_a_click_on_one_shows_its_trips_and_sub_routes(tab, trips_run):
    folder, values, _ = trips_run
    page, merged = tab.open(folder), read_run(folder).model.cut(2).assign(values)
    apart = tab.drawn_trips()
    page.fill("#cut", "2")
    together = tab.drawn_trips()
    assert tab.route_names() == {"0", "1"} and tab.sizes() == sizes_of(merged.path[:, 0])

    largest = next(iter(tab.sizes()))
    middle = """(line) => {
        const { x, y } = line.getPointAtLength(0.55 * line.getTotalLength()).matrixTransform(line.getScreenCTM());
        return [x, y];
    }"""
    page.mouse.click(*page.locator("#map .route").last.evaluate(middle))
    paths = np.column_stack([merged.component, merged.path[:, 1]])[merged.path[:, 0] == int(largest)]
    assert tab.sizes() == sizes_of(list(map(str, paths.tolist())))
    assert tab.route_names() == set(tab.sizes())
    assert len({apart, together, tab.drawn_trips()}) == 3
    page.click("#all")
    assert tab.route_names() == {"0", "1"}
    assert (tab.errors, tab.requests) == ([], [])


def test_the_pacific_is_one_map_with_its_coasts_and_a_city_has_none(tab, pacific_run, trips_run):
    page = tab.open(pacific_run[0])
    tab.drawn_trips()
    west, east = page.evaluate("[map.getBounds().getWest(), map.getBounds().getEast()]")
    assert east - west < 80 and (west % 360, east % 360) == pytest.approx((152, 212), abs=5)
    is_land = """(land, [lng, lat]) => {
        const { x, y } = map.latLngToLayerPoint([lat, lng + 360 * Math.round((map.getCenter().lng - lng) / 360)]);
        return land.isPointInFill(new DOMPoint(x, y));
    }"""
    new_zealand, fiji, samoa, sea = [175.7, -39], [178, -17.8], [-172.45, -13.63], [-170, -30]
    assert [page.eval_on_selector(".land", is_land, place) for place in (new_zealand, fiji, samoa, sea)] == [1, 1, 1, 0]
    assert "Natural Earth" in page.inner_text(".leaflet-control-attribution")
    assert not tab.open(trips_run[0]).locator(".land").count()
    assert (tab.errors, tab.requests) == ([], [])


def test_a_page_opened_from_disk_asks_openstreetmap_for_nothing_and_says_how_to_get_streets(tab, trips_run):
    page = tab.open(trips_run[0])
    tab.drawn_trips()
    assert page.is_disabled("#show-streets")
    assert f"http.server --bind 127.0.0.1 --directory {trips_run[0]}" in page.inner_text("#about-streets")
    assert not tab.requests


def test_openstreetmap_is_asked_with_a_referer_and_credited_only_once_switched_on(tab, trips_run, server):
    page = tab.open(trips_run[0], server)
    tab.drawn_trips()
    assert not tab.requests and not page.is_visible("#about-streets")
    assert "OpenStreetMap" not in page.inner_text(".leaflet-control-attribution")
    with page.expect_event("requestfailed") as stopped:
        page.check("#show-streets")
    assert stopped.value.headers["referer"] == f"{server}/"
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
