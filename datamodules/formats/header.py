"""Where a table starts among the first rows of a text file or a sheet, and which columns it has."""

import re
from itertools import pairwise
from typing import NamedTuple

from dmfa_lightning.datamodules.formats.cells import (
    COLUMNS_JUDGED,
    Row,
    data_columns,
    is_numeric_header,
    is_spoilt_data,
    is_word,
    looks_like_data,
    shares_units,
)
from dmfa_lightning.datamodules.formats.columns import loose, quote
from dmfa_lightning.datamodules.formats.numbers import is_number, is_text
from dmfa_lightning.support.errors import DMFAError

HEAD_ROWS = 300


class Layout(NamedTuple):
    first_row: int  # of the data
    cells: list[str]  # a name for each field of a row, or ""
    positions: list[int]  # the fields that are columns; the others have neither a name nor a value
    has_header: bool
    is_numbered: bool  # the first column only counts the rows
    notes: list[str]
    titles: list[Row]  # the lines above the table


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
    first_row = start + has_header
    body = [row for row in rows[first_row:] if any(row)]
    if has_header and len(body) > 1 and _is_units(body[0], body[1:]):
        first_row = rows.index(body[0], first_row) + 1
        notes.append(f"passed over the units below the header, {quote(' '.join(body.pop(0)).strip())}")
    if has_header:
        cells = _header_cells(rows[start], body)
    else:
        cells = [""] * _usual([len(row) for row in body])
        notes.append("no header, so the columns are column_1, column_2, ... (data.header=true if there is one)")
    positions = [i for i, cell in enumerate(cells) if cell or any(i < len(row) and row[i] for row in body)]
    if not positions:
        raise DMFAError(f"{name} has no columns.")
    is_numbered = len(positions) > 1 and _counts_rows(cells[0], [row[0] for row in body])
    return Layout(first_row, cells, positions, has_header, is_numbered, notes, titles)


def _is_units(row: Row, body: list[Row]) -> bool:
    """Words above most columns of numbers. Unless all have one, none may be above a column of text.

    A pure number has the unit 1.
    """
    body = [other for other in body[:20] if len(other) == len(row)]
    if not body or any(looks_like_data(cell) and (cell != "1" or not i) for i, cell in enumerate(row[:COLUMNS_JUDGED])):
        return False
    numeric = data_columns(body)
    words = {i for i, cell in enumerate(row[:COLUMNS_JUDGED]) if is_text(cell) and any(other[i] for other in body)}
    units = sum(is_text(cell) or cell == "1" for cell in row[:COLUMNS_JUDGED])
    is_aligned = words <= set(numeric) or words >= set(numeric)
    return is_aligned and len(words & set(numeric)) > 1 and units > len(numeric) / 2


def _counts_rows(name: str, cells: list[str]) -> bool:
    """An index that was saved without a header, or that pandas or R named on reading it back."""
    if not cells or not all(cell.isascii() and cell.isdigit() and len(cell) < 20 for cell in cells):
        return False
    steps = {b - a for a, b in pairwise(map(int, cells))}
    if loose(name) in ("index", "level0", "rownames"):
        return len(set(cells)) == len(cells) and min(steps, default=1) > 0
    return name in ("", "X") and len(cells) >= 5 and cells[0] in ("0", "1") and steps == {1}


def _header_cells(header: Row, body: list[Row]) -> Row:
    if header[0].startswith("#") and (bare := header[0].lstrip("# ")) != header[0].lstrip("#"):
        header = [bare, *header[1:]]  # numpy.savetxt writes "# x,y"
    if header[0] == "#" and body and all(len(row) == len(header) - 1 for row in body):
        header = header[1:]  # and "# x y"
    fields = _usual([len(row) for row in body]) if body else len(header)
    # R leaves out the name of the row names, which are distinct and not measurements.
    longer = [row for row in body if len(row) == len(header) + 1]
    row_names = {row[0] for row in longer if not re.fullmatch(r"-?\d+[.,]\d+", row[0])}
    if fields == len(header) + 1 and any(row[-1] for row in longer) and len(row_names) >= max(len(longer) * 0.9, 1):
        return ["", *header]
    return (header + [""] * fields)[: max(_width(header), min(fields, len(header) + _trailing_blanks(body)))]


def _find_start(rows: list[Row], filled: list[int], header: bool | int | None, name: str) -> tuple[int, bool]:
    """The first row of the table, and whether it is a header."""
    lower = [rows[number] for number in filled[len(filled) // 2 :]]
    fields = _usual([len(row) for row in lower], [sum(map(len, row)) for row in lower])
    body = [row for row in lower if len(row) == fields][-50:]
    used = sum(any(row[i] for row in body) for i in range(fields))
    numeric = data_columns(body)

    def names_the_data(row: Row) -> bool:
        return any(is_word(row[i]) for i in numeric if i < len(row))

    def is_title(row: Row, below: Row) -> bool:
        cells = [cell for cell in row if cell]
        if looks_like_data(cells[0]) and (len(cells) > 1 or is_number(cells[0])) and not any(map(is_word, cells)):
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
        if not numeric and shares_units(first, others):
            return start, False
        if not numeric or names_the_data(first) or is_numeric_header(first, others, numeric):
            if is_spoilt_data(first, numeric) and not is_numeric_header(first, others, numeric):
                raise DMFAError(
                    f"{name}, line {start + 1} may be a header, or data with text in it: "
                    f"{quote(', '.join(first[:30]))}.\n"
                    "Set data.header=true or false."
                )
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


def _width(row: Row) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def _trailing_blanks(body: list[Row]) -> int:
    return min((len(row) - _width(row) for row in body), default=0)


def _usual(counts: list[int], weights: list[int] | None = None) -> int:
    totals: dict[int, int] = {}
    for count, weight in zip(counts, weights or [1] * len(counts), strict=True):
        totals[count] = totals.get(count, 0) + weight
    return max(totals, key=lambda count: totals[count])
