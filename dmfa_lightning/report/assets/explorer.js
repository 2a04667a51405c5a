// What the picture and the map share: the tree's control, the list of sizes, the cards, and numbers that keep apart.
"use strict";

const FIRST_CARDS = 12;
const FAINT = "#dde1e6";

const counted = (size, noun = tree.noun) => `${size.toLocaleString("en")} ${noun}${size === 1 ? "" : "s"}`;

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children); // strings become text, never markup
  return made;
}

function badge({ name, colour }, className = "") {
  const made = element("span", `badge ${className}`, name);
  Object.assign(made.style, { background: colour, color: tree.inks[colour] ?? "white" });
  return made;
}

/** Moves each number by as little as keeps it clear of those before it. */
function spreadPins(pins) {
  for (const pin of pins) pin.style.margin = 0;
  const taken = [];
  for (const [index, { x, y, width, height }] of pins.map((pin) => pin.getBoundingClientRect()).entries()) {
    for (let turn = 0; turn < 200; turn++) {
      const [right, down] = [Math.cos, Math.sin].map((wave) => 5 * Math.sqrt(turn) * wave(2.4 * turn));
      const box = { x: x + right + width / 2, y: y + down, width };
      const overlaps = (other) => Math.abs(other.x - box.x) < (other.width + width) / 2 && Math.abs(other.y - box.y) < height;
      if (taken.some(overlaps)) continue;
      taken.push(box);
      pins[index].style.margin = `${down}px 0 0 ${right}px`;
      break;
    }
  }
}

/** Lists clusters or sub-routes, largest first, each with its share of `total`. */
function drawLegend(entries, total = tree.total, isPressed = (entry) => entry === view.chosen, onClick = choose) {
  byId("legend").replaceChildren(...entries.map((entry) => {
    const bar = element("span", "bar");
    Object.assign(bar.style, { width: `${(100 * entry.size) / entries[0].size}%`, background: entry.colour });
    const size = element("span", "size", entry.size.toLocaleString("en"));
    const percent = (100 * entry.size) / total;
    const share = element("span", "muted", percent > 0 && percent < 0.05 ? "<0.1%" : `${percent.toFixed(1)}%`);
    const button = element("button", "", badge(entry), element("span", "track", bar), size, share);
    button.setAttribute("aria-pressed", isPressed(entry));
    button.onclick = () => {
      onClick(entry);
      byId("legend").children[entries.indexOf(entry)]?.focus({ preventScroll: true }); // the list is new
    };
    return button;
  }));
}

// A page opened from disk knows its folder, and can complete the commands.
const folder = location.protocol === "file:" && decodeURIComponent(new URL(".", location).pathname).replace(/^\/(?=\w:)|\/$/g, "");
const quotedFolder = /^[\w/.:@+-]*$/.test(folder) ? folder : `'${folder.replaceAll("'", "'\\''")}'`;
const inFolder = (command) => (folder ? command.replace(/(?<=^dmfa predict |--directory )RUN/, () => quotedFolder) : command);
for (const command of document.querySelectorAll(".command")) command.textContent = inFolder(command.textContent);
byId("about-run").hidden = Boolean(folder);

function drawControl() {
  const empty = view.cut - view.clusters.length;
  byId("cut").value = view.cut;
  byId("cut-count").textContent = empty ? `${view.cut} (${empty} empty)` : view.cut;
  byId("reset").hidden = byId("cut-command").hidden = view.cut === tree.reported;
  const { pattern } = byId("cut-command").dataset;
  byId("cut-command").textContent = inFolder(pattern.replace(/(?<=^model\.cut\()K|K(?= -o clusters_K\.csv$|\.csv$)/g, view.cut));
}

byId("tree").hidden = false;
if (tree.finest > 1) {
  byId("cut").oninput = ({ target }) => show(Number(target.value), view.chosen);
  byId("fewer").onclick = () => show(view.cut - 1, view.chosen);
  byId("more").onclick = () => show(view.cut + 1, view.chosen);
  byId("reset").onclick = () => show(tree.reported);
  listeners.push(drawControl);
}

let openCards = FIRST_CARDS;
for (const card of document.querySelectorAll("article[data-group]")) groups[card.dataset.group].card = card;

function drawCards() {
  const open = new Set(view.clusters.length > openCards + 4 ? [...view.clusters.slice(0, openCards), view.chosen] : view.clusters);
  for (const group of groups.filter(({ card }) => card)) {
    group.card.hidden = !open.has(group);
    group.card.classList.toggle("chosen", group === view.chosen);
    if (open.has(group)) group.card.querySelector(".badge").replaceWith(badge(group));
  }
  const rest = view.clusters.filter((cluster) => !open.has(cluster)).length;
  Object.assign(byId("more-cards"), { hidden: !rest, textContent: `Show ${counted(rest, "more cluster")}`, onclick: openAllCards });
}

function openAllCards() {
  openCards = Infinity;
  drawCards();
}

if (byId("profiles")) listeners.push(drawCards);
listeners.push(() => (byId("all").hidden = !view.chosen));
byId("all").onclick = () => show(view.cut);
