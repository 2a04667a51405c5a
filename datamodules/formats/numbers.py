"""Numbers as people write them: decimal commas, thousands separators and the many spellings of a gap."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "null", "(null)", "none", "nil", "missing", "\\n"}
    | {"?", ".", "..", "-", "--", "\N{EN DASH}", "\N{EM DASH}"}
    | {"#n/a", "#n/a n/a", "#na", "#nv", "#null!", "#div/0!", "#value!", "#num!", "1.#qnan", "-1.#ind"}
)
_WORDS = {"true": "1", "false": "0", "\N{INFINITY}": "inf", "-\N{INFINITY}": "-inf"}
SPACERS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_MINUS = "\N{MINUS SIGN}"
_OTHER = {".": ",", ",": "."}


def _pattern(decimal: str) -> str:
    """A number with this decimal mark, in a syntax that both `re` and Arrow's RE2 read."""
    group = f"[{_OTHER[decimal]}{SPACERS}]"
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2,3}})*{group}[0-9]{{3}})"  # India groups by two
    return f"^[-+{_MINUS}]?(?:(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:e[-+]?[0-9]+)?|inf|infinity)$"


_NUMBER = {decimal: _pattern(decimal) for decimal in ".,"}
_ANY_NUMBER = re.compile("|".join(_NUMBER.values()))


def is_number(cell: str) -> bool:
    cell = cell.strip().lower()
    return cell in _WORDS or bool(_ANY_NUMBER.fullmatch(cell))


def is_text(cell: str) -> bool:
    return cell.strip().lower() not in MISSING and not is_number(cell)


def are_numbers(cells: pa.StringArray) -> pa.BooleanArray:
    """[cell]: null for a gap."""
    cells = _tidy(cells)
    return pc.or_(pc.match_substring_regex(cells, _ANY_NUMBER.pattern), pc.is_in(cells, pa.array(list(_WORDS))))


def without_gaps(cells: pa.StringArray, gaps: frozenset[str] = MISSING) -> pa.StringArray:
    """Trimmed, with null for each way of writing a gap."""
    cells = pc.utf8_trim_whitespace(cells)
    return pc.if_else(pc.is_in(pc.ascii_lower(cells), pa.array(gaps)), None, cells)


class BadCellError(Exception):
    """Arguments: the cell's position, and whether it is a number under some decimal mark."""


class NumberParser:
    """Parses the cells of one file. The first cells that can be read in only one way settle the decimal mark."""

    def __init__(self, decimal: str | None, notes: list[str], commas_likely: bool = False) -> None:
        self.decimal, self._notes, self._commas_likely = decimal, notes, commas_likely

    def parse(self, cells: pa.StringArray) -> np.ndarray:
        """float64, with NaN for a gap."""
        if self.decimal is None:
            self._settle_decimal(cells)
        if (values := self._parse_plain(cells)) is not None:
            return values
        cells = _tidy(cells)
        if (values := self._parse_plain(cells)) is not None:
            return values
        decimal = self.decimal or "."
        for word, number in _WORDS.items():
            cells = pc.if_else(pc.equal(cells, word), number, cells)
        if (position := pc.index(pc.match_substring_regex(cells, _NUMBER[decimal]), False).as_py()) >= 0:
            raise BadCellError(position, is_number(cells[position].as_py()))
        cells = pc.replace_substring_regex(cells, f"[{_OTHER[decimal]}{SPACERS}]", "")
        return _cast(pc.replace_substring(pc.replace_substring(cells, _MINUS, "-"), decimal, "."))

    def _parse_plain(self, cells: pa.StringArray) -> np.ndarray | None:
        """The fast path, for cells with no thousands separators, padding or words."""
        if self.decimal == ",":
            if _holds(cells, b"."):
                return None
            cells = pc.replace_substring(cells, ",", ".")
        try:
            _cast(cells[:: max(len(cells) // 500, 1)])  # a cast is slow to fail, so try a sample first
            return _cast(cells)
        except pa.ArrowInvalid:
            return None

    def _settle_decimal(self, cells: pa.StringArray) -> None:
        if not _holds(cells, b","):
            if not _holds(cells, b"."):
                return
            if any(re.fullmatch(r"-?\d+\.(\d{1,2}|\d{4,})", cell or "") for cell in cells[:1000].to_pylist()):
                self.decimal = "."
                return
        cells = _tidy(cells)
        point, comma = (pc.match_substring_regex(cells, _NUMBER[mark]).fill_null(False) for mark in ".,")
        only_point, only_comma = pc.and_not(point, comma).true_count, pc.and_not(comma, point).true_count
        if only_point or only_comma:
            self.decimal = "," if only_comma > only_point else "."
            if self.decimal == ",":
                self._notes.append("decimal commas")
            return
        # Only numbers such as 1,234 and 1.234 are left, which mean a thousand times more in one place than another.
        doubtful = pc.and_(point, pc.match_substring_regex(cells, "[.,]" if self._commas_likely else ","))
        if (position := pc.index(doubtful, True).as_py()) >= 0:
            raise BadCellError(position, True)
        if (position := pc.index(pc.and_(point, pc.match_substring(cells, ".")), True).as_py()) >= 0:
            self.decimal = "."
            self._notes.append(f"{cells[position]} has a decimal point (data.decimal=comma if it marks thousands)")


def _holds(cells: pa.StringArray, mark: bytes) -> bool:
    """A look at the raw characters, which is many times faster than one at each cell."""
    _, offsets, characters = cells.buffers()
    start, stop = np.frombuffer(offsets, np.int32)[[cells.offset, cells.offset + len(cells)]]
    return bool(stop > start and (np.frombuffer(characters, np.uint8)[start:stop] == ord(mark)).any())


def _tidy(cells: pa.StringArray) -> pa.StringArray:
    cells = pc.ascii_lower(pc.utf8_trim_whitespace(cells))
    return pc.if_else(pc.is_in(cells, pa.array(MISSING)), None, cells)


def _cast(cells: pa.StringArray) -> np.ndarray:
    return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
