"""The report's colours. A number always stands beside a cluster's colour, so that nothing depends on hue alone."""

# The first ten are from the colour-blind-safe schemes of Okabe and Ito and of Paul Tol, the most distinct first.
PALETTE = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#882255",
    "#56b4e9",
    "#d55e00",
    "#332288",
    "#cc79a7",
    "#999933",
    "#663d14",
    "#8f5fd7",
    "#5fc04a",
    "#e02f6e",
    "#0f5c54",
    "#f28e7c",
    "#23c4c0",
    "#4a5568",
    "#d4c220",
    "#b01c1c",
    "#a6a0e8",
)
DIVERGING = "RdBu_r"
INK, MUTED, RULE = "#1d232b", "#626b77", "#dfe3e8"


def colour(rank: int) -> str:
    return PALETTE[rank % len(PALETTE)]


def text_colour(background: str) -> str:
    """Ink or white, whichever reads better."""
    red, green, blue = bytes.fromhex(background[1:])
    return INK if 0.299 * red + 0.587 * green + 0.114 * blue > 135 else "#ffffff"
