"""The two-dimensional view. It shows single rows, so it goes into the page and nowhere else."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from dmfa_lightning.report.drawing import badge, drawable, new_axes, report_style, to_png
from dmfa_lightning.report.figures import MOST_BADGES
from dmfa_lightning.report.palette import PALETTE, colour
from dmfa_lightning.report.plane import separating_plane
from dmfa_lightning.report.run import Run


def sample_view(run: Run) -> bytes:
    """One feature as a histogram, two as they are, and more on the plane that best separates the clusters."""
    features = len(run.feature_names)
    with report_style():
        axes = new_axes(8.2, 2.6 if features == 1 else 4.8, left=0.85)
        if features > 2:
            _scatter(axes, separating_plane(run), run.sample.clusters, run)
            axes.set(xlabel="first direction", ylabel="second direction")
        else:
            whole = run.standardized.present.all(1)
            (_scatter if features == 2 else _histogram)(axes, run.sample.values[whole], run.sample.clusters[whole], run)
            names = [*drawable(run.feature_names), "rows"]
            axes.set(xlabel=names[0], ylabel=names[1])
        return to_png(axes)


def _scatter(axes: Axes, points: np.ndarray, clusters: np.ndarray, run: Run) -> None:
    colours = to_rgba_array(PALETTE)[run.ranks[clusters] % len(PALETTE)]
    area = np.clip(900 / np.sqrt(len(points) + 1) - 5, 4, 28)
    axes.scatter(*points.T, s=area, c=colours, alpha=0.8 if len(points) < 1000 else 0.6, linewidths=0)
    for rank, cluster in enumerate(run.clusters[:MOST_BADGES]):
        if (clusters == cluster).any():
            x, y = np.median(points[clusters == cluster], axis=0)
            badge(axes, x, y, cluster, colour(rank))


def _histogram(axes: Axes, values: np.ndarray, clusters: np.ndarray, run: Run) -> None:
    edges = np.histogram_bin_edges(values, int(np.clip(2 * np.sqrt(len(values)), 10, 100)))
    below = np.zeros(len(edges) - 1)
    shades = run.ranks[clusters] % len(PALETTE)
    for shade in np.unique(shades):
        above = below + np.histogram(values[shades == shade], edges)[0]
        axes.stairs(above, edges, baseline=below, fill=True, color=PALETTE[shade], linewidth=0)
        below = above
    for rank, cluster in enumerate(run.clusters[:MOST_BADGES]):
        if (clusters == cluster).any():
            badge(axes, float(np.median(values[clusters == cluster])), 1.1 * below.max(), cluster, colour(rank))
    axes.set_ylim(0, 1.2 * max(below.max(), 1))
