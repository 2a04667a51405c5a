// Two features of the reader's choice against each other, coloured for the present cut.
"use strict";

const pairs = JSON.parse(byId("pair-data").textContent);
const unpacked = (text) => new Uint16Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
const owners = unpacked(pairs.groups);
const pickers = [byId("across"), byId("up")];
const [SIDE, LEFT, TOP] = [pairs.steps, 90, 30]; // in the canvas's own pixels

function drawPair() {
  const pen = byId("pair").getContext("2d");
  const [across, up] = pickers.map(({ value }) => pairs.features[value]);
  const [xs, ys] = [across, up].map(({ places }) => unpacked(places));
  pen.reset();
  Object.assign(pen, { font: "24px system-ui, sans-serif", textAlign: "center", fillStyle: "#626b77", strokeStyle: FAINT });
  pen.strokeRect(LEFT - 16, TOP - 16, SIDE + 32, SIDE + 32);
  for (const [place, text] of across.ticks) pen.fillText(text, LEFT + place, TOP + SIDE + 50);
  pen.rotate(-Math.PI / 2);
  for (const [place, text] of up.ticks) pen.fillText(text, place - TOP - SIDE, LEFT - 30);
  pen.resetTransform();
  pen.globalAlpha = 0.75;
  const radius = Math.min(Math.max(180 / Math.sqrt(owners.length), 3), 9);
  for (const isFaint of [true, false]) { // the chosen cluster over the others
    owners.forEach((owner, row) => {
      const cluster = clusterOf(groups[owner]);
      if (xs[row] > SIDE || ys[row] > SIDE || isFaint !== Boolean(view.chosen && cluster !== view.chosen)) return;
      pen.fillStyle = isFaint ? FAINT : cluster.colour;
      pen.beginPath();
      pen.arc(LEFT + xs[row], TOP + SIDE - ys[row], radius, 0, 2 * Math.PI);
      pen.fill();
    });
  }
  byId("pair-key").replaceChildren(...view.clusters.slice(0, MOST_PINS).map((cluster) => {
    const button = element("button", "link", badge(cluster));
    button.setAttribute("aria-pressed", cluster === view.chosen);
    button.onclick = () => choose(cluster);
    return button;
  }));
}

pickers.forEach((picker, axis) => {
  picker.append(...pairs.features.map(({ name }, place) => new Option(name, place)));
  picker.value = pairs.first[axis];
  picker.onchange = drawPair;
});
byId("pairs").hidden = false;
listeners.push(drawPair);
drawPair();
