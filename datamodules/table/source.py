"""The keys of `data=table`, and one pass over its files."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import chain
from typing import Any

from dmfa_lightning.datamodules.formats import (
    Dialect,
    InputFile,
    RawTable,
    as_tuple,
    find_column,
    find_files,
    list_names,
    open_table,
    require_column,
)
from dmfa_lightning.datamodules.formats.columns import quote
from dmfa_lightning.datamodules.formats.transposed import TransposedTable
from dmfa_lightning.datamodules.records import Reading, Records
from dmfa_lightning.datamodules.table.roles import Column, Roles, default_id, match_features, select
from dmfa_lightning.datamodules.table.rows import read_records, standardize_rows
from dmfa_lightning.support import limits
from dmfa_lightning.support.errors import DMFAError

_VERSION = 1  # raise it when the same file and keys would give other records


@dataclass(frozen=True)
class TableSource:
    """conf/data/table.yaml explains the fields."""

    path: str
    label: Column | None = None
    id: Column | Sequence[Column] | None = None
    weight: Column | None = None
    columns: Sequence[Column] | None = None
    drop: Sequence[Column] | None = None
    transpose: bool = False
    standardize_rows: bool = False
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: bool | int | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", str(self.path))
        for key in ("columns", "drop"):
            if (value := getattr(self, key)) is not None:
                is_list = isinstance(value, Iterable) and not isinstance(value, str)
                object.__setattr__(self, key, tuple(value) if is_list else (value,))

    def fingerprint(self) -> dict[str, Any]:
        self._check_keys()
        keys = {key: list(value) if isinstance(value, tuple) else value for key, value in asdict(self).items()}
        del keys["path"]  # the stamps have it, resolved
        files = [file.stamp() for file in find_files(self.path)]
        return {"kind": "table", "version": _VERSION, "files": files, **keys}

    def read(self) -> Reading:
        self._check_keys()
        files = find_files(self.path)
        table = self._open(files[0])
        roles = self._roles(table)
        notes = [f"{len(files):,} files, from {files[0].name} to {files[-1].name}"] if len(files) > 1 else []
        chunks = self._chunks(files, table, roles, notes)
        if (first := next(chunks, None)) is None:
            raise DMFAError(f"{self.path} has no rows of data.")
        recipe: dict[str, Any] = {
            "kind": "table",
            "features": roles.features,
            "label": roles.label,
            "id": list(roles.id) if len(roles.id) > 1 else next(iter(roles.id), None),
            "transpose": self.transpose,
            "standardize_rows": self.standardize_rows,
        }
        if self.transpose:  # these may name columns of the file before it is turned
            recipe |= {"id": self.id, "drop": list(self.drop or ())}
        return Reading(roles.features, recipe, notes, chain([first], chunks))

    def _check_keys(self) -> None:
        for key in ("transpose", "standardize_rows"):
            if getattr(self, key) not in (True, False):
                raise DMFAError(f"data.{key}={getattr(self, key)} must be true or false.")
        for key in ("label", "id", "weight"):
            items = as_tuple(self.id) if key == "id" and not self.transpose else [getattr(self, key)]
            if not all(isinstance(item, str | int | float | None) for item in items):
                raise DMFAError(f"data.{key}={getattr(self, key)} must name one column.")

    def _open(self, file: InputFile) -> RawTable:
        dialect = Dialect.of(self)
        table = open_table(file, dialect)
        if self.transpose:
            dropped = {find_column(table.names, str(name)) for name in self.drop or ()}
            naming = find_column(table.names, str(self.id)) if self.id is not None else None
            return TransposedTable(table, [name for name in table.names if name not in dropped], naming)
        # A first row of numbers is a header after all if it holds the names that are asked for.
        expected = self._expected_names()
        if not table.has_header and self.header is None and None in match_features(expected, table.names):
            named = open_table(file, replace(dialect, header=True))
            return table if None in match_features(expected, named.names) else named
        return table

    def _expected_names(self) -> list[str]:
        named = (self.label, *as_tuple(self.id), self.weight, *(self.columns or ()), *(self.drop or ()))
        return [name for name in named if isinstance(name, str) and "*" not in name]

    def _applies(self, table: RawTable, key: str, column: Column) -> bool:
        """False for a column that served its purpose before the table was turned."""
        return not (isinstance(table, TransposedTable) and key in ("id", "drop") and table.was_column(str(column)))

    def _role(self, table: RawTable, key: str, wanted: Column | None) -> str | None:
        if wanted is None or not self._applies(table, key, wanted):
            return None
        return require_column(table.names, wanted, f"data.{key}", table.file.name)

    def _candidates(self, table: RawTable) -> Roles:
        """The roles that the keys give."""
        label, weight = (self._role(table, key, getattr(self, key)) for key in ("label", "weight"))
        ids = tuple(filter(None, (self._role(table, "id", name) for name in as_tuple(self.id))))
        dropped = select(table, [name for name in self.drop or () if self._applies(table, "drop", name)], "data.drop")
        chosen = None if self.columns is None else select(table, self.columns, "data.columns")
        ids = ids or as_tuple(default_id(table, {label, weight, *dropped, *(chosen or ())}))
        left_out = {label, *ids, weight, *dropped}
        if chosen is None:
            chosen = [name for name in table.names if name not in table.index]
        return Roles([name for name in chosen if name not in left_out], label, ids, weight)

    def _roles(self, table: RawTable) -> Roles:
        roles = self._candidates(table)
        if not roles.features:
            raise DMFAError(
                f"{table.file.name} has no column left to be a feature. Its columns are {list_names(table.names)}.\n"
                "Check data.columns, data.drop and data.separator."
            )
        if len(roles.features) > limits.MAX_FEATURES:
            raise DMFAError(
                f"{table.file.name} has {len(roles.features):,} features, and the limit is {limits.MAX_FEATURES:,}. "
                "Choose some with data.columns or data.drop."
            )
        if self.standardize_rows and len(roles.features) < 2:
            raise DMFAError(f"data.standardize_rows needs two features or more, and {table.file.name} has one.")
        if self.columns is None and not roles.label and (name := find_column(roles.features, "label", "class")):
            table.notes.append(f"{quote(name)} is used as a feature (set data.label if it holds known classes)")
        return roles

    def _roles_like(self, table: RawTable, first: RawTable, features: list[str]) -> Roles:
        """Those of a later file, which must have the features of the first."""
        roles = self._roles(table)
        matches = match_features(features, roles.features)
        lacking = [feature for feature, match in zip(features, matches, strict=True) if match is None]
        if lacking or len(matches) < len(roles.features):
            extra = sorted(set(roles.features) - set(matches))
            raise DMFAError(
                f"{table.file.name} has other columns than {first.file.name}. "
                f"Missing: {list_names(lacking)}. Extra: {list_names(extra)}.\n"
                "Narrow data.path, or choose the columns that they share with data.columns."
            )
        return roles._replace(features=list(filter(None, matches)))

    def _chunks(self, files: list[InputFile], first: RawTable, roles: Roles, notes: list[str]) -> Iterator[Records]:
        features, has_labels = roles.features, roles.label is not None
        summary, place = roles.describe() + "; rows standardised" * self.standardize_rows, len(notes)
        notes += [f"{first.file.name}: {'; '.join(first.notes)}", summary]
        told: set[str] = set()
        for file in files:
            table = first if file is files[0] else self._open(file)
            roles = roles if table is first else self._roles_like(table, first, features)
            for records in read_records(table, roles, has_labels):
                yield records._replace(values=standardize_rows(records.values)) if self.standardize_rows else records
            if table is first:
                notes[place] = f"{file.name}: {'; '.join(table.notes)}"
            elif news := [note for note in table.notes if note not in told and len(notes) < 20]:
                notes.append(f"{file.name}: {'; '.join(news)}")
            told.update(table.notes)
