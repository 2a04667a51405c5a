"""What each column holds, judged by its first values: measurements, or something that the model must not see."""

import re
from collections.abc import Iterable
from itertools import compress
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dmfa_lightning.datamodules.formats import RawTable
from dmfa_lightning.datamodules.formats.columns import plain
from dmfa_lightning.datamodules.formats.numbers import are_numbers, without_gaps
from dmfa_lightning.datamodules.formats.raw_table import is_numeric
from dmfa_lightning.datamodules.formats.units import are_measurements
from dmfa_lightning.datamodules.table.ids import judge_numbering, may_number_rows, names_an_id, words_of
from dmfa_lightning.datamodules.table.roles import match_features

# `mixed` is text with a good many numbers in it, `names` is text that differs in every row, and `other` is lists, bytes
# and the like. `ids.py` has the last three.
Kind = Literal["numbers", "text", "mixed", "names", "dates", "empty", "other", "id", "code", "doubtful"]

_HEAD_ROWS, _FEWEST_ROWS, _HEAD_CELLS = 2000, 30, 400_000
_COLUMNS_COUNTED = 100  # beyond these, only a column's name can suggest that it numbers the rows
_LONGEST_NAME = 60
_DATE = r"^(\d{4}[-/.]\d\d?([-/.]\d\d?)?|\d\d?[-/. ](\d\d?|\pL{3,9})[-/. ]\d\d(\d\d)?|\d\d?:\d\d)\b|^\d{4}-\d\d-\d\dT"
_DATE_NAME = re.compile(r"(.* )?(date|datetime|timestamp|datum)( .*)?|(created|updated) at")
_SECONDS = (6e8, 4e9)  # of Unix time, from 1989 to 2096
_DAY, _SPREADSHEET_1970 = 86_400, 25_569


