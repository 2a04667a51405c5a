"""New trips, prepared as a trained model's were."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from dmfa_lightning.datamodules.formats import as_tuple, find_files
from dmfa_lightning.datamodules.records import Reading, Source
from dmfa_lightning.datamodules.trips.porto import TABLE
from dmfa_lightning.datamodules.trips.resampling import POINTS
from dmfa_lightning.datamodules.trips.roles import VERSION
from dmfa_lightning.datamodules.trips.source import FIRST_RELEASE, READING_KEYS, TripSource
from dmfa_lightning.support.errors import DMFAError

FEATURE_KEYS = ["centre", "projected", "max_step", "keep_direction"]
TRIP_KEYS = ["id", "time", "active"]  # they say which points make a trip
OPEN_KEYS = [*READING_KEYS, "label", "weight", "max_step", "split", "clean"]  # the rest define the features


def source_from_recipe(recipe: dict[str, Any], path: str, **overrides: Any) -> Source:
    """The trips at `path`, in any supported form. `overrides` are keys of `data=trips` that say how to read it."""
    version = recipe.get("version", 1)
    if version > VERSION or recipe.get("points") != POINTS or not {*FEATURE_KEYS, "reach"} <= recipe.keys():
        raise DMFAError("This model prepares its trips in a way that this version does not know. Upgrade, or retrain.")
    if closed := sorted(overrides.keys() - OPEN_KEYS):
        raise DMFAError(f"data.{closed[0]} cannot be set for a model of trips. These can: {', '.join(OPEN_KEYS)}.")
    settings: dict[str, Any] = {key: recipe[key] for key in (*FEATURE_KEYS, "split", "clean") if key in recipe}
    settings = (FIRST_RELEASE if version == 1 else {}) | settings | {"path": str(path)} | overrides
    keys = {key: value for key, value in recipe.get("keys", {}).items() if key in READING_KEYS}
    if overrides.keys() & {"polyline", "x", "y"}:
        keys = {key: value for key, value in keys.items() if key not in ("polyline", "x", "y")}
    return NewTrips(TripSource(**keys | settings), TripSource(**settings), recipe)


@dataclass(frozen=True)
class NewTrips:
    """The keys that the training file needed apply to a file of the same form, and any other is read afresh."""

    as_trained: TripSource
    afresh: TripSource
    recipe: dict[str, Any]

    def fingerprint(self) -> dict[str, Any]:
        return self.as_trained.fingerprint() | {"recipe": self.recipe}

    def read(self) -> Reading:
        path = str(self.afresh.path)
        files = find_files(path, prefer=TABLE if path.lower().endswith(".zip") else None)
        if self.as_trained == self.afresh:
            return self.afresh.read_files(files, [], self.recipe)
        by_name, refusal = self._with_named_roles(), ""
        try:
            reading = self.as_trained.read_files(files, [], self.recipe)
            if reading.recipe["form"] == self.recipe.get("form") or self.as_trained == by_name:
                return reading
        except DMFAError as error:
            refusal = str(error)
        if by_name not in (self.afresh, self.as_trained):
            with suppress(DMFAError):
                return by_name.read_files(files, self._note_unused(by_name), self.recipe)
        try:
            return self.afresh.read_files(files, self._note_unused(self.afresh), self.recipe)
        except DMFAError as error:
            if refusal in str(error):
                raise
            raise DMFAError(f"With the keys used in training: {refusal}\nWithout them: {error}") from None

    def _with_named_roles(self) -> TripSource:
        """A column that has a name of its own means the same in a file with other coordinates or another dialect."""
        roles = {key: getattr(self.as_trained, key) for key in TRIP_KEYS}
        return replace(self.afresh, **{key: names for key, names in roles.items() if _are_own_names(names)})

    def _note_unused(self, source: TripSource) -> list[str]:
        unused = [f"data.{key}" for key in TRIP_KEYS if getattr(source, key) != getattr(self.as_trained, key)]
        return [f"read without the training file's {' and '.join(unused)}"] if unused else []


def _are_own_names(names: Any) -> bool:
    return all(isinstance(name, str) and not re.fullmatch(r"(?i)column_?\d+", name) for name in as_tuple(names))
