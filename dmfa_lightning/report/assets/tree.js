// The groups that groups.py put into the page, and what the reader is looking at: a cut, and perhaps one of its clusters.
"use strict";

const byId = (id) => document.getElementById(id);
const tree = JSON.parse(byId("tree-data").textContent);
const groups = tree.groups; // largest first
for (const group of groups) group.parent = groups[group.parent];

const view = { cut: tree.reported, clusters: [], chosen: null };
const listeners = [];

/** The cluster of the present cut that holds this group of the finest one. */
function clusterOf(group) {
  while (group.first > view.cut) group = group.parent;
  return group;
}

/** Clusters get the numbers that `dmfa predict` gives them in the same cut. */
function show(cut, chosen = null) {
  view.cut = Math.min(Math.max(cut, 1), tree.finest);
  const clusters = groups.filter(({ first, last }) => first <= view.cut && view.cut <= last);
  [...clusters].sort((a, b) => a.lowest - b.lowest).forEach((cluster, number) => (cluster.name = String(number)));
  view.clusters = clusters.filter(({ size }) => size);
  view.chosen = view.clusters.includes(chosen) ? chosen : null;
  for (const listener of listeners) listener();
}

const choose = (cluster) => show(view.cut, cluster === view.chosen ? null : cluster);
