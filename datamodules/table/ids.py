"""Columns of whole numbers that name the rows and measure nothing, judged by their names and their first values."""

import re
from typing import Literal

import numpy as np

Verdict = Literal["id", "code", "doubtful"]  # a code has repeats, as a shop's id has in a table of sales

_THINGS = (
    "row|record|sample|subject|patient|person|participant|respondent|customer|client|user|member|student|employee|"
    "passenger|case|obs|observation|item|product|order|entry|serial|account|specimen|individual|instance"
)
_ID = re.compile(
    rf"(.* )?(id|uuid|guid|uid|identifier)( (no|nr|num|number|ref|#))?|id [a-z]\D*|({_THINGS}|cust|emp|gene|cell)id|"
    r"(s|sl|sr|serial|row) ?(no|nr|num|number)|seqn"
)
_NUMBERING = re.compile(
    rf"(.* )?(no|nr|num|number|numero|n°|nº|#|key|code)|\S*(nummer|nr|id)|index|idx|{_THINGS}|({_THINGS}) (index|idx)"
)
_CODE = re.compile(r"(.* )?(zip|zipcode|postcode|code|phone)")
_MEASURED = re.compile(r"(.* )?(t|x|y|z|time|seconds?|minutes?|hours?|days?|weeks?|months?|years?|age|dose|step)( .*)?")
_ROWS_BY_NAME, _ROWS_TO_WARN, _ROWS_BY_CONTENT = 3, 10, 20  # the fewest that show a pattern


def words_of(name: str) -> str:
    """`CustomerID`, `customer_id` and `Customer.Id` all give "customer id"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?=#)", " ", name)
    return " ".join(re.findall(r"[^\W_]+°?|#", spaced.lower()))


def names_an_id(name: str) -> bool:
    return bool(_ID.fullmatch(words_of(name)))


def may_number_rows(name: str) -> bool:
    return any(pattern.fullmatch(words_of(name)) for pattern in (_ID, _NUMBERING, _CODE))


def judge_numbering(name: str, numbers: np.ndarray, is_first: bool) -> Verdict | None:
    """`numbers` are whole, and in the order of the file."""
    words, steps, distinct = words_of(name), np.diff(numbers), len(np.unique(numbers))
    is_distinct = distinct == len(numbers)
    if names_an_id(name):
        return "id" if distinct >= 0.9 * len(numbers) else "code"
    if len(numbers) < _ROWS_BY_NAME:
        return None
    counts_up = (steps == 1).mean() > 0.7
    is_range = is_distinct and np.ptp(numbers) == len(numbers) - 1  # 1 to n, in any order
    is_scattered = len(numbers) >= _ROWS_BY_CONTENT and distinct >= 0.9 * len(numbers)
    if _NUMBERING.fullmatch(words):
        if is_distinct and (counts_up or (is_range and len(numbers) >= _ROWS_TO_WARN)):
            return "id"
        if counts_up or (is_scattered and not words.endswith("id")):  # a lipid's level is scattered too
            return "doubtful"
    if is_first and is_range and counts_up and numbers[0] in (0, 1) and len(numbers) >= _ROWS_BY_CONTENT:
        return "doubtful" if _MEASURED.fullmatch(words) else "id"
    # A counter that starts again after a dozen rows or fewer is more likely a month or a weekday.
    is_counter = counts_up and distinct >= (_ROWS_TO_WARN if is_distinct else 13)
    is_long_key = name == "column_1" and is_scattered and numbers.min() >= 1000 and np.median(numbers) >= 10**5
    is_shuffled = is_range and len(numbers) >= _ROWS_BY_CONTENT
    return "doubtful" if is_counter or is_shuffled or is_long_key or _CODE.fullmatch(words) else None
