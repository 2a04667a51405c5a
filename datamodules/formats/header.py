"""Where a table starts among the first rows of a text file or a sheet, and which columns it has."""

import re
from itertools import pairwise
from typing import NamedTuple

from dmfa_lightning.datamodules.formats.columns import loose, quote
from dmfa_lightning.datamodules.formats.numbers import is_number, is_text
from dmfa_lightning.errors import DMFAError

Row = list[str]

HEAD_ROWS = 300
_USUAL_NAMES = {"id", "name", "label", "class", "group", "sample", "sampleid", "gene", "country", "target", "species"}
_COLUMNS_JUDGED = 200


class Layout(NamedTuple):
    first_row: int  # of the data
    cells: list[str]  # a name for each field of a row, or ""
    positions: list[int]  # the fields that are columns; the others have neither a name nor a value
    has_header: bool
    notes: list[str]


def find_layout(rows: list[Row], header: bool | int | None, name: str) -> Layout:
    """`rows` are the first of the file, blank ones included."""
    rows = [[cell.strip() for cell in row] for row in rows]
    filled = [number for number, row in enumerate(rows) if any(row)]
    if not filled:
        raise DMFAError(f"{name} is empty.")
    if header and header is not True:
        if header - 1 not in filled:
            raise DMFAError(f"data.header={header}: that line of {name} is empty, or is not among its first lines.")
        start, has_header = header - 1, True
    else:
        start, has_header = _find_start(rows, filled, header, name)

    notes = []
    if titles := [row for row in rows[:start] if any(row)]:
        notes.append(f"passed over {len(titles)} line(s) above the table, from {quote(' '.join(titles[0]).strip())}")
    body = [row for row in rows[start + has_header :] if any(row)]
    if has_header:
        cells = _header_cells(rows[start], body)
    else:
        cells = [""] * _usual([len(row) for row in body])
        notes.append("no header, so the columns are column_1, column_2, ... (data.header=true if there is one)")
    positions = [i for i, cell in enumerate(cells) if cell or any(i < len(row) and row[i] for row in body)]
    return Layout(start + has_header, cells, positions, has_header, notes)


def _header_cells(header: Row, body: list[Row]) -> Row:
    if header[0].startswith("#") and (bare := header[0].lstrip("# ")) != header[0].lstrip("#"):
        header = [bare, *header[1:]]  # numpy.savetxt writes "# x,y"
    if header[0] == "#" and body and all(len(row) == len(header) - 1 for row in body):
        header = header[1:]  # and "# x y"
    fields = _usual([len(row) for row in body]) if body else len(header)
    # R leaves out the name of the row names, which are distinct.
    longer = [row for row in body if len(row) == len(header) + 1]
    if fields == len(header) + 1 and any(row[-1] for row in longer) and len({row[0] for row in longer}) == len(longer):
        return ["", *header]
    return (header + [""] * fields)[: max(_width(header), min(fields, len(header) + _trailing_blanks(body)))]


