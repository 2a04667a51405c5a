"""The times of logged points, which serve only to put each trip's points in order.

Some times can be read in two ways: 01/02/2024 with the day or the month first, and a bare 00:05 as early on one day
or just after the midnight that ends it. Both readings are kept, and each trip takes the one that makes it shorter.
"""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

DAY = 86_400.0
MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?"
ZONE = r"(?:z|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?\s*[a-z]{0,5}"
DATE = r"(?P<first>\d{1,4}|[a-z]+)[-/. ]+(?P<middle>\d\d?|[a-z]+)[-/., ]+(?P<last>\d{1,4})"
WRITTEN = rf"^(?:{DATE}(?:[t_, ]+|$))?(?:{CLOCK}\s*{ZONE})?$"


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


def time_order(times: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The permutation that sorts each trip's points. Ties, and trips that lack a time, keep the file's order."""
    if not len(times):
        return np.arange(0)
    starts, owner = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
    durations = np.maximum.reduceat(times, starts) - np.minimum.reduceat(times, starts)
    reading = np.where(np.isnan(durations), np.inf, durations).argmin(axis=1)
    timed = ~np.isnan(durations).all(axis=1)
    chosen = np.where(timed[owner], times[np.arange(len(times)), reading[owner]], 0)
    if ((np.diff(chosen) >= 0) | (np.diff(owner) > 0)).all():
        return np.arange(len(times))
    return np.lexsort([chosen, owner])


def _written_times(cells: pa.StringArray) -> np.ndarray:
    parts = pc.extract_regex(pc.utf8_lower(pc.utf8_trim_whitespace(cells)), WRITTEN)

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
    undated = np.column_stack([clock % DAY, (clock + DAY / 2) % DAY])
    return np.where(equals("first", "")[:, None], undated, dated)


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Since 1970; NaN if there is no such month or day."""
    possible = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (year >= 0)
    months = np.where(possible, 12 * (np.where(year < 100, year + 2000, year) - 1970) + month - 1, 0).astype(np.int64)
    return np.where(possible, months.astype("datetime64[M]").astype("datetime64[D]").astype(float) + day - 1, np.nan)
