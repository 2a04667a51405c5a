"""How every matplotlib figure looks, and becomes a PNG. Margins are fixed, since automatic layout draws twice."""

import io
from contextlib import AbstractContextManager
from typing import Any, cast

from matplotlib import font_manager, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dmfa_lightning.report.palette import INK, MUTED, RULE, text_colour
from dmfa_lightning.report.wording import shorten

DOTS_PER_INCH = 170
LONGEST_LABEL = 28
STYLE: dict[Any, Any] = {
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titley": 1.01,
    "font.size": 8.5,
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


def badge(axes: Axes, x: float, y: float, cluster: int, fill: str) -> None:
    """A cluster's number on its colour."""
    box = {"boxstyle": "round,pad=0.28,rounding_size=0.55", "facecolor": fill, "edgecolor": "white", "linewidth": 1}
    axes.text(x, y, str(cluster), color=text_colour(fill), weight="bold", ha="center", va="center", bbox=box, zorder=9)


def drawable(names: list[str]) -> list[str]:
    """Short enough for an axis, with escapes for what matplotlib's font would draw as empty boxes."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))

    def escaped(character: str) -> str:
        return character if character.isprintable() and font.get_char_index(ord(character)) else ascii(character)[1:-1]

    return [shorten("".join(map(escaped, name[: LONGEST_LABEL + 1])), LONGEST_LABEL) for name in names]


def label_margin(labels: list[str]) -> float:
    return 0.3 + 0.075 * max(map(len, labels))
