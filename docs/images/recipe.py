"""Draws the figure of how-it-works.md: `python docs/images/recipe.py docs/images/recipe.png`."""

import sys

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from scipy.cluster.hierarchy import dendrogram
from sklearn.datasets import make_moons

from dmfa_lightning import DMFA
from dmfa_lightning.selection.grouping.graph import communities
from dmfa_lightning.selection.grouping.views import Views
from dmfa_lightning.selection.sample import Sample
from dmfa_lightning.selection.trials import Subsample

COLOURS = np.array([to_rgb("#0072b2"), to_rgb("#d55e00")])

moons = make_moons(1000, noise=0.06, random_state=0)[0]
model = DMFA(random_state=0).fit(moons)
sample = Sample.of(moons, np.ones(len(moons)), len(moons), len(moons))
graph, rows = Views(Subsample(sample, 0), None).graph, sample.values
colours, component_colours = COLOURS[model.predict(rows)], COLOURS[model.component_cluster_]

figure = Figure((9, 5.8), layout="constrained")
cut, merged, tiled, tree = figure.subplots(2, 2).flat
for axes in (cut, merged, tiled):
    axes.set(xlim=(-1.3, 2.3), ylim=(-0.8, 1.3), aspect="equal", anchor="N")
    axes.set_axis_off()

cut.set_title("1. Link neighbours, and cut the graph into parts", loc="left")
cut.add_collection(LineCollection(rows[np.transpose(graph.nonzero())], colors="0.8", linewidths=0.3, zorder=0))
cut.scatter(*rows.T, s=7, c=colormaps["tab20"](communities(graph, 0) * 7 % 20))

merged.set_title("2. Merge the parts that nothing separates", loc="left")
merged.scatter(*rows.T, s=7, c=colours)

tiled.set_title("3. Cover each cluster with components", loc="left")
tiled.scatter(*rows.T, s=4, c="0.75")
mixture = model.flat_mixture()
for mean, covariance, colour in zip(mixture.means, mixture.covariances, component_colours, strict=True):
    variances, directions = np.linalg.eigh(covariance)
    angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
    tiled.add_patch(Ellipse(mean, *4 * np.sqrt(variances), angle=angle, facecolor=(*colour, 0.15), edgecolor=colour))

tree.set_title("4. Join the components in a tree", loc="left")
merges, node_colours = model.tree_.copy(), [to_hex(colour) for colour in component_colours]
merges[:, 2] = np.arange(1, len(merges) + 1)  # their order, since many of the heights are nearly equal
for left, right in merges[:, :2].astype(int):
    node_colours.append(node_colours[left] if node_colours[left] == node_colours[right] else "#555555")
dendrogram(merges, ax=tree, no_labels=True, link_color_func=node_colours.__getitem__)
for clusters in (2, 6):
    level = len(merges) + 1.5 - clusters
    tree.axhline(level, color="0.4", linestyle=":", linewidth=1)
    tree.text(1.01, level, f"{clusters} clusters", va="center", transform=tree.get_yaxis_transform())
tree.set_axis_off()

figure.savefig(sys.argv[1], dpi=110)
