"""New files, turned into the features that a model was trained on."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar

from dmfa_lightning.datamodules.formats import InputFile, RawTable, as_tuple, find_column, list_names
from dmfa_lightning.datamodules.formats.columns import quote
from dmfa_lightning.datamodules.records import Source
from dmfa_lightning.datamodules.table.copies import match_copies
from dmfa_lightning.datamodules.table.ids import names_an_id
from dmfa_lightning.datamodules.table.roles import Roles, match_features, widths
from dmfa_lightning.datamodules.table.source import TableSource
from dmfa_lightning.datamodules.table.survey import survey
from dmfa_lightning.support.errors import DMFAError

_FIXED_BY_TRAINING = ("path", "standardize_rows", "transform", "cofactor")


def source_from_recipe(recipe: dict[str, Any], path: str, **overrides: Any) -> Source:
    """`overrides` are fields of `TableSource`; None leaves one as the recipe has it, or to be detected."""
    keys = [each.name for each in fields(TableSource) if each.name not in _FIXED_BY_TRAINING]
    overrides = {key: value for key, value in overrides.items() if value is not None}
    if unknown := sorted(overrides.keys() - set(keys)):
        raise DMFAError(f"{list_names(unknown)} cannot be set for a model of a table. The keys are {', '.join(keys)}.")
    kept: dict[str, Any] = {key: recipe[key] for key in ("label", "id", "drop", "transpose", "matrix") if key in recipe}
    if "transpose" in recipe and recipe.get("version", 1) == 1:  # of a file, and not of an array
        kept |= {"as_is": True, "transpose": recipe["transpose"] or None}
    features = recipe.get("features")
    return _TrainedTableSource(
        path,
        **(kept | overrides),
        features=None if features is None else tuple(map(str, features)),
        width=recipe["width"] if features is None else len(features),
        optional=tuple(sorted(kept.keys() - overrides.keys())),
        trained=recipe,
    )


@dataclass(frozen=True)
class _TrainedTableSource(TableSource):
    features: tuple[str, ...] | None = None  # None if the model was fitted to a bare array
    width: int = 0
    optional: tuple[str, ...] = ()  # the keys that come from training, whose columns may be absent now
    trained: dict[str, Any] = field(default_factory=dict)  # the recipe
    _is_training: ClassVar[bool] = False

    def _open(self, file: InputFile) -> RawTable:
        """As the training file was read, or else in another way that finds the features by their names."""
        with suppress(DMFAError):
            if table := self._in_the_trained_dialect(file):
                return table
        ways: list[dict[str, Any]] = [{"as_is": False}] if self.as_is and "as_is" in self.optional else []
        ways += [{}, {"transpose": None}] if self.transpose is not None and "transpose" in self.optional else []
        for keys in [] if self._was_unnamed() else ways:
            with suppress(DMFAError):
                if table := self._with_the_features(file, keys):
                    return table
        return super()._open(file)

    def _in_the_trained_dialect(self, file: InputFile) -> RawTable | None:
        """None for a file of another form. Detection alone may have too little to go on, such as a lone 1.234."""
        dialect = self.trained.get("dialect", {})
        keys = {key: value for key, value in dialect.items() if value is not None and getattr(self, key) is None}
        if "encoding" in keys and _is_plainly_utf8(file):
            del keys["encoding"]
        table = self._with_the_features(file, keys) if keys else None
        if table is None or table.separator != self.trained["separator"]:
            return None
        features = list(filter(None, match_features(self._expected_names(), table.names, table.repeats)))
        next(table.value_batches(features, []), None)  # which refuses a header or a decimal mark that was not expected
        table.notes += ["decimal commas, as in training"] * (keys.get("decimal") == ",")
        return table

    def _with_the_features(self, file: InputFile, keys: dict[str, Any]) -> RawTable | None:
        table = TableSource._open(replace(self, **keys), file)
        return None if None in match_features(self._expected_names(), table.names, table.repeats) else table

    def _was_unnamed(self) -> bool:
        return all(re.fullmatch(r"column_\d+", name) for name in self.features or ())

    def _check_has_no_matrices(self, file: InputFile) -> None:
        if "matrix" not in self.optional:
            super()._check_has_no_matrices(file)

    def _recipe(self, table: RawTable, roles: Roles, parts: Iterator[tuple[RawTable, Roles]]) -> dict[str, Any]:
        return self.trained | {"features": self.features, "units": dict(self.trained.get("units", {}))}

    def _expected_names(self) -> list[str]:
        return list(self.features or ())

    def _applies(self, table: RawTable, key: str, column: str | int) -> bool:
        is_moved = self._is_bare(table) or self._is_rearranged(table)
        if key in self.optional and (is_moved or not find_column(table.names, str(column))):
            return False
        return super()._applies(table, key, column)

    def _is_bare(self, table: RawTable) -> bool:
        """Whether the file has just the features, with no names: column_1 is then not what it was in training."""
        return not table.has_header and len(table.names) == self.width

    def _is_rearranged(self, table: RawTable) -> bool:
        """Whether neither file has names, and this has another number of columns, so that any may have moved."""
        trained = self.trained.get("widths", {}).get("")
        return not (table.has_header or table.matrix_columns) and trained not in (None, len(table.names))

    def _roles(self, table: RawTable, all_tables: Iterable[RawTable] = ()) -> Roles:
        roles, _ = self._candidates(table)
        if self.features is None or self._is_rearranged(table):
            return self._by_position(table, roles)
        matches = match_features(self.features, table.names, table.repeats)
        if lacking := [feature for feature, match in zip(self.features, matches, strict=True) if match is None]:
            if self._was_unnamed() or not table.has_header:
                return self._by_position(table, roles)
            self._check_widths(table)
            raise DMFAError(
                f"{table.file.name} lacks {len(lacking):,} of the model's {self.width:,} features: "
                f"{list_names(lacking)}.\nIts columns are {list_names(table.names)}. "
                "Add or rename columns; a column of empty cells will do for one that was not measured."
            )
        if not self._is_bare(table):
            self._check_widths(table)
        copies = match_copies(self.features, table.names, table.repeats)
        if moved := [feature for feature in self.features if copies.get(feature, feature) != feature]:
            example = f"{quote(copies[moved[0]])} to {quote(moved[0])}"
            table.notes.append(f"columns that repeat a name are matched in their order, as {example}")
        return self._with_an_id(table, roles._replace(features=list(filter(None, matches))))

    def _check_widths(self, table: RawTable) -> None:
        """The entries of vectors of another length would match by their made-up names."""
        for name, width in widths(table).items():
            if (trained := self.trained.get("widths", {}).get(name, width)) != width:
                raise DMFAError(
                    f"{table.file.name} has {width:,} numbers in each {quote(name) if name else 'row'}, and the model "
                    f"was trained on {trained:,}. Give it a file that was made in the same way."
                )

    def _by_position(self, table: RawTable, roles: Roles) -> Roles:
        columns = table.names if self._is_bare(table) and self.columns is None else roles.features
        kinds = survey(table, columns)
        features = [name for name in columns if kinds[name] in ("numbers", "doubtful", "empty", "id", "code")]
        for surplus in (("id", "code"), ("empty",)):
            if len(features) > self.width:
                features = [name for name in features if kinds[name] not in surplus]
        if len(features) != self.width:
            raise DMFAError(
                f"The model has {self.width:,} features, and {table.file.name} has {len(features):,} columns of "
                f"numbers: {list_names(features)}.\nWith no names to match, they are taken in order. "
                "Choose them with data.columns or data.drop."
            )
        table.notes.append("features taken by position")
        named = roles.id or [name for name in table.names[:1] if kinds.get(name) in ("names", "id")]
        ids = tuple(name for name in named if name not in features)
        return self._with_an_id(table, roles._replace(features=features, id=ids))

    def _roles_like(self, table: RawTable, first: RawTable, like: Roles) -> Roles:
        if self.features is None and table.has_header and first.has_header:
            return super()._roles_like(table, first, like)
        return self._roles(table)

    def _with_an_id(self, table: RawTable, roles: Roles) -> Roles:
        """A column that is called one, if the training file had another, or the model was fitted to an array."""
        if roles.id or self.trained.get("id", "") is None:
            return roles
        taken = {*roles.features, *table.matrix_columns, roles.label}
        called_ids = (name for name in table.names if name not in taken and names_an_id(name))
        return roles._replace(id=as_tuple(next(called_ids, None)))


def _is_plainly_utf8(file: InputFile) -> bool:
    with file.open() as stream:
        text = stream.read(2**17).decode(errors="replace")[:-1]  # the last character may be cut
    return not text.isascii() and "\N{REPLACEMENT CHARACTER}" not in text
