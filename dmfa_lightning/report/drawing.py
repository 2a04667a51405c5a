"""How every matplotlib figure looks, and becomes a PNG. Margins are fixed, since automatic layout draws twice."""

import io
from contextlib import AbstractContextManager
from typing import Any, cast

import numpy as np
from matplotlib import font_manager, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dmfa_lightning.report.palette import INK, MUTED, RULE, colour, text_colour
from dmfa_lightning.report.wording import shorten

DOTS_PER_INCH = 170
LONGEST_LABEL = 28
MOST_BADGES = 30
BADGE_PIXELS = 36
STYLE: dict[Any, Any] = {
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titley": 1.01,
    "font.size": 8,
    "grid.color": RULE,
    "grid.linewidth": 0.5,
    "text.color": INK,
    "text.parse_math": False,  # a column may be called $x$
    "xtick.color": MUTED,
    "ytick.color": MUTED,
}


def report_style() -> AbstractContextManager[None]:
    """Independent of the user's matplotlibrc, which is restored afterwards."""
    return style.context(["default", STYLE])


def new_axes(width: float, height: float, left: float = 0.75, right: float = 0.15, top: float = 0.15) -> Axes:
    """Axes of this size, in a figure larger by the margins. All in inches."""
    bottom = 0.5
    across, up = left + width + right, bottom + height + top
    return Figure((across, up), DOTS_PER_INCH).add_axes((left / across, bottom / up, width / across, height / up))


def to_png(axes: Axes) -> bytes:
    buffer = io.BytesIO()
    figure = cast(Figure, axes.figure)
    figure.savefig(buffer, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def add_badges(axes: Axes, places: dict[int, np.ndarray], ranks: np.ndarray) -> None:
    """The first clusters' numbers on their colours, each moved as little as keeps it clear of those before it."""
    axes.autoscale_view()
    turns = np.arange(200)
    spiral = 0.3 * BADGE_PIXELS * np.sqrt(turns) * np.exp(2.4j * turns)
    taken = np.zeros(0, complex)
    for cluster, place in list(places.items())[:MOST_BADGES]:
        spots = complex(*axes.transData.transform(place)) + spiral
        spot = spots[(np.abs(spots[:, None] - taken) >= BADGE_PIXELS).all(1).argmax()]
        taken = np.append(taken, spot)
        x, y = axes.transData.inverted().transform((spot.real, spot.imag))
        fill = colour(ranks[cluster])
        box = {"boxstyle": "circle,pad=0.25", "facecolor": fill, "edgecolor": "white", "linewidth": 1.2}
        axes.text(x, y, str(cluster), c=text_colour(fill), weight="bold", ha="center", va="center_baseline", bbox=box)


def drawable(names: list[str]) -> list[str]:
    """Short enough for an axis, with escapes for what matplotlib's font would draw as empty boxes."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))

    def escaped(character: str) -> str:
        return character if character.isprintable() and font.get_char_index(ord(character)) else ascii(character)[1:-1]

    return [shorten("".join(map(escaped, name[: LONGEST_LABEL + 1])), LONGEST_LABEL) for name in names]


def label_margin(labels: list[str]) -> float:
    return 0.3 + 0.075 * max(map(len, labels))
