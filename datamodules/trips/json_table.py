"""JSON as a table: each object is a row. So is a GeoJSON point, with its properties."""

import json
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import pyarrow as pa

from dmfa_lightning.datamodules.formats import Dialect, InputFile, RawTable, as_tuple
from dmfa_lightning.datamodules.formats.columns import quote
from dmfa_lightning.datamodules.trips.json_values import read_json
from dmfa_lightning.datamodules.trips.roles import names_coordinates
from dmfa_lightning.datamodules.trips.text import read_text
from dmfa_lightning.support.errors import DMFAError

BATCH_ROWS = 2**12


class JsonTable(RawTable):
    """The columns are those of the first batch of rows. A member of a nested object is called `outer.inner`."""

    def __init__(self, file: InputFile, dialect: Dialect) -> None:
        super().__init__(file, dialect)
        self._encoding = dialect.encoding
        self.notes.append("JSON")
        self._head = list(islice(self._rows(), BATCH_ROWS))
        keys = list(dict.fromkeys(key for row in self._head for key in row))
        self._set_names(keys)
        self._keys = dict(zip(self.names, keys, strict=True))

    def batches(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        def batch(rows: list[dict[str, str | None]]) -> pa.RecordBatch:
            cells = [pa.array([row.get(self._keys[name]) for row in rows], pa.string()) for name in columns]
            return pa.record_batch(cells, columns)

        yield batch(self._head)
        rest = islice(self._rows(), len(self._head), None)
        while rows := list(islice(rest, BATCH_ROWS)):
            yield batch(rows)

    def _rows(self) -> Iterator[dict[str, str | None]]:
        for number, value in enumerate(read_json(read_text(self.file, self._encoding, self.notes), self.file.name), 1):
            match value:
                case {"geometry": {"type": "Point", "coordinates": [x, y, *_]}}:
                    yield _flat(_properties(value)) | {"geometry": f"POINT ({x} {y})"}
                case {"type": "Feature"}:
                    yield _flat(_properties(value))
                case dict():
                    yield from _unnested(value)
                case _:
                    raise DMFAError(
                        f"{self.file.name}, row {number} is {quote(_written(value))}, not a JSON object.\n"
                        'Give each row its names, as in {"id": 1, "lon": -8.6, "lat": 41.1}.'
                    )


def _unnested(members: dict[str, Any]) -> Iterator[dict[str, str | None]]:
    """The rows that an object holds, each with the object's other members. Most objects are just one row."""
    nested = {key: value for key, value in members.items() if isinstance(value, dict | list) and value}
    rows, used = _inner_rows(members, nested) if nested else ((), [])
    shared = _flat({key: value for key, value in members.items() if key not in used} if used else members)
    if not used:
        yield shared
    for item in rows:
        yield from (shared | row for row in _unnested(item if isinstance(item, dict) else {}))


def _inner_rows(members: dict[str, Any], nested: dict[str, Any]) -> tuple[Iterable[Any], list[str]]:
    """And the members that they were made from."""
    if names_coordinates(*nested) and (columns := _columns(nested)):
        return (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)), list(columns)
    match nested:
        case {"columns": list(names), "data": [list(), *_] as rows}:  # as pandas writes with orient="split"
            named = (dict(zip(map(str, names), row, strict=False)) for row in rows if isinstance(row, list))
            return named, ["columns", "index", "data"]
    if _is_keyed(members):
        return ({"id": key, "rows": list(as_tuple(value))} for key, value in nested.items()), list(members)
    holders = sorted((key for key in nested if _holds_places(nested[key])), key=lambda key: -len(nested[key]))
    return as_tuple(nested[holders[0]]) if holders else (), holders[:1]


def _columns(nested: dict[str, Any]) -> dict[str, list[Any]]:
    """The members that are the columns of a table: lists of one length, or objects with the same keys."""
    longest = max(nested.values(), key=len)
    if isinstance(longest, list):
        return {key: value for key, value in nested.items() if isinstance(value, list) and len(value) == len(longest)}
    is_indexed = all(isinstance(value, dict) and value.keys() == longest.keys() for value in nested.values())
    is_indexed &= any(character.isdigit() for character in next(iter(longest)))  # unlike {"value": 8.6, "unit": "deg"}
    return {key: [value[row] for row in longest] for key, value in nested.items()} if is_indexed else {}


def _is_keyed(members: dict[str, Any]) -> bool:
    """Whether the keys are ids: of vehicles with their points, or of many single rows."""
    if len(members) < 2 or not all(isinstance(value, dict | list) for value in members.values()):
        return False
    values = list(islice(filter(None, members.values()), 2))
    firsts = [as_tuple(value)[0] for value in values]
    is_alike = len(firsts) > 1 and all(map(_has_place, firsts)) and firsts[0].keys() == firsts[1].keys()
    return is_alike and (_holds_places(values[0]) or all(map(str.isdigit, members)))


def _holds_places(value: Any) -> bool:
    """Whether it is a list of places, or an object with such a list somewhere in it."""
    if isinstance(value, dict):
        inner = [member for member in value.values() if isinstance(member, dict | list)]
        return bool(inner) and (any(map(_holds_places, inner)) or _is_keyed(value))
    return isinstance(value, list) and bool(value) and _has_place(value[0])


def _has_place(item: Any) -> bool:
    row = next(_unnested(item), {}) if isinstance(item, dict) else {}
    return names_coordinates(*row) or any(cell and cell.startswith("POINT (") for cell in row.values())


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    return feature["properties"] if isinstance(feature.get("properties"), dict) else {}


def _flat(members: dict[str, Any], prefix: str = "") -> dict[str, str | None]:
    row: dict[str, str | None] = {}
    for key, value in members.items():
        if isinstance(value, dict):
            row |= _flat(value, f"{prefix}{key}.")
        elif key == "coordinates" and isinstance(value, list) and value[1:] and isinstance(value[0], str):
            row[prefix + key] = f"POINT ({value[0]} {value[1]})"  # in the order of GeoJSON
        else:
            row[prefix + key] = value if value is None or isinstance(value, str) else _written(value)
    return row


def _written(value: Any) -> str:
    """Numbers are decoded as text, so a list of them must lose its quotes again."""
    return json.dumps(value).replace('"', "")
