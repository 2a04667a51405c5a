// The trips, routes and sub-routes that routes.py put into the page.
"use strict";

const data = JSON.parse(byId("view-data").textContent);
const crs = data.projected ? L.CRS.Simple : L.CRS.EPSG3857;

/** An encoded polyline as x0, y0, x1, ... in Leaflet's pixels at zoom 0, where drawing only scales and shifts. */
function decode(text) {
  const { origin, step } = data.grid;
  let position = 0;
  function nextDifference() {
    let value = 0;
    for (let place = 1, chunk = 32; chunk >= 32; place *= 32) {
      chunk = text.charCodeAt(position++) - 63;
      value += (chunk % 32) * place; // not shifts, which stop at 32 bits
    }
    return value % 2 ? -(value + 1) / 2 : value / 2;
  }

  const pixels = [];
  for (let x = 0, y = 0; position < text.length; ) {
    x += nextDifference();
    y += nextDifference();
    const pixel = crs.latLngToPoint({ lng: origin[0] + x * step, lat: origin[1] + y * step }, 0);
    pixels.push(pixel.x, pixel.y);
  }
  return Float64Array.from(pixels);
}

function decodeLines(text) {
  const [pixels, size] = [decode(text), 2 * data.grid.points];
  return Array.from({ length: pixels.length / size }, (_, index) => pixels.subarray(index * size, (index + 1) * size));
}

decodeLines(data.lines.groups).forEach((route, place) => Object.assign(groups[place], { route, forward: data.forward[place] }));

const subroutes = decodeLines(data.lines.subroutes).map((route, place) => ({
  ...data.subroutes[place], route, group: groups[data.subroutes[place].group],
}));

// A trip has no sub-route here if its own is too small to be listed.
const trips = decodeLines(data.lines.trips).map((line, index) => ({
  line, group: groups[data.tripGroups[index]], subroute: subroutes[data.tripSubroutes[index]],
}));

const within = (cluster, items) => items.filter(({ group }) => clusterOf(group) === cluster);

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
