"""New files, turned into the features that a model was trained on."""

from dataclasses import dataclass, fields
from typing import Any

from dmfa_lightning.datamodules.formats import RawTable, find_column, list_names
from dmfa_lightning.datamodules.records import Source
from dmfa_lightning.datamodules.table.roles import Roles, match_features, text_columns
from dmfa_lightning.datamodules.table.source import TableSource
from dmfa_lightning.support.errors import DMFAError


def source_from_recipe(recipe: dict[str, Any], path: str, **overrides: Any) -> Source:
    """`overrides` are fields of `TableSource`; None leaves one as the recipe has it, or to be detected."""
    keys = [field.name for field in fields(TableSource) if field.name not in ("path", "standardize_rows")]
    overrides = {key: value for key, value in overrides.items() if value is not None}
    if unknown := sorted(overrides.keys() - set(keys)):
        raise DMFAError(f"{list_names(unknown)} cannot be set for a model of a table. The keys are {', '.join(keys)}.")
    kept = {key: recipe[key] for key in ("label", "id", "drop", "transpose", "standardize_rows") if key in recipe}
    features = recipe.get("features")
    return _TrainedTableSource(
        path,
        **(kept | overrides),
        features=None if features is None else tuple(map(str, features)),
        width=recipe["width"] if features is None else len(features),
        optional=tuple(sorted(kept.keys() - overrides.keys())),
    )


@dataclass(frozen=True)
class _TrainedTableSource(TableSource):
    features: tuple[str, ...] | None = None  # None if the model was fitted to a bare array
    width: int = 0
    optional: tuple[str, ...] = ()  # the keys that come from training, whose columns may be absent now

    def _expected_names(self) -> list[str]:
        return list(self.features or ())

    def _applies(self, table: RawTable, key: str, column: str | int) -> bool:
        if key in self.optional and (self._is_bare(table) or not find_column(table.names, str(column))):
            return False
        return super()._applies(table, key, column)

    def _is_bare(self, table: RawTable) -> bool:
        """Whether the file has just the features, with no names: column_1 is then not what it was in training."""
        return not table.has_header and len(table.names) == self.width

    def _roles(self, table: RawTable) -> Roles:
        roles = self._candidates(table)
        if self.features is None:
            return self._by_position(table, roles)
        matches = match_features(self.features, table.names)
        if lacking := [feature for feature, match in zip(self.features, matches, strict=True) if match is None]:
            was_unnamed = all(name.removeprefix("column_").isdigit() and name[0] == "c" for name in self.features)
            if was_unnamed or not table.has_header:
                return self._by_position(table, roles)
            raise DMFAError(
                f"{table.file.name} lacks {len(lacking):,} of the model's {self.width:,} features: "
                f"{list_names(lacking)}.\nIts columns are {list_names(table.names)}. "
                "Add or rename columns; a column of empty cells will do for one that was not measured."
            )
        return roles._replace(features=list(filter(None, matches)))

    def _by_position(self, table: RawTable, roles: Roles) -> Roles:
        features = table.names if self._is_bare(table) and self.columns is None else roles.features
        texts = text_columns(table.head(features, 2**16)) if features else {}
        features = [name for name in features if name not in texts]
        if len(features) != self.width:
            raise DMFAError(
                f"The model has {self.width:,} features, and {table.file.name} has {len(features):,} columns of "
                f"numbers: {list_names(features)}.\nWith no names to match, they are taken in order. "
                "Choose them with data.columns or data.drop."
            )
        table.notes.append("features taken by position")
        return roles._replace(features=features, id=tuple(name for name in roles.id if name not in features))

    def _roles_like(self, table: RawTable, first: RawTable, features: list[str]) -> Roles:
        if self.features is None:
            return super()._roles_like(table, first, features)
        return self._roles(table)
