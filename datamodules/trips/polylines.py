"""Lines written as text, parsed a column at a time with no Python object for a line or a point.

A regular expression checks each line's whole syntax. After that the numbers are simply the runs of digits in the
column's bytes, and Arrow converts them where they lie.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
WKT_KEYWORD = r"(?i)^\s*(?:SRID=\d+;\s*)?(?:MULTI)?LINESTRING\s*(?:ZM|Z|M)?"
GEOJSON_GEOMETRY = r"(?s)^\s*\{.*LineString.*\}\s*$"
NOTHING = r"(?i)^[\s\[\]()]*(?:|na|n/a|#n/a|<na>|nan|null|none|empty|\\N|-|\?)\s*$"


def _listed(item: str, opening: str, closing: str) -> str:
    return rf"{opening}\s*{item}\s*(?:,\s*{item}\s*)*{closing}"


def _syntax(width: int) -> str:
    """A line, or a list of lines, whose points have `width` numbers each."""
    bracketed = r"[\[(]\s*" + r"\s*,\s*".join([NUMBER] * width) + r"\s*[\])]"  # [x, y] or (x, y)
    spaced = r"\s+".join([NUMBER] * width)  # x y, as in WKT
    line = "(?:" + _listed(f"(?:{bracketed}|{spaced})", r"[\[(]", r"[\])]") + ")"
    lines = _listed(line, r"[\[(]", r"[\])]")
    return rf"^\s*(?:{line}|{lines})\s*$"


SYNTAX = {width: _syntax(width) for width in (2, 3, 4)}  # a third and a fourth number are height and time
_USUAL_POINT = rf"\[{NUMBER}, ?{NUMBER}\]"
USUAL_SYNTAX = (
    rf"^\[{_USUAL_POINT}(?:, ?{_USUAL_POINT})*\]$"  # Arrow compiles a pattern in each call; this one is short
)


def parse_polylines(text: pa.StringArray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points [point, 2], each line's count of them, and which cells hold something other than a line.

    A line is `[[x, y], ...]`, a WKT line string or a GeoJSON geometry. The parts of a multi-line are joined.
    """
    text = text.fill_null("") if text.null_count else text
    widths = np.where(_matches(text, USUAL_SYNTAX), 2, 0)
    unreadable = widths == 0
    if unreadable.any():
        unreadable[unreadable] = ~_matches(text.filter(unreadable), NOTHING)
    if unreadable.any():  # the rarer syntaxes cost the common one nothing
        text = _coordinates_only(text)
        for width, syntax in SYNTAX.items():
            widths[_matches(text, syntax)] = width
        unreadable = (widths == 0) & ~_matches(text, NOTHING)
    lines = widths > 0
    counts = np.zeros(len(text), np.int64)
    if not lines.any():
        return np.empty((0, 2)), counts, unreadable
    numbers, per_line = _numbers(text if lines.all() else text.filter(lines))
    counts[lines] = per_line // widths[lines]
    if widths.max() == 2:
        return numbers.reshape(-1, 2), counts, unreadable
    strides = np.repeat(widths, counts)
    return numbers[(np.cumsum(strides) - strides)[:, None] + [0, 1]], counts, unreadable


def _matches(text: pa.StringArray, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)


def _coordinates_only(text: pa.StringArray) -> pa.StringArray:
    """Without the words that WKT and GeoJSON put around the coordinates."""
    geometries = _matches(text, GEOJSON_GEOMETRY)
    if geometries.any():
        bare = pc.replace_substring_regex(text, r"""(?s)^.*coordinates["']\s*:([^"'}]*[\])]).*$""", r"\1")
        text = pc.if_else(geometries, bare, text)
    return pc.replace_substring_regex(text, WKT_KEYWORD, "")


def _numbers(lines: pa.StringArray) -> tuple[np.ndarray, np.ndarray]:
    """All the numbers in lines of checked syntax, and how many each line has."""
    lines = lines.cast(pa.string())
    _, offset_buffer, data = lines.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32)[lines.offset : lines.offset + len(lines) + 1]
    data = data[offsets[0] : offsets[-1]]
    byte = np.frombuffer(data, np.uint8)
    in_number = byte - np.uint8(ord("-")) <= ord("9") - ord("-")  # "-", "." and the digits; smaller bytes wrap round
    written = data.to_pybytes()
    for mark in b"+eE":
        if mark in written:  # seldom, and a search is much quicker than a comparison
            in_number |= byte == mark
    # A line starts and ends outside a number, so the edges alternate: a number's start, its end, the next one's start.
    edges = np.flatnonzero(in_number[1:] != in_number[:-1]).astype(np.int32) + 1
    every_other = pa.py_buffer(b"\x55" * (len(edges) // 8 + 1))  # marks what lies between the numbers as null
    tokens = pa.StringArray.from_buffers(len(edges) - 1, pa.py_buffer(edges), data, every_other)
    numbers = np.frombuffer(tokens.cast(pa.float64()).buffers()[1], np.float64, len(tokens))[::2]
    return np.ascontiguousarray(numbers), np.diff(np.searchsorted(edges, offsets - offsets[0])) // 2
