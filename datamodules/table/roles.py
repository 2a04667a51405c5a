"""Which columns of a table are features, and which are not."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from dmfa_lightning.datamodules.formats import RawTable, as_tuple, find_column, list_names, require_column
from dmfa_lightning.datamodules.formats.columns import loose
from dmfa_lightning.datamodules.table.copies import match_copies

Column = str | int  # a name, or a position from 1


class Roles(NamedTuple):
    """Names as one file spells them."""

    features: list[str]
    label: str | None
    id: tuple[str, ...]
    weight: str | None
    descriptors: tuple[str, ...] = ()  # what the report describes the clusters by, as the first file spells them
    left_out: Mapping[str, str] = {}  # for what they hold, with a word for that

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
        elif alias := find_column(list(table.aliases), str(item)):
            chosen += table.aliases[alias]
        elif "*" in str(item) and (matches := [n for n in table.names if fnmatchcase(n.lower(), str(item).lower())]):
            chosen += matches
        else:
            chosen.append(require_column(table.names, item, key, table.file.name))
    return list(dict.fromkeys(chosen))


def default_id(table: RawTable, taken: set[str | None]) -> str | None:
    called_id = find_column([name for name in table.names if name not in table.matrix_columns], "id")
    return next((name for name in (called_id, *table.index) if name and name not in taken), None)


def match_features(
    features: Sequence[str], names: Sequence[str], repeats: Mapping[str, list[str]] = {}
) -> list[str | None]:
    """Each feature's spelling among `names`. No name serves twice, and a loose match must be the only one.

    `repeats` are those of the table that has the `names`.
    """
    found = match_copies(features, names, repeats)
    found |= {name: name for name in (set(features) - found.keys()) & (set(names) - set(found.values()))}
    used = set(found.values())
    spellings: dict[str, list[str]] = {}
    for name in names:
        if name not in used:
            spellings.setdefault(loose(name), []).append(name)
    matches = [[found[feature]] if feature in found else spellings.pop(loose(feature), []) for feature in features]
    return [match[0] if len(match) == 1 else None for match in matches]


def widths(table: RawTable) -> dict[str, int]:
    """Of each column of vectors, or under "" of a table or a matrix whose columns have no names."""
    if not table.has_header and not table.aliases:
        return {"": len(table.matrix_columns or table.names)}
    return {name: len(entries) for name, entries in table.aliases.items() if len(entries) > 1}
