// The map of the present cut: all routes, one route with its trips and sub-routes, or a few chosen sub-routes.
"use strict";

const MOST_ROUTES = 100;
const MOST_FAINT_TRIPS = 2500;
const FEW_TRIPS = 100; // too few to darken each other, so each is drawn more boldly
const UNLISTED = "#8a929c";

const [minZoom, maxZoom] = data.projected ? [-30, 30] : [0, 20];
const map = L.map("map", { crs, minZoom, maxZoom, zoomSnap: 0, zoomDelta: 0.75, scrollWheelZoom: false });
map.attributionControl.setPrefix("Leaflet");
map.on("focus", () => map.scrollWheelZoom.enable()); // until then the wheel scrolls the page
map.on("blur", () => map.scrollWheelZoom.disable());
map.on("moveend", () => tidyMarkers(map.getPane("markerPane")));
const routeLayers = L.layerGroup().addTo(map);
const unusualLayers = L.layerGroup().addTo(map);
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

const wholeArea = areaOf(trips, groups.filter(({ first, last, size }) => size && first <= tree.reported && tree.reported <= last));
const compared = new Set(); // of the chosen cluster's sub-routes
let framed; // the cluster that the map was last fitted to

/** Nearly all of the trips, and all but the smallest routes. */
function areaOf(shown, routes) {
  const box = boxAround(routes.filter(({ size }) => size >= 0.05 * routes[0].size).map(({ route }) => route), 0);
  return shown.length ? box.extend(boxAround(shown.map(({ line }) => line), 0.01)) : box;
}

/** Some trips in the colours of their owners, over a faint street plan made of the others. */
function sceneOf(shown, ownerOf, { strength = 1, width, ends = false, faintTrips }) {
  // Owner by owner, the smallest on top: interleaved, the colours of a shared street would mix to grey.
  const owned = shown.map((trip) => ({ line: trip.line, owner: ownerOf(trip) ?? { colour: UNLISTED, size: Number.MAX_VALUE } }));
  const [alpha, isShown] = [strength * alphaFor(shown.length), new Set(shown)];
  return [
    ...trips.filter((trip) => !isShown.has(trip)).slice(0, faintTrips).map(({ line }) => ({ line, colour: FAINT, alpha: 0.5, width: 0.5 })),
    ...owned.sort((a, b) => b.owner.size - a.owner.size).map(({ line, owner }) => ({ line, colour: owner.colour, alpha, width, ends })),
  ];
}

function compare(subroute) {
  if (!compared.delete(subroute)) compared.add(subroute);
  drawMap();
}

function hint(own, parts) {
  const { chosen, clusters } = view;
  if (!chosen) return `Trips on each route.${clusters.length > MOST_ROUTES ? ` The map has the ${MOST_ROUTES} largest.` : ""}`;
  const sampled = own.length < chosen.size ? ` ${own.length.toLocaleString("en")} are drawn.` : "";
  const advice = parts.length ? " Its sub-routes are named by their components. Choose some to compare them." : "";
  return `Cluster ${chosen.name}: ${counted(chosen.size)}.${sampled}${advice}`;
}

function drawMap() {
  const { chosen, clusters } = view;
  const own = chosen ? within(chosen, trips) : trips;
  const found = chosen ? within(chosen, subroutes) : [];
  const parts = found.length > 1 ? found : [];
  parts.forEach((subroute, rank) => (subroute.colour = tree.palette[rank % tree.palette.length]));
  const routes = parts.length ? parts : chosen ? [chosen] : clusters;
  const onClick = parts.length ? compare : choose;
  if (framed !== chosen) {
    framed = chosen;
    compared.clear();
    unusualLayers.clearLayers();
    const { min, max } = chosen ? areaOf(own, routes) : wholeArea;
    map.fitBounds([toLatLng(min.x, min.y), toLatLng(max.x, max.y)], { padding: [30, 30], animate: false });
  }
  byId("hint").textContent = hint(own, parts);
  if (parts.length) drawLegend(parts, chosen.size, (subroute) => compared.has(subroute), compare);
  else drawLegend(clusters);

  const withRoutes = byId("show-routes").checked;
  const shown = compared.size ? own.filter(({ subroute }) => compared.has(subroute)) : own;
  const [strength, width] = shown.length <= FEW_TRIPS ? [0.8, 1.2] : [withRoutes && !chosen ? 0.4 : 1, chosen ? 0.8 : 0.6];
  const look = { strength, width, ends: byId("show-ends").checked, faintTrips: MOST_FAINT_TRIPS };
  showScene(sceneOf(shown, (trip) => (parts.length ? trip.subroute : clusterOf(trip.group)), look));

  routeLayers.clearLayers();
  const drawn = withRoutes ? routes.filter((entry) => !compared.size || compared.has(entry)).slice(0, MOST_ROUTES) : [];
  for (const entry of [...drawn].reverse()) {
    routeLayer(entry, routes[0].size)
      .bindTooltip(element("span", "", describe(entry)), { sticky: true })
      .on("click", () => onClick(entry))
      .addTo(routeLayers);
  }
  tidyMarkers(map.getPane("markerPane"));
}

function showUnusual({ unusual, row }) {
  const route = unusualLines[unusual];
  unusualLayers.clearLayers();
  routeLayer({ name: `row ${row}`, route, colour: "#1d232b", size: 1, forward: null }, 5).addTo(unusualLayers);
  map.fitBounds(toLatLngs(route), { padding: [48, 48], animate: false });
  byId("map").scrollIntoView({ block: "center" });
}

/** A card's small map is drawn when the card first comes into view. All show the same area. */
const panels = new IntersectionObserver(async (changes) => {
  const size = L.point(240, 170);
  const half = size.multiplyBy(0.53 * Math.max(wholeArea.getSize().x / size.x, wholeArea.getSize().y / size.y));
  const box = L.bounds(wholeArea.getCenter().subtract(half), wholeArea.getCenter().add(half));
  for (const { target, isIntersecting } of changes) {
    const group = groups[target.dataset.group];
    if (!isIntersecting || !view.clusters.includes(group)) continue;
    panels.unobserve(target);
    const scene = sceneOf(within(group, trips), () => group, { width: 0.5, faintTrips: 500 });
    target.querySelector("canvas").replaceWith(await drawScene(scene, box, size));
  }
}, { rootMargin: "600px" });

for (const group of groups.filter(({ card }) => card)) {
  panels.observe(group.card);
  group.card.querySelector(".panel").onclick = () => {
    show(view.cut, group);
    byId("map").scrollIntoView({ block: "center" });
  };
}
for (const button of document.querySelectorAll("[data-unusual]")) button.onclick = () => showUnusual(button.dataset);
byId("show-routes").onchange = byId("show-ends").onchange = drawMap;
if (data.land) addLand(map);
if (!data.projected) offerStreets(map, byId("show-streets"));

listeners.push(drawMap);
show(tree.reported);
