"""Which columns of a table are features, and which are not."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import pyarrow as pa

from dmfa_lightning.datamodules.formats import RawTable, as_tuple, find_column, list_names, require_column, to_text
from dmfa_lightning.datamodules.formats.columns import loose
from dmfa_lightning.datamodules.formats.numbers import is_number, is_text
from dmfa_lightning.datamodules.formats.raw_table import is_numeric

Column = str | int  # a name, or a position from 1


class Roles(NamedTuple):
    """Names as one file spells them."""

    features: list[str]
    label: str | None
    id: tuple[str, ...]
    weight: str | None

    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for name in (*self.features, self.label, *self.id, self.weight) if name))

    def describe(self) -> str:
        named = {role: as_tuple(getattr(self, role)) for role in ("label", "id", "weight")}
        others = [f"{role} {list_names(names)}" for role, names in named.items() if names]
        return "; ".join([f"{len(self.features):,} feature(s): {list_names(self.features, most=5)}", *others])


def select(table: RawTable, wanted: Sequence[Column], key: str) -> list[str]:
    """The columns that `key` lists. A * stands for any characters."""
    names, chosen = set(table.names), []
    for item in wanted:
        if item in names:
            chosen.append(str(item))
        elif "*" in str(item) and (matches := [n for n in table.names if fnmatchcase(n.lower(), str(item).lower())]):
            chosen += matches
        else:
            chosen.append(require_column(table.names, item, key, table.file.name))
    return list(dict.fromkeys(chosen))


def default_id(table: RawTable, taken: set[str | None]) -> str | None:
    return next((name for name in (find_column(table.names, "id"), *table.index) if name and name not in taken), None)


def match_features(features: Sequence[str], names: Sequence[str]) -> list[str | None]:
    """Each feature's spelling among `names`. No name serves twice, and a loose match must be the only one."""
    exact = set(features) & set(names)
    spellings: dict[str, list[str]] = {}
    for name in names:
        if name not in exact:
            spellings.setdefault(loose(name), []).append(name)
    matches = [[feature] if feature in exact else spellings.pop(loose(feature), []) for feature in features]
    return [match[0] if len(match) == 1 else None for match in matches]


def text_columns(batch: pa.RecordBatch) -> dict[str, str]:
    """The columns that start with more text than numbers, each with an example."""
    found = {}
    for name, column in zip(batch.schema.names, batch.columns, strict=True):
        if not is_numeric(column.type):
            cells = to_text(column.drop_null()[:20]).drop_null().to_pylist()
            if len(words := list(filter(is_text, cells))) > sum(map(is_number, cells)):
                found[name] = words[0]
    return found
