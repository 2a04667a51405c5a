// The map and its controls: all clusters, one cluster by sub-cluster, or a few chosen sub-clusters.
"use strict";

const MOST_ROUTES = 20;
const MOST_PANELS = 20;
const MOST_FAINT_TRIPS = 2500;
const UNLISTED = "#8a929c";

const byId = (id) => document.getElementById(id);
const choice = { cluster: null, parts: new Set() };
const wholeArea = areaOf(trips, clusters);

const [minZoom, maxZoom] = data.projected ? [-30, 30] : [0, 20];
const map = L.map("map", { crs, minZoom, maxZoom, zoomSnap: 0, zoomDelta: 0.75, scrollWheelZoom: false });
map.attributionControl.setPrefix("Leaflet");
map.on("focus", () => map.scrollWheelZoom.enable()); // until then the wheel scrolls the page
map.on("blur", () => map.scrollWheelZoom.disable());
map.on("moveend", spreadBadges);
const routeLayer = L.layerGroup().addTo(map);
const unusualLayer = L.layerGroup().addTo(map);
const showScene = sceneLayer(map);

// Projected data comes in a unit that the file does not name.
const UnitScale = L.Control.Scale.extend({
  _updateMetric(longest) {
    const power = 10 ** Math.floor(Math.log10(longest));
    const length = power * [5, 2, 1].find((digit) => digit * power <= longest);
    this._updateScale(this._mScale, `${Number(length.toPrecision(1))} units`, length / longest);
  },
});
new (data.projected ? UnitScale : L.Control.Scale)({ imperial: false, maxWidth: 160 }).addTo(map);

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children); // strings become text, never markup
  return made;
}

function badge(group) {
  const made = element("span", "badge", group.name);
  Object.assign(made.style, { background: group.paint.fill, color: group.paint.text });
  return made;
}

const tripCount = (size) => `${size.toLocaleString("en")} trip${size === 1 ? "" : "s"}`;

/** Nearly all of the trips, and the mean routes of all but the smallest groups. */
function areaOf(shown, groups) {
  const routes = groups.filter((group) => group.size >= 0.05 * groups[0].size).map((group) => group.route);
  const box = boxAround(routes, 0);
  return shown.length ? box.extend(boxAround(shown.map((trip) => trip.line), 0.01)) : box;
}

function fit(box) {
  const corners = [toLatLng(box.min.x, box.min.y), toLatLng(box.max.x, box.max.y)];
  map.fitBounds(corners, { padding: [40, 40], animate: false });
}

/** The cluster's trips, or all, in colour over a faint street plan made of the others. */
function sceneOf(cluster, parts, { ends, width, faintTrips }) {
  const isChosen = (trip) => !cluster || (trip.cluster === cluster && (!parts.size || parts.has(trip.part)));
  const groupOf = (trip) => (cluster?.parts.length ? trip.part : trip.cluster);
  // Group by group, the short trips on top: interleaved, the colours of a shared street would mix to grey.
  const span = (trip) => groupOf(trip)?.span ?? Number.MAX_VALUE;
  const chosen = trips.filter(isChosen).sort((a, b) => span(b) - span(a));
  const others = trips.filter((trip) => !isChosen(trip)).slice(0, faintTrips);
  const alpha = alphaFor(chosen.length);
  return [
    ...others.map(({ line }) => ({ line, colour: "#dde1e6", alpha: 0.5, width: 0.5 })),
    ...chosen.map((trip) => ({ line: trip.line, colour: groupOf(trip)?.paint.fill ?? UNLISTED, alpha, width, ends })),
  ];
}

/** What the legend lists: the clusters, or the sub-clusters of the chosen one. */
function listedGroups() {
  if (!choice.cluster) return clusters;
  return choice.cluster.parts.length ? choice.cluster.parts : [choice.cluster];
}

function drawRoute(group, layer, tooltip) {
  const points = toLatLngs(group.route);
  const icon = L.divIcon({ html: badge(group), className: "", iconSize: [0, 0] });
  L.polyline(points, { color: "white", weight: 7.5, opacity: 0.95, interactive: false }).addTo(layer);
  const line = L.polyline(points, { color: group.paint.fill, weight: 4 });
  return L.featureGroup([line, L.marker(points.at(-1), { icon, keyboard: false })])
    .bindTooltip(element("span", "", tooltip), { sticky: true })
    .addTo(layer);
}

/** Moves each number off its route's end by as little as keeps it clear of the others. */
function spreadBadges() {
  const taken = [];
  for (const label of [...map.getPane("markerPane").querySelectorAll(".badge")].reverse()) {
    label.style.margin = 0;
    const { left, top, right, bottom } = label.getBoundingClientRect();
    for (let turn = 0; turn < 200; turn++) {
      const [x, y] = [Math.cos, Math.sin].map((wave) => 5 * Math.sqrt(turn) * wave(2.4 * turn));
      const box = L.bounds([left + x, top + y], [right + x, bottom + y]);
      if (taken.some((other) => other.overlaps(box))) continue;
      taken.push(box);
      label.style.margin = `${y}px 0 0 ${x}px`;
      break;
    }
  }
}

