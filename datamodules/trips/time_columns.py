"""The time of each row of a log, from one column or several."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dmfa_lightning.datamodules.formats import RawTable, to_text
from dmfa_lightning.datamodules.formats.columns import quote
from dmfa_lightning.datamodules.formats.numbers import MISSING, is_number
from dmfa_lightning.datamodules.trips.times import DATE_TYPE, DAY, DAY_TYPE, from_digits, is_clock, read_times
from dmfa_lightning.support.errors import DMFAError

ADVICE = "Set data.time to another column, or data.time=false to keep the points in the file's order."
EPOCH_RANGE = (1e8, 4.2e9)  # seconds since 1970, from 1973 to 2103
SPREADSHEET_RANGE, SPREADSHEET_1970 = (32_000, 60_000), 25_569  # in the days that spreadsheets count from 1900


class TimeReader:
    """One pass over a log. Its first times decide what the numbers mean, so that all are on one scale."""

    def __init__(self) -> None:
        self.time_type: pa.DataType | None = None  # for the output: dates, times of day, or plain numbers
        self._origin = 0
        self._digits = 0  # of numbers such as 202401311805
        self._per_second: float | None = None
        self._earliest, self._latest = np.full(2, np.inf), np.full(2, -np.inf)  # in each of the two readings
        self._differ = False
        self._latest_of_day, self._counts_seconds = 0.0, False  # of a number that stands beside a date

    def read(self, table: RawTable, batch: pa.RecordBatch, columns: tuple[str, ...], row: int) -> np.ndarray:
        """[row, 2]: both readings, in seconds."""
        if len(columns) > 1:
            times = self._from_parts(table, batch, columns, row)
        elif pa.types.is_duration((cells := batch[columns[0]]).type):
            self.time_type = pa.float64()
            times = cells.cast(pa.duration("ns")).cast(pa.int64()).to_numpy(zero_copy_only=False)[:, None] / [1e9, 1e9]
        elif is_number(_first(cells)):
            times = self._from_numbers(table.floats(batch, list(columns), row, ADVICE)[:, 0])[:, None] * [1, 1]
        else:
            times = self._from_text(table, cells, columns, row)
        known = times[~np.isnan(times).all(axis=1)]  # a reading that is impossible anywhere becomes NaN below
        self._earliest = np.minimum(self._earliest, known.min(axis=0, initial=np.inf))
        self._latest = np.maximum(self._latest, known.max(axis=0, initial=-np.inf))
        self._differ |= bool((known[:, 0] != known[:, 1]).any())
        return times

    def likelier_reading(self) -> int:
        """The one that is possible throughout, and makes the whole log shorter."""
        return int(np.nan_to_num(self._latest - self._earliest, nan=np.inf).argmin())

    def notes(self) -> list[str]:
        if self.time_type == pa.float64():
            return ["the times have no date, so they are taken as seconds"]
        if self.time_type == DATE_TYPE and self._differ and not np.isnan(self._latest).any():
            first = ("day", "month")[self.likelier_reading()]
            return [f"the dates could have the day or the month first, and are read with the {first} first"]
        return []

    def _from_numbers(self, numbers: np.ndarray) -> np.ndarray:
        if self._per_second is None and len(known := numbers[~np.isnan(numbers)]):
            usual = np.median(known)
            digits = len(str(int(usual)))
            if digits in (8, 10, 12, 14) and not np.isnan(from_digits(known, digits)).any():
                self._digits = digits
            units = [unit for unit in (1, 1e3, 1e6, 1e9) if EPOCH_RANGE[0] < usual / unit < EPOCH_RANGE[1]]
            self._per_second = units[0] if units else 1
            # Seconds since midnight have the same range, but not such fine steps.
            steps = np.diff(np.unique(known))
            if SPREADSHEET_RANGE[0] < usual < SPREADSHEET_RANGE[1] and len(steps) and np.median(steps) < 0.009:
                self._per_second, self._origin = 1 / DAY, SPREADSHEET_1970
            self.time_type = DATE_TYPE if units or self._digits or self._origin else pa.float64()
        return (
            from_digits(numbers, self._digits) if self._digits else (numbers - self._origin) / (self._per_second or 1)
        )

    def _from_text(self, table: RawTable, cells: pa.Array, columns: tuple[str, ...], row: int) -> np.ndarray:
        times = read_times(cells)
        for position in np.flatnonzero(np.isnan(times).all(axis=1) & cells.is_valid().to_numpy(zero_copy_only=False)):
            if (text := str(cells[position]).strip()).lower() not in MISSING | {"nat"}:
                where = table.where(row + int(position), " + ".join(columns))
                raise DMFAError(f"{where}: {quote(text)} is not a time such as 2024-01-31 18:05:00.\n{ADVICE}")
        if self.time_type is None and (first := _first(cells)):
            self.time_type = DAY_TYPE if is_clock(first) else DATE_TYPE
        return times

    def _from_parts(self, table: RawTable, batch: pa.RecordBatch, columns: tuple[str, ...], row: int) -> np.ndarray:
        """A date, or a year, a month and a day; then a time of day, or an hour, a minute and a second."""
        dated_by = 3 if re.fullmatch(r"\d{1,4}(\.0+)?", _first(batch[columns[0]])) else 1
        date, clock = [_tidy(batch[name]) for name in columns[:dated_by]], columns[dated_by:]
        if len(date) != dated_by or len(clock) > 3:
            raise DMFAError(
                f"data.time={list(columns)} must be in an order such as [date,time] or [year,month,day,hour]."
            )
        if dated_by == 3:
            for digits, year in ((r"^(69|[7-9]\d)$", r"19\1"), (r"^(\d\d)$", r"20\1")):
                date[0] = pc.replace_substring_regex(date[0], digits, year)
        text = pc.binary_join_element_wise(*date, "-")
        text = pc.replace_substring_regex(text, r"[T ]00:00.*", "")  # spreadsheets add midnight
        text = pc.replace_substring_regex(text, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
        if clock and not is_number(_first(batch[clock[0]])):
            return self._from_text(
                table, pc.binary_join_element_wise(text, to_text(batch[clock[0]]), " "), columns, row
            )
        parts = table.floats(batch, list(clock), row, ADVICE)
        seconds = self._of_day(parts[:, 0]) if len(clock) == 1 else parts @ [3600, 60, 1][: len(clock)]
        return self._from_text(table, text, columns, row) + seconds[:, None]

    def _of_day(self, numbers: np.ndarray) -> np.ndarray:
        """Half past six in the evening may be 18.5, 1830, 183000 or 66600."""
        known = numbers[~np.isnan(numbers)]
        self._latest_of_day = latest = max(self._latest_of_day, known.max(initial=0))
        self._counts_seconds |= bool(((known % 100 >= 60) | (known // 100 % 100 >= 60)).any())
        if latest <= 24 or self._counts_seconds:
            return numbers * (3600 if latest <= 24 else 1)
        packed = numbers * (100 if latest <= 2400 else 1)
        return 3600 * (packed // 10_000) + 60 * (packed // 100 % 100) + packed % 100


def _first(cells: pa.Array) -> str:
    """The first cell that is not a gap."""
    texts = (str(cell).strip() for cell in cells.drop_null())
    return next((text for text in texts if text.lower() not in MISSING | {"nat"}), "")


def _tidy(cells: pa.Array) -> pa.StringArray:
    """A part of a date as text, with null for a gap, and without the .0 that pandas adds to a column with gaps."""
    text = pc.replace_substring_regex(pc.utf8_trim_whitespace(to_text(cells)), r"^(\d+)\.0+$", r"\1")
    return pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(sorted(MISSING))), None, text)
