"""The figures that show only aggregates, as PNGs."""

import numpy as np
from matplotlib.collections import LineCollection

from dmfa_lightning.report.drawing import add_badges, drawable, label_margin, new_axes, report_style, to_png
from dmfa_lightning.report.heatmaps import Heatmap, loading_heatmaps, means_heatmap
from dmfa_lightning.report.palette import DIVERGING, INK, PALETTE, colour
from dmfa_lightning.report.run import Run
from dmfa_lightning.report.tables import Confusion, confusion_table

FEWEST_ROWS = 5  # the mean or the label of fewer could give a single row away
MOST_BARS = 30
MOST_LINES = 500


def shareable_figures(run: Run) -> dict[str, bytes]:
    with report_style():
        figures = {"sizes": _sizes(run), "elbo": _elbo(run)}
        if run.is_trips:
            figures["routes"] = _routes(run)
        elif means := means_heatmap(run, FEWEST_ROWS):
            figures["profiles"] = _heatmap(means)
        for layer, heatmap in enumerate(loading_heatmaps(run, FEWEST_ROWS), 1):
            figures[f"loadings_{layer}"] = _heatmap(heatmap)
        if confusion := confusion_table(run, FEWEST_ROWS):
            figures["confusion"] = _confusion(confusion)
    return {name: png for name, png in figures.items() if png}


def _sizes(run: Run) -> bytes:
    clusters = run.clusters[:MOST_BARS]
    axes = new_axes(6, 2.4, left=0.9)
    places = range(len(clusters))
    axes.bar(places, run.sizes[clusters], color=[colour(rank) for rank in places])
    axes.set_xticks(places, map(str, clusters), fontsize=8.5 if len(clusters) <= 20 else 6)
    cut = f" (the {len(clusters)} largest of {len(run.clusters):,})" if len(clusters) < len(run.clusters) else ""
    axes.set(xlabel=f"cluster{cut}", ylabel=f"{run.noun}s")
    return to_png(axes)


def _elbo(run: Run) -> bytes | None:
    history = run.result.get("history") or {}
    steps, elbos = (np.array(history.get(key, []), dtype=float) for key in ("step", "elbo"))
    if not np.isfinite(elbos).any():
        return None
    axes = new_axes(8.2, 2.1, left=0.85)
    axes.plot(steps, elbos, color=PALETTE[0], linewidth=1.4, marker="o", markersize=3.5, markevery=[-1])
    axes.set(xlabel="step", ylabel=f"ELBO per {run.noun}")
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, high - 0.01), max(high, low + 0.01))  # rounding error must not look like progress
    axes.locator_params(axis="x", integer=True)
    axes.locator_params(axis="y", nbins=5)
    axes.ticklabel_format(useOffset=False)
    axes.grid(axis="y")
    return to_png(axes)


def _routes(run: Run) -> bytes | None:
    clusters = run.clusters[run.sizes[run.clusters] >= FEWEST_ROWS][:MOST_LINES]
    owners = run.path_clusters[run.path_sizes >= FEWEST_ROWS][:MOST_LINES]
    if not len(clusters):
        return None
    unit, unit_name = (1, "") if run.model.recipe["projected"] else (1000, "km ")
    axes = new_axes(6.5, 5, top=0.35)

    def draw(means: np.ndarray, ranks: np.ndarray, width: float, alpha: float) -> np.ndarray:
        lines = means.reshape(len(means), means.shape[1] // 2, 2) / unit
        colours = [colour(rank) for rank in ranks]
        axes.add_collection(LineCollection(list(lines), colors=colours, lw=width, alpha=alpha, capstyle="round"))
        return lines

    if run.has_subclusters:
        draw(run.path_means[: len(owners)], run.ranks[owners], 0.8, 0.45)
    lines = draw(run.cluster_means[: len(clusters)], run.ranks[clusters], 2.6, 1)
    axes.autoscale()
    axes.set_aspect("equal", adjustable="datalim")
    axes.apply_aspect()
    add_badges(axes, dict(zip(clusters, lines[:, -1], strict=True)), run.ranks)
    axes.set_title("Mean routes of the clusters" + ", and of their sub-clusters (thin)" * run.has_subclusters)
    axes.set(xlabel=f"{unit_name}east of the centre", ylabel=f"{unit_name}north of the centre")
    return to_png(axes)


def _heatmap(heatmap: Heatmap) -> bytes:
    blocks, rows, columns = heatmap.values.shape
    gap = int(columns > 1)
    padded = np.pad(heatmap.values, ((0, 0), (0, 0), (0, gap)), constant_values=np.nan)
    labels = drawable(heatmap.rows)
    width, height = min(7, 3 + 0.25 * blocks * columns), min(max(0.14 * rows, 0.8), 5.6 if all(labels) else 3.5)
    axes = new_axes(width, height, left=label_margin(labels), right=0.9, top=0.35)
    limit = heatmap.limit
    cells = axes.pcolormesh(np.hstack(list(padded)), cmap=DIVERGING, vmin=-limit, vmax=limit)
    axes.figure.colorbar(cells, cax=axes.inset_axes((1.02, 0, 0.02, 1)), ticks=[-limit, 0, limit])
    axes.set_xticks(np.arange(blocks) * (columns + gap) + columns / 2, map(str, heatmap.numbers))
    axes.set_yticks([row + 0.5 for row, label in enumerate(labels) if label], filter(None, labels))
    axes.set(title=f"{heatmap.title}, standardised", xlabel=heatmap.noun, frame_on=False, ylim=(rows, 0))
    axes.tick_params(length=0)
    return to_png(axes)


def _confusion(confusion: Confusion) -> bytes:
    labels, (rows, columns) = drawable(confusion.labels), confusion.counts.shape
    axes = new_axes(max(0.5 * columns, 2.5), max(0.3 * rows, 1.2), left=label_margin(labels), top=0.35)
    shares = confusion.shares
    axes.pcolormesh(shares, cmap="Blues", vmin=0, vmax=1)
    for row, column in np.argwhere(shares >= 0.05):  # at most 20 to a label; text is the slowest thing to draw
        ink = "white" if shares[row, column] > 0.55 else INK
        axes.text(column + 0.5, row + 0.5, confusion.counts[row, column], ha="center", va="center", color=ink, size=7)
    axes.set_xticks(np.arange(columns) + 0.5, ["others" if k is None else str(k) for k in confusion.clusters])
    axes.set_yticks(np.arange(rows) + 0.5, labels)
    axes.set(title="Labels against clusters", xlabel="cluster", frame_on=False, ylim=(rows, 0))
    axes.tick_params(length=0)
    return to_png(axes)
