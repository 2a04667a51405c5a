// The picture of a table, coloured and numbered for the present cut.
"use strict";

const MOST_PINS = 50;

const anchors = JSON.parse(byId("view-data").textContent);
const { width, height } = document.querySelector("#picture svg").viewBox.baseVal;
const shapes = [...document.querySelectorAll("#picture path")];
groups.forEach((group, place) => (group.anchor = anchors[place]));

function pin(cluster) {
  const made = badge(cluster, "pin");
  Object.assign(made.style, { left: `${(100 * cluster.anchor[0]) / width}%`, top: `${(100 * cluster.anchor[1]) / height}%` });
  made.onclick = () => choose(cluster);
  return made;
}

function drawPicture() {
  const { clusters, chosen } = view;
  for (const shape of shapes) {
    const cluster = clusterOf(groups[shape.dataset.group]);
    const tooltip = document.createElementNS(shape.namespaceURI, "title");
    tooltip.textContent = `Cluster ${cluster.name}: ${counted(cluster.size)}`;
    shape.replaceChildren(tooltip);
    shape.style.color = !chosen || cluster === chosen ? cluster.colour : FAINT;
    shape.onclick = () => choose(cluster);
    if (cluster === chosen) shape.parentNode.append(shape); // over the others
  }
  const pins = (chosen ? [chosen] : clusters.slice(0, MOST_PINS)).filter(({ anchor }) => anchor).map(pin);
  byId("numbers").replaceChildren(...pins);
  spreadPins(pins);
  drawLegend(clusters);
  const numbered = clusters.length > MOST_PINS ? ` The ${MOST_PINS} largest are numbered in the picture.` : "";
  byId("hint").textContent = chosen
    ? `Cluster ${chosen.name}: ${counted(chosen.size)}.${chosen.card ? " Its card is the first below." : ""}`
    : `Rows in each cluster.${clusters.length > 1 ? " Choose one to see it alone." : ""}${numbered}`;
}

listeners.push(drawPicture);
show(tree.reported);
