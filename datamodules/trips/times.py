"""The times of logged points, in seconds.

Some times can be read in two ways: 01/02/2024 with the day or the month first, and a bare 00:05 as early on one day
or just after the midnight that ends it. Both readings are kept, and each trip takes the one that makes it shorter.
"""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

DAY = 86_400.0
DATE_TYPE, DAY_TYPE = pa.timestamp("ms"), pa.time32("ms")
MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?"
ZONE = r"(?:z|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?\s*[a-z]{0,5}"
DATE = r"(?P<first>\d{1,4}|[a-z]+)[-/. ]+(?P<middle>\d\d?|[a-z]+)[-/., ]+(?P<last>\d{1,4})"
WRITTEN = rf"^(?:{DATE}(?:[t_, ]+|$))?(?:{CLOCK}\s*{ZONE})?$"
RESPELLINGS = {  # rarer ways to write a time, in lower case, and how each becomes one that is WRITTEN
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+": "",
    r"\[[\w/+-]+\]$": "",  # [europe/paris], after the offset
    r"^(\d{4}):?(\d\d):?(\d\d)([t_ -])": r"\1-\2-\3\4",  # 20240131t, 2024:01:31
    r"^(\d\d?)([a-z]{3})(\d{4}|\d\d):?": r"\1-\2-\3 ",  # 31jan2024:
    r"^(\d+[-/.]\w+[-/.]\d+)[t_ -]+(\d\d)[-._]?(\d\d)[-._]?(\d\d)": r"\1 \2:\3:\4",  # 180500, 18.05.00
    r"^([a-z]+ +\d\d?) (\d\d?:.*) (\d{4})$": r"\1 \3 \2",  # jan 31 18:05:00 2024
    r"^(\d\d?:[\d:.]+(?: ?[ap]m)?),? (\d+[-/.]\w+[-/.]\d+)$": r"\2 \1",  # 18:05 31/01/2024
}


def read_times(cells: pa.Array) -> np.ndarray:
    """[point, 2]: both readings of dates and times of day, in seconds. NaN where a reading is impossible."""
    if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
        for iso in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
            with suppress(pa.ArrowInvalid):
                cells.drop_null()[:1].cast(iso)  # a cast that fails in every cell is slow
                return read_times(cells.cast(iso))
        return _written_times(cells)
    if not pa.types.is_timestamp(cells.type):
        return read_times(cells.cast(pa.string()))
    seconds = cells.cast(pa.timestamp("us"), safe=False).cast(pa.int64()).to_numpy(zero_copy_only=False) / 1e6
    return np.column_stack([seconds, seconds])


def is_clock(cell: str) -> bool:
    """Whether it is a time of day, with no date."""
    return bool(re.fullmatch(rf"{CLOCK}\s*{ZONE}", cell.lower()))


def choose_times(times: np.ndarray, counts: np.ndarray, likelier: int) -> np.ndarray:
    """[point]: each trip's times in the reading that makes it shorter, or the likelier. NaN if the trip lacks one."""
    if not len(times):
        return np.empty(0)
    starts = np.cumsum(counts) - counts
    durations = np.maximum.reduceat(times, starts) - np.minimum.reduceat(times, starts)
    durations = np.nan_to_num(durations, nan=np.inf)
    reading = np.where(durations[:, 1 - likelier] < durations[:, likelier], 1 - likelier, likelier)
    chosen = times[np.arange(len(times)), np.repeat(reading, counts)]
    return np.where(np.repeat(np.isinf(durations).all(axis=1), counts), np.nan, chosen)


def time_order(seconds: np.ndarray, owner: np.ndarray, turn_ties: bool) -> np.ndarray:
    """The permutation that sorts each trip's points. Ties, and trips with no times, keep the file's order.

    With `turn_ties`, a trip that is written newest first has its ties turned around too.
    """
    moves, rows = np.diff(seconds) * (np.diff(owner) == 0), np.arange(len(seconds))
    if not (moves < 0).any():
        return rows
    backward, forward = (np.bincount(owner[1:], sign * moves > 0) for sign in (-1, 1))
    newest_first = turn_ties & (backward > 10 * forward)
    return np.lexsort([np.where(newest_first[owner], -rows, rows), np.nan_to_num(seconds), owner])


