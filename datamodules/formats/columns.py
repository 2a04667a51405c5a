"""Columns by name, and columns as text."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from dmfa_lightning.support.errors import DMFAError

ID_JOINT = "/"  # between the parts of an id that has several columns


def loose(name: str) -> str:
    """What is left of a name without its letter case, spaces, underscores and hyphens between words."""
    return re.sub(r"[\s_]|(?<=[^\W\d])-(?=[^\W\d])", "", unicodedata.normalize("NFKC", name).casefold())


def find_column(names: Sequence[str], *wanted: str) -> str | None:
    """The first of `wanted` that is among `names`, as it is spelled there. An exact match beats a loose one."""
    for name in wanted:
        if name in names:
            return name
        key = loose(name)
        if match := next((candidate for candidate in names if loose(candidate) == key), None):
            return match
    return None


def require_column(names: Sequence[str], wanted: str | int, key: str, file_name: str) -> str:
    """The column that `key` names. A whole number that is no column's name is a position, from 1."""
    if match := find_column(names, str(wanted), f"#{wanted}"):
        return match
    if isinstance(wanted, int) and 0 < abs(wanted) <= len(names):
        return names[wanted - 1 if wanted > 0 else wanted]
    close = difflib.get_close_matches(str(wanted), names, n=1)
    raise DMFAError(
        f"{key}: {file_name} has no column {str(wanted)!r}."
        + (f" Did you mean {close[0]!r}?" if close else "")
        + f"\nIts columns are {list_names(names)}."
    )


def list_names(names: Iterable[str], most: int = 12) -> str:
    """For a message, which stays short however many and long the names are."""
    names = list(names)
    shown = ", ".join(quote(name) for name in names[:most]) or "none"
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


def quote(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def as_tuple(value: Any) -> tuple[Any, ...]:
    """The items of a key whose value may be a list, a single item or None."""
    return tuple(value) if isinstance(value, list | tuple) else () if value is None else (value,)


def join_ids(columns: Sequence[pa.Array], joint: str = ID_JOINT) -> pa.StringArray:
    """One id from one column or more. It is null where they are all empty."""
    parts = [to_text(column) for column in columns]
    if len(parts) == 1:
        return parts[0]
    joined = pc.binary_join_element_wise(*parts, joint, null_handling="replace")
    return pc.if_else(pc.coalesce(*parts).is_null(), None, joined)


def plain(column: pa.Array) -> pa.Array:
    """Without the other ways in which Arrow can store the same values."""
    column = column.storage if isinstance(column, pa.ExtensionArray) else column
    column = column.dictionary_decode() if isinstance(column, pa.DictionaryArray) else column
    return column.cast(pa.string()) if isinstance(column, pa.LargeStringArray | pa.StringViewArray) else column


def to_text(column: pa.Array) -> pa.StringArray:
    """Ids or labels exactly as they went in. An empty cell is null."""
    column = column if isinstance(column, pa.ExtensionArray) else plain(column)  # a UUID has a text of its own
    if pa.types.is_floating(column.type):  # whole numbers become floats in pandas as soon as one is missing
        numbers = column.to_numpy(zero_copy_only=False)
        return pa.array([None if x != x else str(int(x) if float(x).is_integer() else x) for x in numbers], pa.string())
    try:
        text = column.cast(pa.string())
    except pa.ArrowException:
        values = column.to_pylist()
        text = pa.array([None if v is None else v.hex() if isinstance(v, bytes) else str(v) for v in values], "string")
    return pc.if_else(pc.equal(text, ""), None, text)
