"""Numbers with a unit in each cell, such as `39.1 mm`, `12%` and `$5`."""

import re
from collections import Counter
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from dmfa_lightning.datamodules.formats.numbers import SPACERS, without_gaps

_SIGN, _BLANKS = "[-+\N{MINUS SIGN}]?", r"[\s\p{Zs}]*"
_CURRENCY = r"[A-Z]{0,2}\p{Sc}|(?:USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|BRL|Rs\.?|kr\.?) "
_UNIT = r"(?:° ?)?[\pL\p{Sc}\p{So}%‰](?:[\pL\p{No}%°/.·*]|/100 ?\pL){0,11}(?:\^?-?[1-3])?"
_QUANTITY = (
    rf"^(?P<open>\(?)(?P<sign>{_SIGN})(?P<before>(?:{_CURRENCY})?){_BLANKS}"
    rf"(?P<number>{_SIGN}(?:[0-9.,][0-9.,{SPACERS}]*)?[0-9](?:[eE][-+]?[0-9]+)?){_BLANKS}(?P<after>(?:{_UNIT})?)\)?$"
)
_NO_UNIT = re.compile(r"(?i)st|nd|rd|th|[ap]\.?m\.?|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)|[a-z]\d(?<!m\d)")


class Quantities(NamedTuple):
    """[cell]: both are null for a gap and for a cell that is no quantity."""

    numbers: pa.StringArray
    units: pa.StringArray  # empty for a bare number

    @classmethod
    def of(cls, cells: pa.StringArray) -> "Quantities":
        parts = pc.extract_regex(without_gaps(cells), _QUANTITY)
        bracket, sign, before, number, after = parts.flatten()
        sign = pc.if_else(pc.equal(bracket, "("), "-", sign)  # as accountants write a loss
        units = pc.binary_join_element_wise(pc.utf8_trim_whitespace(before), after, "")
        singular = pc.replace_substring_regex(units, "^([a-z]{3,})s$", r"\1")  # 1 year, 2 years
        return cls(pc.binary_join_element_wise(sign, number, ""), singular)

    def unit_counts(self) -> Counter[str]:
        counts = Counter(self.units.drop_null().to_pylist())
        return Counter({unit: count for unit, count in counts.items() if unit and not _NO_UNIT.fullmatch(unit)})


def usual_unit(cells: pa.StringArray) -> str | None:
    """The commonest unit, if most of the cells have one."""
    counts = Quantities.of(cells).unit_counts()
    return counts.most_common(1)[0][0] if 2 * counts.total() > len(without_gaps(cells).drop_null()) else None


def are_measurements(cells: pa.StringArray) -> bool:
    """Whether filled cells are numbers with units, even if a few are spoilt, and not categories such as 3rd or 12B."""
    quantities = Quantities.of(cells)
    counts, distinct = quantities.unit_counts(), len(quantities.numbers.drop_null().unique())
    if 2 * counts.total() <= len(cells):
        return False
    if max(counts.values()) >= 0.9 * len(cells):
        return distinct > 1 or len(cells) == 1
    are_letters = len(counts) > 1 and all(len(unit) == 1 and unit.isalpha() for unit in counts)
    return len(counts) <= 4 and not are_letters and distinct >= min(20, len(cells) / 2)
