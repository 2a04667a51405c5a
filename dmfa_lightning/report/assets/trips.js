// The trips, clusters and sub-clusters that routes.py put into the page.
"use strict";

const data = JSON.parse(document.getElementById("map-data").textContent);
const crs = data.projected ? L.CRS.Simple : L.CRS.EPSG3857;

/** Encoded polylines as arrays of x0, y0, x1, ... in Leaflet's pixels at zoom 0, where drawing only scales and shifts. */
function decodeLines(text) {
  const { origin, step, points } = data.grid;
  let position = 0;
  function nextDifference() {
    let value = 0;
    for (let place = 1, chunk = 32; chunk >= 32; place *= 32) {
      chunk = text.charCodeAt(position++) - 63;
      value += (chunk % 32) * place; // not shifts, which stop at 32 bits
    }
    return value % 2 ? -(value + 1) / 2 : value / 2;
  }

  const lines = [];
  for (let x = 0, y = 0; position < text.length; ) {
    const line = new Float64Array(2 * points);
    for (let i = 0; i < line.length; i += 2) {
      x += nextDifference();
      y += nextDifference();
      const pixel = crs.latLngToPoint({ lng: origin[0] + x * step, lat: origin[1] + y * step }, 0);
      line[i] = pixel.x;
      line[i + 1] = pixel.y;
    }
    lines.push(line);
  }
  return lines;
}

const paint = (rank) => data.palette[rank % data.palette.length];

const clusters = decodeLines(data.lines.clusters).map((route, rank) => ({
  ...data.clusters[rank], route, paint: paint(rank), parts: [], trips: [],
}));

const subclusters = decodeLines(data.lines.subclusters).map((route, index) => {
  const siblings = clusters[data.subclusters[index].cluster]?.parts ?? [];
  const subcluster = { ...data.subclusters[index], route, paint: paint(siblings.length), trips: [] };
  siblings.push(subcluster);
  return subcluster;
});

// A trip has no cluster or sub-cluster here if its own is too small to be listed.
const trips = decodeLines(data.lines.trips).map((line, index) => {
  const trip = { line, cluster: clusters[data.tripClusters[index]], part: subclusters[data.tripSubclusters[index]] };
  trip.cluster?.trips.push(trip);
  trip.part?.trips.push(trip);
  return trip;
});

// How far a group's trips typically go, from start to end.
const span = ({ line }) => Math.hypot(line.at(-2) - line[0], line.at(-1) - line[1]);
for (const group of [...clusters, ...subclusters]) {
  group.span = Float64Array.from(group.trips, span).sort()[Math.floor(group.trips.length / 2)] ?? 0;
}

const unusualLines = decodeLines(data.lines.unusual);

const toLatLng = (x, y) => crs.pointToLatLng(L.point(x, y), 0);
const toLatLngs = (line) => Array.from({ length: line.length / 2 }, (_, i) => toLatLng(line[2 * i], line[2 * i + 1]));

/** The box around the lines, but for a share on each side: a few long trips must not shrink all the others. */
function boxAround(lines, share) {
  const [xs, ys] = [0, 1].map((axis) => {
    const along = (line) => [0, 2 * Math.floor(line.length / 4), line.length - 2].map((i) => line[i + axis]);
    return Float64Array.from(lines.flatMap(along)).sort();
  });
  const low = Math.floor(share * xs.length);
  const high = xs.length - 1 - low;
  return L.bounds([xs[low], ys[low]], [xs[high], ys[high]]);
}