def from_digits(numbers: np.ndarray, digits: int) -> np.ndarray:
    """The seconds of times such as 20240131 or 202401311805. NaN for a number that is no such time."""
    padded = numbers * 10.0 ** (14 - digits)
    year, month, day, hour, minute = padded // 1e10, *(padded // 10.0**power % 100 for power in (8, 6, 4, 2))
    possible = (year >= 1800) & (year < 2100) & (hour <= 24) & (minute < 60) & (padded % 100 < 61)
    return DAY * _days(np.where(possible, year, np.nan), month, day) + 3600 * hour + 60 * minute + padded % 100


def as_times(seconds: np.ndarray, kind: pa.DataType) -> pa.Array:
    """For the output, with null where the time is unknown."""
    if kind == pa.float64():
        return pa.array(seconds, from_pandas=True)
    known = np.abs(seconds) < 2e11  # within the years that have four digits
    milliseconds = np.rint(np.where(known, seconds, 0) * 1000).astype(np.int64)
    if kind == DAY_TYPE:
        milliseconds = (milliseconds % int(1000 * DAY)).astype(np.int32)
    return pa.array(milliseconds, mask=~known).cast(kind)


def spell_duration(seconds: float) -> str:
    units = {"years": 365.25 * DAY, "days": DAY, "h": 3600, "min": 60}
    return next(
        (f"{seconds / size:.3g} {unit}" for unit, size in units.items() if seconds >= 2 * size), f"{seconds:.3g} s"
    )


def _written_times(cells: pa.StringArray) -> np.ndarray:
    cells = pc.utf8_lower(pc.utf8_trim_whitespace(cells))
    parts = pc.extract_regex(cells, WRITTEN)
    if parts.null_count > cells.null_count:  # the rarer ways cost the usual ones nothing
        for pattern, spelling in RESPELLINGS.items():
            cells = pc.replace_substring_regex(cells, pattern, spelling)
        parts = pc.coalesce(parts, pc.extract_regex(cells, WRITTEN))

    def text(name: str) -> pa.StringArray:
        return pc.struct_field(parts, name).fill_null("")

    def equals(name: str, value: str) -> np.ndarray:
        return pc.equal(text(name), value).to_numpy(zero_copy_only=False)

    def number(name: str) -> np.ndarray:
        digits = pc.if_else(pc.match_substring_regex(text(name), r"^\d"), text(name), None)
        return pc.replace_substring(digits, ",", ".").cast(pa.float64()).to_numpy(zero_copy_only=False)

    def month(name: str) -> np.ndarray:
        named = pc.index_in(pc.utf8_slice_codeunits(text(name), 0, 3), pa.array(MONTHS))
        return np.fmax(number(name), named.to_numpy(zero_copy_only=False) + 1.0)

    hour = np.where(equals("half", ""), number("hour"), number("hour") % 12 + 12 * equals("half", "p"))
    clock = 3600 * hour + 60 * number("minute") + np.nan_to_num(number("second"))
    zone = 3600 * np.nan_to_num(number("zone_hour")) + 60 * np.nan_to_num(number("zone_minute"))
    clock -= np.where(equals("sign", "-"), -zone, zone)

    first, middle, last = number("first"), number("middle"), number("last")
    year_first = first > 31
    day_first = _days(np.where(year_first, first, last), month("middle"), np.where(year_first, last, first))
    month_first = np.where(year_first, day_first, _days(last, month("first"), middle))
    dated = DAY * np.column_stack([day_first, month_first]) + np.nan_to_num(clock)[:, None]
    undated = np.column_stack([clock % DAY, (clock + DAY / 2) % DAY - DAY / 2])
    return np.where(equals("first", "")[:, None], undated, dated)


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Since 1970; NaN if there is no such month or day."""
    possible = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (year >= 0)
    year = np.where(year < 100, 1969 + (year - 69) % 100, year)  # as POSIX reads two digits
    months = np.where(possible, 12 * (year - 1970) + month - 1, 0).astype(np.int64)
    return np.where(possible, months.astype("datetime64[M]").astype("datetime64[D]").astype(float) + day - 1, np.nan)