def _find_start(rows: list[Row], filled: list[int], header: bool | int | None, name: str) -> tuple[int, bool]:
    """The first row of the table, and whether it is a header."""
    lower = [rows[number] for number in filled[len(filled) // 2 :]]
    fields = _usual([len(row) for row in lower], [sum(map(len, row)) for row in lower])
    body = [row for row in lower if len(row) == fields][-50:]
    used = sum(any(row[i] for row in body) for i in range(fields))
    numeric = [i for i in range(min(fields, _COLUMNS_JUDGED)) if _is_data_column([row[i] for row in body])]

    def names_the_data(row: Row) -> bool:
        cells = [row[i] for i in numeric if i < len(row) and row[i]]
        return any(is_text(cell) and not _looks_like_data(cell) for cell in cells)

    def is_title(row: Row, below: Row) -> bool:
        cells = [cell for cell in row if cell]
        if _looks_like_data(cells[0]) and (len(cells) > 1 or is_number(cells[0])) and not any(map(_is_word, cells)):
            return False
        if len(cells) < used - 1 or (len(cells) == 1 and used == 2 and row[0]):
            return any(map(is_text, cells))
        is_odd = len(cells) != used or cells[0].startswith("#")
        return is_odd and names_the_data(below) and not any(map(is_number, below))

    place = next((i for i, (a, b) in enumerate(pairwise(filled)) if not is_title(rows[a], rows[b])), len(filled) - 1)
    start, first = filled[place], rows[filled[place]]
    above = rows[filled[place - 1]] if place else []
    if header is None:
        others = [row for row in body if row is not first]
        if not numeric or names_the_data(first) or _is_numeric_header(first, others, numeric):
            return start, True
    if sum(map(bool, above)) > 1 and not above[0].startswith("#"):
        if header is not False and header != 0 and len(above) == fields and not any(map(is_number, above)):
            return filled[place - 1], True  # a header with several names left out
        if header is None:
            raise DMFAError(
                f"{name}, line {filled[place - 1] + 1} has {sum(map(bool, above))} cells, and the rows below have "
                f"{used}.\nIf it is the header, name every column, or check data.separator. "
                "If the table has no header, set data.header=false."
            )
        if not header and len(above) == fields and any(map(is_number, above)):
            return filled[0], False  # rows with many gaps, not titles
    return start, bool(header)


def _is_numeric_header(row: Row, body: list[Row], numeric: list[int]) -> bool:
    """Whether numbers name the columns: the 0, 1, 2 of pandas, years, wavelengths."""
    if len(row) <= numeric[-1] or not body:
        return False
    if any(loose(cell) in _USUAL_NAMES and all(cell != other[i] for other in body) for i, cell in _judged(row, body)):
        return True
    has_corner = not row[0] and all(other[0] for other in body) and len({other[0] for other in body}) == len(body)
    numeric = [i for i in numeric if i or not has_corner]
    steps = _steps(row, numeric)
    if steps is None or sum(_steps(other, numeric) is not None for other in body) > len(body) / 2 > 0:
        return steps is not None and _counts_from_zero(row, numeric) and not _all_whole(body, numeric)
    if _counts_from_zero(row, numeric) and (has_corner or len(numeric) > 3 or not _all_whole(body, numeric)):
        return True
    is_even = len(steps) >= 2 and max(steps) - min(steps) < 1e-6 * abs(steps[0])
    is_unlike = _all_whole([row], numeric) and not _all_whole(body, numeric)
    return len(steps) >= 9 or (is_even and (has_corner or is_unlike or len(steps) >= 5))


def _judged(row: Row, body: list[Row]) -> list[tuple[int, str]]:
    return list(enumerate(row[: min(len(body[0]), _COLUMNS_JUDGED)]))


def _steps(row: Row, numeric: list[int]) -> list[float] | None:
    """Between neighbouring cells, if they only rise or only fall."""
    try:
        steps = [b - a for a, b in pairwise(float(row[i].replace(",", ".")) for i in numeric)]
    except ValueError:
        return None
    return steps if all(step > 0 for step in steps) or all(step < 0 for step in steps) else None


def _counts_from_zero(row: Row, numeric: list[int]) -> bool:
    return [row[i] for i in numeric] == [str(count) for count in range(len(numeric))]


def _all_whole(rows: list[Row], numeric: list[int]) -> bool:
    return not any(re.search(r"\d[.,]\d", row[i]) for row in rows for i in numeric)


def _looks_like_data(cell: str) -> bool:
    """A number, a date, a time or a list of points."""
    return is_number(cell) or bool(re.match(r"\[[\[\]\d\s-]|\d+[-/.:]\d+[-/.:]\d+|(multi)?linestring.*\(", cell, re.I))


def _is_word(cell: str) -> bool:
    return is_text(cell) and not _looks_like_data(cell)


def _is_data_column(cells: list[str]) -> bool:
    return sum(map(_looks_like_data, cells)) > sum(map(_is_word, cells))


def _width(row: Row) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def _trailing_blanks(body: list[Row]) -> int:
    return min((len(row) - _width(row) for row in body), default=0)


def _usual(counts: list[int], weights: list[int] | None = None) -> int:
    totals: dict[int, int] = {}
    for count, weight in zip(counts, weights or [1] * len(counts), strict=True):
        totals[count] = totals.get(count, 0) + weight
    return max(totals, key=lambda count: totals[count])
