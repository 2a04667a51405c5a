"""Whether the cells of a row look like names or like data."""

import re
from itertools import pairwise

from dmfa_lightning.datamodules.formats.columns import loose
from dmfa_lightning.datamodules.formats.numbers import is_number, is_text

Row = list[str]

COLUMNS_JUDGED = 200
_USUAL_NAMES = {"id", "name", "label", "class", "group", "sample", "sampleid", "gene", "country", "target", "species"}
_DATE_OR_POINTS = re.compile(r"\d+[-/.:]\d+[-/.:]\d+|\[(?:[\[\]\d\s]|-\d)|(multi)?linestring.*\(", re.IGNORECASE)


def looks_like_data(cell: str) -> bool:
    return is_number(cell) or bool(_DATE_OR_POINTS.match(cell))


def is_word(cell: str) -> bool:
    return is_text(cell) and not looks_like_data(cell)


def data_columns(body: list[Row]) -> list[int]:
    """Those with more data than words, among the first. The rows are of one length."""
    columns = zip(*(row[:COLUMNS_JUDGED] for row in body), strict=True)
    return [i for i, cells in enumerate(columns) if sum(map(looks_like_data, cells)) > sum(map(is_word, cells))]


def is_numeric_header(row: Row, body: list[Row], numeric: list[int]) -> bool:
    """Whether a row names the columns although it has no word above a number: the 0, 1, 2 of pandas, or years."""
    if len(row) <= numeric[-1] or not body:
        return False
    for i, cell in enumerate(row[: min(len(body[0]), COLUMNS_JUDGED)]):
        if loose(cell) in _USUAL_NAMES and all(cell != other[i] for other in body):
            return True
    if all(row[i] and not is_number(row[i]) for i in numeric) and all(any(map(is_number, other)) for other in body):
        return not any(map(is_number, row)) and any(map(looks_like_data, row))  # dates above numbers
    has_corner = not row[0] and len({other[0] for other in body} - {""}) == len(body)  # above an index
    numeric = [i for i in numeric if i or not has_corner]
    is_unlike = _all_whole([row], numeric) and not _all_whole(body, numeric)
    if [row[i] for i in numeric] == [str(count) for count in range(len(numeric))]:
        return has_corner or is_unlike or len(numeric) > 3
    # Data seldom rises or falls all along a row, unless the other rows do too.
    steps = _monotone_steps(row, numeric)
    if not steps:
        return False
    is_even = len(steps) >= 2 and max(steps) - min(steps) < 1e-6 * abs(steps[0])
    if is_even and (has_corner or is_unlike):
        return True
    is_usual = sum(bool(_monotone_steps(other, numeric)) for other in body) > len(body) / 10
    return not is_usual and len(steps) >= (5 if is_even else 9)


def shares_units(row: Row, body: list[Row]) -> bool:
    """Whether it has a cell such as `39.1 mm` above others with that unit, which makes it data."""
    for cells in zip(row[:COLUMNS_JUDGED], *body[:5], strict=False) if body else ():
        units = {re.sub(r"-?\d[\d.,]*", "0", cell) for cell in cells}
        if len(units) == 1 and re.fullmatch(r"0 ?[^\d\s]+|[$€£¥]0", units.pop()):
            return True
    return False


def is_spoilt_data(row: Row, numeric: list[int]) -> bool:
    """Whether a row has more numbers than words, and in no order that names would have."""
    present = [i for i in numeric if i < len(row)]
    numbers = [i for i in present if is_number(row[i])]
    words = sum(is_word(row[i]) for i in present)
    return len(numbers) > words > 0 and not _monotone_steps(row, numbers)


def _monotone_steps(row: Row, numeric: list[int]) -> list[float]:
    try:
        steps = [b - a for a, b in pairwise(float(row[i].replace(",", ".")) for i in numeric)]
    except ValueError:
        return []
    return steps if all(step > 0 for step in steps) or all(step < 0 for step in steps) else []


def _all_whole(rows: list[Row], numeric: list[int]) -> bool:
    return not any(re.search(r"\d[.,]\d", row[i]) for row in rows for i in numeric)
