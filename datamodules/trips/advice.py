"""The refusal of a table whose names do not say where the trips are. It asks for every key at once.

The values suggest the keys, but only the user can confirm them: a latitude often looks just like a longitude.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.formats import RawTable, list_names, to_text
from dmfa_lightning.datamodules.formats.numbers import is_number
from dmfa_lightning.datamodules.trips.times import read_times
from dmfa_lightning.support.errors import DMFAError

MEANINGS = {"x": "the longitude", "y": "the latitude", "id": "the trip or vehicle", "time": "the time"}
FLAGS = dict.fromkeys(["true", "t", "yes", "y", "on", "1"], True) | dict.fromkeys(
    ["false", "f", "no", "n", "off", "0"], False
)
JUDGED_ROWS = 5000
HEMISPHERES = r"(?i)(^|[\W_])(n.?s|e.?w)($|[\W_])|hemi|(lat|lon).*(dir|ref)"
TRIP_START = r"(?i)start|orig|pick.?up|from|depart"


def head_cells(table: RawTable, names: list[str], rows: int = JUDGED_ROWS) -> dict[str, list[str]]:
    """The first cells of these columns as text, without the empty ones."""
    head = table.head(names, rows)
    return {name: [cell.strip() for cell in to_text(head[name]).drop_null().to_pylist()] for name in names}


def ask_for_keys(
    table: RawTable,
    choices: dict[str, list[str]],
    taken: Sequence[str | None] = (),
    ask_unit: bool = False,
    ask_active: bool = False,
) -> DMFAError:
    """`choices` has the columns whose names suit each key, and `taken` those that have another role."""
    cells = head_cells(table, table.names[:200])
    used = {*taken, *(name for found in choices.values() for name in found)}
    guesses = _guess({name: column for name, column in cells.items() if column and name not in used}, choices)
    keys = {key: found[0] if found else guesses.get(key) for key, found in choices.items() if len(found) != 1}
    unnamed = [MEANINGS[key] for key, name in keys.items() if not choices[key] and (name or key != "time")]
    lines = [
        f"{table.file.name} has several columns that could be data.{key}: {list_names(found)}."
        for key, found in choices.items()
        if len(found) > 1
    ]
    if unnamed:
        lines.append(f"{table.file.name} has no column whose name marks it as: {', '.join(unnamed)}.")
        lines.append(f"Its columns are {list_names(table.names)}.")
        lines.append(f"They start with {list_names(next(iter(column), '') for column in cells.values())}.")

    if ask_active and "active" in guesses and not table.has_header:
        keys["active"] = guesses["active"]
    words = [
        f"data.{key}={as_key(table, name) if name else 'false' if key == 'id' else 'NAME'}"
        for key, name in keys.items()
        if name or key != "time"
    ]
    x, y = (plain_numbers(cells.get(str(keys.get(key) or next(iter(choices.get(key, [])), "")), [])) for key in "xy")
    if ask_unit and len(x) and len(y) and np.abs(x).max() <= 360 and np.abs(y).max() <= 90:
        is_plane = bool(choices["x"]) and np.ptp(x) > 2  # called x, and wider than a city would be in degrees
        words.append(f"data.projected={str(is_plane).lower()}")
    lines.append(f"Check these keys against the file, and add them: {' '.join(words)}")
    if choices.get("x") == []:
        lines.append(
            "data.x is the longitude and data.y the latitude, each in a column of its own. "
            "For one row per trip, set data.polyline=NAME."
        )
    if len(xs := choices.get("x", [])) == 2 and any(re.search(TRIP_START, name) for name in xs):
        lines.append(
            "Those keys take each row for one point. If it is a whole trip, from one place to another, "
            "add a column such as [[-8.61,41.14],[-8.58,41.16]] with both ends, and set no keys."
        )
    if "id" in keys:
        lines.append("An id may have several columns, as in 'data.id=[a,b]'. With data.id=false a file is one vehicle.")
    return DMFAError("\n".join(lines))


def hemisphere_warnings(table: RawTable, x: str, y: str) -> Iterator[str]:
    """Some loggers write 8.6 and W for -8.6, which would give a mirror image of the trips."""
    marks = [name for name in table.names if re.search(HEMISPHERES, name) and name not in (x, y)]
    cells = head_cells(table, [x, y, *marks], 200) if marks else {}
    for mark in marks:
        for letter, name in (("W", x), ("S", y)):
            if letter in cells[mark] and plain_numbers(cells[name]).min(initial=0) >= 0:
                yield (
                    f"warning: {mark!r} has {letter}, but only the sign of {name!r} is read, so the trips are "
                    f"mirrored. Make {name!r} negative in those rows"
                )


def as_key(table: RawTable, name: str) -> str:
    """The name, or its position if a shell or Hydra would take it for something else."""
    is_plain = re.fullmatch(r"[A-Za-z_][\w.-]*", name, re.ASCII) and name.lower() not in ("true", "false", "null")
    return name if is_plain or name.isdigit() else str(table.names.index(name) + 1)


def _guess(cells: dict[str, list[str]], choices: dict[str, list[str]]) -> dict[str, str]:
    found: dict[str, list[str]] = {"time": [], "active": [], "place": [], "id": []}
    for name, column in cells.items():
        numbers, distinct = plain_numbers(column), {cell.lower() for cell in column}
        repeats = 2 * len(distinct) <= len(column) + 1
        if len(distinct) == 2 and distinct <= FLAGS.keys():
            found["active"].append(name)
        elif (numbers % 1).any():
            found["place"].append(name)
        elif len(distinct) > 1 and are_times(column):
            found["time"].append(name)
        elif repeats:
            found["id"].append(name)
    found["id"].sort(key=lambda name: len(set(cells[name])) == 1)
    guesses = {key: names[0] for key, names in found.items() if names}
    if len(wanted := [key for key in "yx" if choices.get(key) == []]) <= len(places := found["place"][: len(wanted)]):
        if len(places) == 2:  # latitude is more often first, but it cannot pass 90; on a plane x is first
            first, second = (np.abs(plain_numbers(cells[name])).max() for name in places)
            places = places[::-1] if first > 90 or second > 360 else places
        guesses |= dict(zip(wanted, places, strict=True))
    return guesses


def plain_numbers(column: list[str]) -> np.ndarray:
    """Empty unless the column starts with a number."""
    plain = (cell.replace(",", ".") for cell in column) if column and is_number(column[0]) else ()
    return np.array([float(cell) for cell in plain if re.fullmatch(r"[-+]?\d{1,20}(\.\d*)?", cell, re.ASCII)])


def are_times(column: list[str]) -> bool:
    if len(numbers := plain_numbers(column)):  # counted from 1970, and changing from row to row as an id would not
        return bool(np.median(numbers) > 1e8 and 2 * len(set(column)) > len(column))
    return not np.isnan(read_times(pa.array(column[:20]))).all()