def survey(table: RawTable, columns: list[str]) -> dict[str, Kind]:
    """A column is `empty` if it is so in the first rows, which `look_further` must confirm."""
    kinds: dict[str, Kind] = dict.fromkeys(columns, "numbers")
    if (certain := [name for name in columns if name in table.matrix_columns]) and not table.is_sparse:
        values, _ = next(table.value_batches(certain, []), (np.zeros((1, len(certain))), None))
        kinds.update(dict.fromkeys((certain[place] for place in np.flatnonzero(np.isnan(values).all(axis=0))), "empty"))
    if not (columns := [name for name in columns if name not in table.matrix_columns]):
        return kinds
    head = table.first_rows(columns, min(_HEAD_ROWS, max(_HEAD_CELLS // len(columns), _FEWEST_ROWS)))
    arrays = [plain(array) for array in head.columns]
    for place, (name, cells, is_plain) in enumerate(zip(columns, arrays, _are_plain_numbers(arrays), strict=True)):
        if not is_plain or place < _COLUMNS_COUNTED or may_number_rows(name):
            kinds[name] = _kind(name, _filled(cells), is_first=name == table.names[0] and len(table.names) > 1)
    return kinds


def look_further(tables: Iterable[RawTable], columns: list[str]) -> dict[str, Kind]:
    """The kinds of columns that start empty, by their first values anywhere in these tables."""
    kinds: dict[str, Kind] = dict.fromkeys(columns, "empty")
    for table in tables if columns else ():
        waiting = [name for name in columns if kinds[name] == "empty"]
        spelled = {own: name for own, name in zip(match_features(waiting, table.names), waiting, strict=True) if own}
        notes = table.notes.copy()
        for batch in table.batches(list(spelled)) if spelled else ():
            for own, name in spelled.items():
                if kinds[name] == "empty" and len(cells := _filled(plain(batch[own]))):
                    kinds[name] = _kind("", cells[:_HEAD_ROWS], is_first=False)
            if all(kinds[name] != "empty" for name in spelled.values()):
                break
        table.notes[:] = notes
        if "empty" not in kinds.values():
            break
    return kinds


def seconds_of_numbered_dates(name: str, numbers: np.ndarray) -> np.ndarray | None:
    """If the column is called a date, and holds such as 20240131, a spreadsheet's days or Unix time."""
    if not _DATE_NAME.fullmatch(words_of(name)):
        return None
    if numbers.min() >= 19000101 and numbers.max() <= 21001231:
        from dmfa_lightning.datamodules.trips.times import from_digits  # its package loads the libraries of maps

        return None if np.isnan(seconds := from_digits(numbers, 8)).any() else seconds
    readings = (numbers, numbers / 1000, (numbers - _SPREADSHEET_1970) * _DAY)
    return next((seconds for seconds in readings if np.array_equal(seconds, seconds.clip(*_SECONDS))), None)


def _are_plain_numbers(arrays: list[pa.Array]) -> np.ndarray:
    """[column]: whether it has numbers and nothing else. One call for all, since there may be thousands."""
    is_text = np.array([array.type == pa.string() for array in arrays])
    verdicts = np.array([is_numeric(array.type) and len(_filled(array)) > 0 for array in arrays])
    if is_text.any():
        cells = are_numbers(pa.concat_arrays(list(compress(arrays, is_text))))
        numbers, words = (
            flags.fill_null(False).to_numpy(zero_copy_only=False).reshape(is_text.sum(), len(arrays[0]))
            for flags in (cells, pc.invert(cells))
        )
        verdicts[is_text] = numbers.any(axis=1) & ~words.any(axis=1)
    return verdicts


def _filled(cells: pa.Array) -> pa.Array:
    if pa.types.is_floating(cells.type):
        return (cells := cells.cast(pa.float64())).filter(pc.invert(pc.is_nan(cells)))
    return (without_gaps(cells) if cells.type == pa.string() else cells).drop_null()


def _kind(name: str, cells: pa.Array, is_first: bool) -> Kind:
    """`cells` have no gaps."""
    if not len(cells):
        return "empty"
    if pa.types.is_temporal(cells.type):
        return "dates"
    if cells.type != pa.string() and not is_numeric(cells.type):
        return "id" if names_an_id(name) and not pa.types.is_nested(cells.type) else "other"
    if cells.type == pa.string():
        words = cells.filter(pc.invert(are_numbers(cells)))
        is_all_codes = len(words) > 0 and names_an_id(name)
        if is_all_codes or _is_text(cells, words):
            return _kind_of_text(name, cells, words)
        cells = cells.filter(are_numbers(cells))
        if not len(cells) or not pc.all(pc.match_substring_regex(cells, r"^\d+(\.\d+)?([eE]\+?\d\d?)?$")).as_py():
            return "numbers"
    numbers = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    if seconds_of_numbered_dates(name, numbers) is not None:
        return "dates"
    if pa.types.is_boolean(cells.type) or not (np.isfinite(numbers) & (numbers == numbers.round())).all():
        return "numbers"
    return judge_numbering(name, numbers, is_first) or "numbers"


def _is_text(cells: pa.StringArray, words: pa.StringArray) -> bool:
    """A few words among numbers are faults, for reading to name. Many different ones are codes, as on tickets."""
    if 2 * len(words) > len(cells):
        return not are_measurements(cells)
    return _are_codes(cells, words)


def _are_codes(cells: pa.StringArray, words: pa.StringArray) -> bool:
    codes = words.filter(pc.match_substring_regex(words, r"^\pL"))  # and not <0.5 or 12*
    return len(codes) > len(cells) / 5 and len(codes.unique()) >= 10


def _kind_of_text(name: str, cells: pa.StringArray, words: pa.StringArray) -> Kind:
    distinct = len(cells.unique())
    if names_an_id(name):
        return "id" if distinct >= 0.9 * len(cells) else "text"
    if 2 * pc.match_substring_regex(cells, _DATE).true_count > len(cells):
        return "dates"
    if len(words) < 0.9 * len(cells) and not _are_codes(cells, words):
        return "mixed"
    is_short = pc.max(pc.utf8_length(cells)).as_py() <= _LONGEST_NAME
    return "names" if distinct == len(cells) > 1 and is_short else "text"
