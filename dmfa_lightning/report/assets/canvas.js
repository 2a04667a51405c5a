// Thousands of translucent lines on a canvas, for the map and for the small panels.
// A scene is a list of strokes, bottom first: { line, colour, alpha, width, ends }.
"use strict";

const STROKES_PER_FRAME = 600;
const nextFrame = () => new Promise((resolve) => requestAnimationFrame(resolve));

/** Fainter as there are more, so that a busy street is dark and a single trip still shows. */
const alphaFor = (lines) => Math.min(0.8, Math.max(0.28, 13 / Math.sqrt(lines)));

/** Draws `box` on a new canvas, a few strokes in each frame so that the page never freezes. Null if overtaken. */
async function drawScene(scene, box, size, isOvertaken = () => false) {
  const canvas = document.createElement("canvas");
  const ratio = Math.min(2, Math.max(1.5, devicePixelRatio));
  canvas.width = size.x * ratio;
  canvas.height = size.y * ratio;
  const context = canvas.getContext("2d");
  const scale = canvas.width / box.getSize().x;
  const x = (line, i) => (line[i] - box.min.x) * scale;
  const y = (line, i) => (line[i + 1] - box.min.y) * scale;

  function drawLine({ line, colour, alpha, width }) {
    Object.assign(context, { strokeStyle: colour, globalAlpha: alpha, lineWidth: width * ratio, lineJoin: "bevel" });
    context.beginPath();
    for (let i = 0; i < line.length; i += 2) context.lineTo(x(line, i), y(line, i));
    context.stroke();
  }

  function drawEnds({ line, colour }) {
    Object.assign(context, { strokeStyle: colour, globalAlpha: 0.9, lineWidth: 0.9 * ratio });
    for (const [i, fill] of [[0, "white"], [line.length - 2, colour]]) {
      context.beginPath();
      context.arc(x(line, i), y(line, i), 1.9 * ratio, 0, 2 * Math.PI);
      context.fillStyle = fill;
      context.fill();
      context.stroke();
    }
  }

  for (const [draw, strokes] of [[drawLine, scene], [drawEnds, scene.filter((stroke) => stroke.ends)]]) {
    for (let first = 0; first < strokes.length; first += STROKES_PER_FRAME) {
      strokes.slice(first, first + STROKES_PER_FRAME).forEach(draw);
      await nextFrame();
      if (isOvertaken()) return null;
    }
  }
  return canvas;
}

/** Returns a function that shows a scene on the map. Leaflet moves the last picture until the next one is ready. */
function sceneLayer(map) {
  const pane = "scene";
  map.createPane(pane).style.zIndex = 350; // over the tiles, under the mean routes
  let scene = [];
  let overlay = null;
  let latest = 0;

  async function redraw() {
    const turn = ++latest;
    map.getContainer().setAttribute("aria-busy", "true");
    const view = map.getPixelBounds().pad(0.15);
    const scale = map.getZoomScale(0, map.getZoom());
    const box = L.bounds(view.min.multiplyBy(scale), view.max.multiplyBy(scale));
    const canvas = await drawScene(scene, box, view.getSize(), () => turn !== latest);
    if (!canvas) return;
    overlay?.remove();
    const corners = [toLatLng(box.min.x, box.min.y), toLatLng(box.max.x, box.max.y)];
    overlay = L.svgOverlay(canvas, corners, { pane }).addTo(map); // which positions any element
    map.getContainer().setAttribute("aria-busy", "false");
  }

  map.on("moveend", redraw);
  return (next) => {
    scene = next;
    redraw();
  };
}
