"""The two-dimensional view. It shows single rows, so it goes into the page and nowhere else."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.ticker import LogLocator, NullLocator

from dmfa_lightning.report.drawing import MOST_BADGES, add_badges, drawable, new_axes, report_style, to_png
from dmfa_lightning.report.palette import PALETTE
from dmfa_lightning.report.plane import separating_plane
from dmfa_lightning.report.run import Run
from dmfa_lightning.report.trip_profiles import as_routes, lengths


def sample_view(run: Run) -> bytes:
    """One feature as a histogram, two as they are, and more on the plane that best separates the clusters."""
    features = len(run.feature_names)
    with report_style():
        axes = new_axes(8.2, 2.6 if features == 1 else 4.2, left=0.85)
        if run.is_trips:
            _bearing_and_length(axes, run)
        elif features > 2:
            _scatter(axes, separating_plane(run), run.sample.clusters, run)
            axes.set(xlabel="first direction", ylabel="second direction")
        else:
            whole = run.standardized.present.all(1)
            (_scatter if features == 2 else _histogram)(axes, run.sample.values[whole], run.sample.clusters[whole], run)
            names = [*drawable(run.feature_names), "rows"]
            axes.set(xlabel=names[0], ylabel=names[1])
        return to_png(axes)


def _bearing_and_length(axes: Axes, run: Run) -> None:
    """Clusters of trips overlap in every linear view, and these two axes need no explaining."""
    routes, projected = as_routes(run.sample.values), run.model.recipe["projected"]
    bearing = np.degrees(np.arctan2(routes[:, -1].real, routes[:, -1].imag))
    length = lengths(routes) / (1 if projected else 1000)
    axes.set(yscale="log", xlim=(-180, 180), ylim=(np.quantile(length, 0.01) / 1.3, np.quantile(length, 0.999) * 1.3))
    axes.set(xlabel="where the trip ends, seen from the centre", ylabel="length" if projected else "length, km")
    axes.set_xticks(range(-180, 181, 90), ["south", "west", "north", "east", "south"])
    axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_locator=NullLocator())
    _scatter(axes, np.column_stack([bearing, length]), run.sample.clusters, run)


def _scatter(axes: Axes, points: np.ndarray, clusters: np.ndarray, run: Run) -> None:
    colours = to_rgba_array(PALETTE)[run.ranks[clusters] % len(PALETTE)]
    area = np.clip(900 / np.sqrt(len(points) + 1) - 5, 4, 24)
    axes.scatter(points[:, 0], points[:, 1], s=area, c=colours, alpha=0.75, linewidths=0)
    add_badges(axes, _medians(points, clusters, run), run.ranks)


def _histogram(axes: Axes, values: np.ndarray, clusters: np.ndarray, run: Run) -> None:
    edges = np.histogram_bin_edges(values, int(np.clip(2 * np.sqrt(len(values)), 10, 100)))
    below = np.zeros(len(edges) - 1)
    shades = run.ranks[clusters] % len(PALETTE)
    for shade in np.unique(shades):
        above = below + np.histogram(values[shades == shade], edges)[0]
        axes.stairs(above, edges, baseline=below, fill=True, color=PALETTE[shade], linewidth=0)
        below = above
    highest = max(below.max(), 1)
    axes.set_ylim(0, 1.2 * highest)
    add_badges(axes, _medians(np.insert(values, 1, 1.1 * highest, axis=1), clusters, run), run.ranks)


def _medians(points: np.ndarray, clusters: np.ndarray, run: Run) -> dict[int, np.ndarray]:
    seen = [cluster for cluster in run.clusters[:MOST_BADGES] if cluster in clusters]
    return {cluster: np.median(points[clusters == cluster], axis=0) for cluster in seen}
