// What lies under the trips: land from the page itself, and streets from OpenStreetMap if the reader asks.
"use strict";

function addLand(map) {
  const [west, south, east, north] = data.land.box;
  const look = { pane: "land", interactive: false, fillOpacity: 1 };
  map.createPane("land").style.zIndex = 150; // under the tiles
  L.rectangle([[south, west], [north, east]], { ...look, stroke: false, fillColor: "#edf3f8" }).addTo(map);
  const polygons = data.land.polygons.map((rings) => rings.map((ring) => toLatLngs(decode(ring))));
  const attribution = "Coastlines: Natural Earth";
  L.polygon(polygons, { ...look, className: "land", color: "#9aa5b1", weight: 0.7, fillColor: "#fffefb", attribution }).addTo(map);
}

/** OpenStreetMap's tile policy requires a Referer, which only a page from a web server can send. */
function offerStreets(map, checkbox) {
  checkbox.disabled = !/^https?:$/.test(location.protocol) || window.origin === "null";
  byId("about-streets").hidden = !checkbox.disabled;
  if (checkbox.disabled) return;
  // No tile is asked for until the layer is on the map.
  const streets = L.tileLayer("https://tile.openstreetmap.org/{z}/{x}/{y}.png", {
    maxNativeZoom: 19,
    maxZoom: 20,
    referrerPolicy: "origin", // whatever the server's own policy is, and without the page's path
    attribution: '© <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors',
  });
  checkbox.onchange = () => (checkbox.checked ? streets.addTo(map) : streets.remove());
}
