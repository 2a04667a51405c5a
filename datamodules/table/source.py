"""The keys of `data=table`, and one pass over its files."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import chain, islice
from typing import Any, ClassVar

import numpy as np

from dmfa_lightning.datamodules.formats import (
    Dialect,
    InputFile,
    RawTable,
    as_tuple,
    find_files,
    list_names,
    open_table,
    require_column,
)
from dmfa_lightning.datamodules.formats.opening import open_annotated, open_matrix
from dmfa_lightning.datamodules.formats.transposed import TransposedTable
from dmfa_lightning.datamodules.formats.vectors import spread_vectors
from dmfa_lightning.datamodules.records import WARNING, Reading, Records
from dmfa_lightning.datamodules.table.left_out import MEASURED, notice, warn_of_classes, without_non_measurements
from dmfa_lightning.datamodules.table.roles import Column, Roles, default_id, match_features, select, widths
from dmfa_lightning.datamodules.table.rows import check_units, read_records
from dmfa_lightning.datamodules.table.survey import survey
from dmfa_lightning.datamodules.table.transforms import DEFAULT_COFACTOR, check_transform, describe_preprocessing
from dmfa_lightning.datamodules.table.turning import turned
from dmfa_lightning.support import limits
from dmfa_lightning.support.errors import DMFAError

VERSION = 2  # raise it when the same file and keys would give other records
_ADDED_KEYS = {"as_is": True, "transform": "none", "cofactor": None, "matrix": None}  # as version 1 read its files


@dataclass(frozen=True)
class TableSource:
    """conf/data/table.yaml explains the fields."""

    path: str
    label: Column | None = None
    id: Column | Sequence[Column] | None = None
    weight: Column | None = None
    columns: Sequence[Column] | None = None
    drop: Sequence[Column] | None = None
    transpose: bool | None = None
    standardize_rows: bool = False
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: bool | int | None = None
    sheet: str | int | None = None
    matrix: str | None = None
    transform: str = "none"
    cofactor: float | None = None
    as_is: bool = False
    _is_training: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", str(self.path))
        object.__setattr__(self, "transform", self.transform or "none")
        for key in ("columns", "drop"):
            if (value := getattr(self, key)) is not None:
                is_list = isinstance(value, Iterable) and not isinstance(value, str)
                object.__setattr__(self, key, tuple(value) if is_list else (value,))

    def fingerprint(self) -> dict[str, Any]:
        self._check_keys()
        keys = {key: list(value) if isinstance(value, tuple) else value for key, value in asdict(self).items()}
        del keys["path"]  # the stamps have it, resolved
        files = [file.stamp() for file in find_files(self.path)]
        if all(keys[key] == value for key, value in _ADDED_KEYS.items()):  # so that the runs of version 1 resume
            keys = {key: value for key, value in keys.items() if key not in _ADDED_KEYS}
            return {"kind": "table", "version": 1, "files": files, **keys, "transpose": bool(self.transpose)}
        return {"kind": "table", "version": VERSION, "files": files, **keys}

    def read(self) -> Reading:
        self._check_keys()
        files = find_files(self.path)
        notes = [f"{len(files):,} files, from {files[0].name} to {files[-1].name}"] if len(files) > 1 else []
        if (table := next(self._tables(files), None)) is None:
            raise DMFAError(f"{self.path} has no rows of data.")
        later = files[files.index(table.file) + 1 :]
        roles = self._roles(table, chain([table], self._tables(later)))

        def parts() -> Iterator[tuple[RawTable, Roles]]:
            yield table, roles
            yield from ((other, self._roles_like(other, table, roles)) for other in self._tables(later))

        recipe = self._recipe(table, roles, parts())
        chunks = self._chunks(parts(), recipe, notes, names_files=bool(later) and table.file.suffix != ".parquet")
        if (first := next(chunks, None)) is None:
            raise DMFAError(f"{self.path} has no rows of data.")
        return Reading(roles.features, recipe, notes, chain([first], chunks), table.is_sparse)

    def _check_keys(self) -> None:
        for key in ("transpose", "standardize_rows", "as_is"):
            if (getattr(self, key) or False) not in (True, False):
                raise DMFAError(f"data.{key}={getattr(self, key)} must be true or false.")
        for key in ("label", "id", "weight"):
            items = as_tuple(self.id) if key == "id" and not self.transpose else [getattr(self, key)]
            if not all(isinstance(item, str | int | float | None) for item in items):
                raise DMFAError(f"data.{key}={getattr(self, key)} must name one column.")
        check_transform(self.transform, self.cofactor)

    def _tables(self, files: list[InputFile]) -> Iterator[RawTable]:
        """Those with rows. Spark writes parts with none, which show nothing of what the columns hold."""
        return (table for table in map(self._open, files) if table.names and len(table.first_rows(table.names[:1], 1)))

    def _open(self, file: InputFile) -> RawTable:
        is_plain_text = self.as_is and file.suffix == ".mtx"
        if not is_plain_text and (matrix := open_matrix(file, self.matrix, self.transpose)):
            return matrix
        self._check_has_no_matrices(file)
        dialect = Dialect.of(self)
        table = (open_table if self.as_is else open_annotated)(file, dialect)
        if self.transpose or (self.transpose is None and table.has_features_in_rows):
            return turned(table, next(iter(as_tuple(self.id)), None), self.drop or (), self.as_is)
        # A first row of numbers is a header after all if it holds the names that are asked for.
        expected = self._expected_names()
        if not table.has_header and self.header is None and None in match_features(expected, table.names):
            named = open_table(file, replace(dialect, header=True))
            table = table if None in match_features(expected, named.names) else named
        return spread_vectors(table, but=[self.label, *as_tuple(self.id)])

    def _check_has_no_matrices(self, file: InputFile) -> None:
        if self.matrix is not None:
            raise DMFAError(
                f"data.matrix chooses within an .h5ad, .npz, FCS or 10x file, and {file.name} is none of those. "
                "Choose its columns with data.columns."
            )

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

    def _candidates(self, table: RawTable) -> tuple[Roles, set[str | None]]:
        """The roles that the keys and the format give, and the columns whose content can change nothing."""
        label, weight = (self._role(table, key, getattr(self, key)) for key in ("label", "weight"))
        ids = tuple(filter(None, (self._role(table, "id", name) for name in as_tuple(self.id))))
        dropped = select(table, [name for name in self.drop or () if self._applies(table, "drop", name)], "data.drop")
        chosen = None if self.columns is None else select(table, self.columns, "data.columns")
        if label is None and table.label not in (weight, *ids, *dropped, *(chosen or ())):
            label = table.label
        ids = ids or as_tuple(default_id(table, {label, weight, *dropped, *(chosen or ())}))
        others = {label, *ids, weight, *dropped}
        if chosen is None:
            about_rows = {*table.index, *table.annotations}
            chosen = [name for name in table.names if name not in about_rows]
        listed = select(table, [item for item in self.columns or () if "*" not in str(item)], "data.columns")
        return Roles([name for name in chosen if name not in others], label, ids, weight), others | set(listed)

    def _roles(self, table: RawTable, all_tables: Iterable[RawTable]) -> Roles:
        roles, settled = self._candidates(table)
        if not self.as_is:
            roles = without_non_measurements(table, all_tables, roles, settled)
        if not roles.features:
            found = notice(roles._replace(descriptors=())) if roles.left_out else ""
            raise DMFAError(
                f"{table.file.name} has no column left to be a feature. "
                f"{found or f'Its columns are {list_names(table.names)}.'}\n"
                "Features must be numbers. Check data.columns, data.drop and data.separator."
            )
        if len(roles.features) > limits.MAX_FEATURES:
            raise DMFAError(
                f"{table.file.name} has {len(roles.features):,} features, and the limit is {limits.MAX_FEATURES:,}. "
                "Choose some with data.columns or data.drop."
            )
        if len(roles.features) < 2 and (self.standardize_rows or self.transform == "counts"):
            key = "standardize_rows" if self.standardize_rows else "transform=counts"
            raise DMFAError(f"data.{key} needs two features or more, and {table.file.name} has one.")
        if self.columns is None and not roles.label:
            warn_of_classes(table, roles.features)
        return roles

    def _roles_like(self, table: RawTable, first: RawTable, like: Roles) -> Roles:
        """Those of a later file, which must have the features of the first."""
        roles, _ = self._candidates(table)
        matches = match_features(like.features, roles.features, table.repeats)
        known = {*matches, *match_features([*like.id, *like.left_out], table.names)}
        kinds = survey(table, [name for name in roles.features if name not in known])
        extra = [name for name, kind in kinds.items() if kind in MEASURED]
        if (lacking := [name for name, match in zip(like.features, matches, strict=True) if not match]) or extra:
            raise DMFAError(
                f"{table.file.name} has other columns than {first.file.name}. "
                f"Missing: {list_names(lacking)}. Extra: {list_names(extra)}.\n"
                "Narrow data.path, or choose the columns that they share with data.columns."
            )
        ids = roles.id or tuple(filter(None, match_features(like.id, table.names)))
        return roles._replace(features=list(filter(None, matches)), id=ids, descriptors=like.descriptors)

    def _recipe(self, table: RawTable, roles: Roles, parts: Iterator[tuple[RawTable, Roles]]) -> dict[str, Any]:
        recipe: dict[str, Any] = {
            "kind": "table",
            "version": 1 if self.as_is else VERSION,
            "features": roles.features,
            "label": roles.label,
            "id": list(roles.id) if len(roles.id) > 1 else next(iter(roles.id), None),
            "transpose": self.transpose,
            "matrix": self.matrix,
            "widths": widths(table),
            "separator": table.separator,
            "dialect": asdict(Dialect.of(self)),  # reading adds a decimal comma, if it finds one
            "units": {},  # and fills this in
            "standardize_rows": self.standardize_rows,
            "transform": self.transform,
        }
        if isinstance(table, TransposedTable):  # these may name columns of the file before it is turned
            recipe |= {"id": self.id, "drop": list(self.drop or ())}
        if self.transform == "arcsinh":
            recipe["cofactor"] = float(self.cofactor or table.cofactor or DEFAULT_COFACTOR)
        if self.transform == "counts":
            recipe["total"] = _median_total(parts)
        return recipe

    def _chunks(
        self, parts: Iterator[tuple[RawTable, Roles]], recipe: dict[str, Any], notes: list[str], names_files: bool
    ) -> Iterator[Records]:
        ((first, like),), place = islice(parts, 1), len(notes)
        notes += [f"{first.file.name}: {'; '.join(first.notes)}", like.describe() + describe_preprocessing(recipe)]
        notes += [notice(like)] if like.left_out else []
        told: set[str] = set()
        has_labels, is_raw = like.label is not None, self.transform == "none" and not self.standardize_rows
        for table, roles in chain([(first, like)], parts):
            gives_hints = table is first and self._is_training and is_raw
            for records in read_records(table, roles, recipe, has_labels, names_files, self._is_training, gives_hints):
                check_units(table, roles.features, recipe["features"] or like.features, recipe["units"])
                yield records
            if table is first and table.numbers.decimal == ",":
                recipe["dialect"] = recipe.get("dialect", {}) | {"decimal": ","}
            if table is first:
                notes[place] = f"{table.file.name}: {'; '.join(table.notes)}"
                notes += [WARNING + warning for warning in table.warnings]
            elif news := [note for note in table.notes if note not in told and len(notes) < 20]:
                notes.append(f"{table.file.name}: {'; '.join(news)}")
            told.update(table.notes)


def _median_total(parts: Iterator[tuple[RawTable, Roles]]) -> float:
    """Of the rows that have counts. It takes a pass of its own."""
    chunks = (records for table, roles in parts for records in read_records(table, roles, {}))
    totals = np.concatenate([[], *(np.nansum(records.values, axis=1) for records in chunks)])
    return float(np.median(totals[totals > 0])) if (totals > 0).any() else 1.0
