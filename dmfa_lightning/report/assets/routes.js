// A mean route on the map: a line as wide as its count, an arrow for each direction, and its number.
"use strict";

const WIDEST_ROUTE = 9;
const RAREST_DIRECTION = 0.05; // that gets an arrow

const asPercent = (share) => `${Math.round(100 * share)}%`;
const icon = (html) => L.divIcon({ html, className: "", iconSize: [0, 0] });

const headingAt = (route, i, way) => Math.atan2(way * (route[i + 3] - route[i - 1]), way * (route[i + 2] - route[i - 2]));

function describe({ name, size, forward }) {
  const directions = forward === null ? "" : `, ${asPercent(forward)} towards its number and ${asPercent(1 - forward)} away`;
  return `${name}: ${counted(size)}${directions}`;
}

/** At this fraction of the route; `way` is 1 along it and -1 against it. The arrow's area follows its share. */
function arrow({ route, colour }, fraction, way, share, weight) {
  const i = 2 * Math.round(fraction * (route.length / 2 - 1));
  const angle = headingAt(route, i, way);
  const size = weight / 2 + (4 + weight / 3) * Math.sqrt(share) + 1;
  const [x, y] = [Math.sin(angle) * (size + 13), -Math.cos(angle) * (size + 7)];
  const head = `<path d="M${size} 0L${-size} ${size}L${-size / 2} 0L${-size} ${-size}z" transform="rotate(${(angle * 180) / Math.PI})"/>`;
  const label = `<text class="${share < 0.5 ? "rarer" : ""}" x="${x}" y="${y}">${asPercent(share)}</text>`;
  const html = `<svg class="arrow" width="1" height="1" fill="${colour}">${head}${label}</svg>`;
  return L.marker(toLatLng(route[i], route[i + 1]), { icon: icon(html), keyboard: false });
}

/** `largest` is the size of the largest route drawn with it. */
function routeLayer(entry, largest) {
  const points = toLatLngs(entry.route);
  const weight = Math.max(1.5, WIDEST_ROUTE * Math.sqrt(entry.size / largest));
  const directions = entry.forward === null ? [] : [[0.7, 1, entry.forward], [0.3, -1, 1 - entry.forward]];
  directions.sort((a, b) => a[2] - b[2]); // the commoner on top
  const number = badge(entry, "pin"); // just beyond the end, so that it hides no part of a short route
  const heading = headingAt(entry.route, entry.route.length - 4, 1);
  number.style.translate = `${15 * Math.cos(heading)}px ${13 * Math.sin(heading)}px`;
  return L.featureGroup([
    L.polyline(points, { color: "white", weight: weight + 3, opacity: 0.95 }),
    L.polyline(points, { color: entry.colour, weight, className: "route" }),
    ...directions.filter(([, , share]) => share >= RAREST_DIRECTION).map((each) => arrow(entry, ...each, weight)),
    L.marker(points.at(-1), { icon: icon(number), keyboard: false, zIndexOffset: 10000 }),
  ]);
}

/** Keeps the numbers apart, and hides the shares that have no room until the reader zooms in. The largest route goes first. */
function tidyMarkers(pane) {
  const all = (selector) => [...pane.querySelectorAll(selector)].reverse();
  const boxOf = (each) => each.getBoundingClientRect();
  spreadPins(all(".pin"));
  const [taken, arrows] = [all(".pin").map(boxOf), all(".arrow path").map(boxOf)];
  const labels = all(".arrow text");
  let hasRoom = true;
  labels.map(boxOf).forEach((box, index) => {
    const overlaps = (other) => box.left < other.right && other.left < box.right && box.top < other.bottom && other.top < box.bottom;
    const isAlone = !hasRoom && labels[index].matches(".rarer"); // it would be read as the share of the larger arrow
    hasRoom = !isAlone && !taken.some(overlaps) && !arrows.some((other, place) => place !== index && overlaps(other));
    labels[index].style.visibility = hasRoom ? "" : "hidden";
    if (hasRoom) taken.push(box);
  });
}