function draw() {
  const { cluster, parts } = choice;
  const look = { ends: byId("show-ends").checked, width: cluster ? 0.8 : 0.65, faintTrips: MOST_FAINT_TRIPS };
  showScene(sceneOf(cluster, parts, look));
  routeLayer.clearLayers();
  if (!byId("show-routes").checked) return;
  for (const group of (parts.size ? [...parts] : listedGroups().slice(0, MOST_ROUTES)).reverse()) {
    drawRoute(group, routeLayer, `${group.name}: ${tripCount(group.size)}`).on("click", () => pick(group));
  }
  spreadBadges();
}

function legendEntry(group) {
  const share = `${((100 * group.size) / (choice.cluster?.size ?? data.total)).toFixed(1)}%`;
  const size = element("span", "size", group.size.toLocaleString("en"));
  group.button = element("button", "", badge(group), size, element("span", "muted", share));
  group.button.setAttribute("aria-pressed", "false");
  group.button.onclick = () => pick(group);
  return group.button;
}

function hint({ cluster }) {
  if (!cluster) return `${tripCount(data.total)}. Choose a cluster here or on the map.`;
  const sampled = cluster.trips.length < cluster.size ? `, ${cluster.trips.length.toLocaleString("en")} of them drawn` : "";
  return `${tripCount(cluster.size)}${sampled}.${cluster.parts.length > 1 ? " Choose sub-clusters to compare them." : ""}`;
}

function chooseCluster(cluster) {
  if (!cluster !== !choice.cluster) byId("show-ends").checked = Boolean(cluster);
  Object.assign(choice, { cluster, parts: new Set() });
  byId("cluster").value = cluster?.name ?? "";
  byId("hint").textContent = hint(choice);
  byId("legend").replaceChildren(...listedGroups().map(legendEntry));
  for (const other of clusters) other.panel?.setAttribute("aria-pressed", other === cluster);
  unusualLayer.clearLayers();
  fit(cluster ? areaOf(cluster.trips, listedGroups()) : wholeArea);
  draw();
}

function pick(group) {
  if (clusters.includes(group)) return chooseCluster(group);
  if (!choice.parts.delete(group)) choice.parts.add(group);
  group.button.setAttribute("aria-pressed", choice.parts.has(group));
  draw();
}

function showUnusual({ unusual, row }) {
  const route = unusualLines[unusual];
  unusualLayer.clearLayers();
  drawRoute({ name: `row ${row}`, route, paint: { fill: "#1d232b", text: "white" } }, unusualLayer, "An unusual trip");
  map.fitBounds(toLatLngs(route), { padding: [48, 48], animate: false });
  byId("map").scrollIntoView({ block: "center" });
}

async function drawPanels() {
  const size = L.point(220, 170);
  const half = size.multiplyBy(0.53 * Math.max(wholeArea.getSize().x / size.x, wholeArea.getSize().y / size.y));
  const box = L.bounds(wholeArea.getCenter().subtract(half), wholeArea.getCenter().add(half));
  const shown = clusters.slice(0, MOST_PANELS);
  for (const cluster of shown) {
    const blank = Object.assign(document.createElement("canvas"), { width: size.x, height: size.y });
    cluster.panel = element("button", "", blank, badge(cluster));
    cluster.panel.title = `Cluster ${cluster.name}: ${tripCount(cluster.size)}`;
    cluster.panel.onclick = () => {
      chooseCluster(cluster === choice.cluster ? null : cluster);
      byId("map").scrollIntoView({ block: "nearest" });
    };
    byId("panels").append(cluster.panel);
  }
  for (const cluster of shown) {
    const scene = sceneOf(cluster, new Set(), { ends: false, width: 0.5, faintTrips: 500 });
    cluster.panel.firstChild.replaceWith(await drawScene(scene, box, size));
  }
  byId("panels").setAttribute("aria-busy", "false");
}

// No tile is asked for until the layer is on the map.
const streets = L.tileLayer("https://tile.openstreetmap.org/{z}/{x}/{y}.png", {
  maxNativeZoom: 19,
  maxZoom: 20,
  attribution: '© <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors',
});
byId("show-streets")?.addEventListener("change", ({ target }) => (target.checked ? streets.addTo(map) : streets.remove()));

byId("cluster").append(...clusters.map(({ name }) => new Option(`Cluster ${name}`, name)));
byId("cluster").onchange = ({ target }) => chooseCluster(clusters.find(({ name }) => name === target.value) ?? null);
byId("show-routes").onchange = byId("show-ends").onchange = draw;
for (const button of document.querySelectorAll("[data-unusual]")) button.onclick = () => showUnusual(button.dataset);

chooseCluster(null);
drawPanels();
