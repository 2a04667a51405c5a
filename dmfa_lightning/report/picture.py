"""The opening picture of a table, as SVG. It shows single rows, so it goes into the page and nowhere else."""

from typing import Literal, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from dmfa_lightning.report.embedding import as_points, neighbour_plane, principal_plane
from dmfa_lightning.report.run import Run
from dmfa_lightning.report.wording import number

WIDTH, HEIGHT, MARGIN = 1600, 1240, 50
AXIS_MARGIN = 170  # room for the numbers along an axis, and its name
NUMBER_RADIUS = 24
MOST_ROWS = 5000
FEWEST_FOR_NEIGHBOURS = 20

Kind = Literal["histogram", "features", "principal components", "neighbours"]


class Picture(NamedTuple):
    kind: Kind
    rows: int
    shapes: dict[int, str]  # an SVG path for each of the finest groups, by its place in `run.groups`
    anchors: list[list[int] | None]  # [group]: where its number goes
    ticks: list[list[tuple[int, str]]]  # [axis]: positions and their numbers; none where the axes mean nothing
    size: tuple[int, int] = WIDTH, HEIGHT


def sample_picture(run: Run) -> Picture:
    """One feature as a histogram, two as they are, and more on a plane."""
    features, run = len(run.feature_names), run.with_examples_first()
    if features <= 2:
        rows = np.flatnonzero(run.standardized.present.all(1))[:MOST_ROWS]
        values = run.sample.values[rows]
        return _histogram(run, rows, values[:, 0]) if features == 1 else _two_features(run, rows, values)
    points = as_points(run, MOST_ROWS)
    # In data without groups, a picture of neighbours would still show clumps.
    by_neighbours = len(run.clusters) > 1 and len(points) >= FEWEST_FOR_NEIGHBOURS and points.coordinates.size > 0
    plane = neighbour_plane(points) if by_neighbours else principal_plane(points)
    plane = plane - complex(*((part.min() + part.max()) / 2 for part in (plane.real, plane.imag)))
    extent = max(np.ptp(plane.real) / (WIDTH - 2 * MARGIN), np.ptp(plane.imag) / (HEIGHT - 2 * MARGIN)) or 1
    x, y = WIDTH / 2 + plane.real / extent, HEIGHT / 2 - plane.imag / extent
    return _dots(run, "neighbours" if by_neighbours else "principal components", np.arange(len(points)), x, y, [])


def _two_features(run: Run, rows: np.ndarray, values: np.ndarray) -> Picture:
    x, across = axis(values[:, 0], AXIS_MARGIN, WIDTH - MARGIN)
    y, up = axis(values[:, 1], HEIGHT - AXIS_MARGIN, MARGIN)
    return _dots(run, "features", rows, x, y, [across, up])


def _dots(run: Run, kind: Kind, rows: np.ndarray, x: np.ndarray, y: np.ndarray, ticks: list) -> Picture:
    owners, dots = _owners(run, rows), np.array([f"M{a:.0f} {b:.0f}h0" for a, b in zip(x, y, strict=True)])
    shapes = {owner: "".join(dots[owners == owner]) for owner in np.unique(owners).tolist()}
    return Picture(kind, len(rows), shapes, _anchors(run, rows, x + 1j * y), ticks)


def _histogram(run: Run, rows: np.ndarray, values: np.ndarray) -> Picture:
    x, across = axis(values, AXIS_MARGIN, WIDTH - MARGIN)
    edges = np.linspace(AXIS_MARGIN, WIDTH - MARGIN, int(np.clip(2 * np.sqrt(len(rows)), 10, 100)) + 1).round()
    owners = _owners(run, rows)
    found = np.unique(owners).tolist()
    stacked = np.cumsum([np.zeros(len(edges) - 1), *(np.histogram(x[owners == each], edges)[0] for each in found)], 0)
    heights, up = axis(stacked, HEIGHT - AXIS_MARGIN, 2 * MARGIN, whole=True)
    shapes = {
        owner: "".join(
            f"M{left:.0f} {bottom:.0f}V{top:.0f}H{right:.0f}V{bottom:.0f}z"
            for left, right, bottom, top in zip(edges, edges[1:], bottoms, tops, strict=False)
            if top < bottom
        )
        for owner, bottoms, tops in zip(found, heights, heights[1:], strict=False)
    }
    return Picture("histogram", len(rows), shapes, _anchors(run, rows, x + 1j * MARGIN), [across, up])


def axis(values: np.ndarray, start: int, end: int, whole: bool = False) -> tuple[np.ndarray, list[tuple[int, str]]]:
    """The values' positions between `start` and `end`, and those of some round numbers."""
    low, high = (values.min(), values.max()) if values.size else (0, 1)
    high = high if high > low else low + (abs(low) or 1)
    marks = [
        mark for mark in MaxNLocator(7, steps=[1, 2, 5], integer=whole).tick_values(low, high) if low <= mark <= high
    ]
    spacing = 10 * (high - low) / max(len(marks), 1)
    ticks = [(round(np.interp(mark, (low, high), (start, end))), number(mark, spacing)) for mark in marks]
    return np.interp(values, (low, high), (start, end)), ticks


def _owners(run: Run, rows: np.ndarray) -> np.ndarray:
    return run.finest_groups[run.sample.paths[rows, 0]]


def _anchors(run: Run, rows: np.ndarray, places: np.ndarray) -> list[list[int] | None]:
    """The dot nearest each group's median, which may lie in a gap; or just above a group that its number would hide."""
    anchors: list[list[int] | None] = []
    for members in run.group_rows:
        own = places[np.isin(rows, members)]
        if not len(own):
            anchors.append(None)
            continue
        dot = own[np.abs(own - complex(np.median(own.real), np.median(own.imag))).argmin()]
        is_hidden = np.median(np.abs(own - dot)) < NUMBER_RADIUS
        anchors.append([round(dot.real), max(round(dot.imag - 1.6 * NUMBER_RADIUS * is_hidden), NUMBER_RADIUS)])
    return anchors
