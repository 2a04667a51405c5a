"""New trips, prepared as a trained model's were."""

from dataclasses import dataclass
from typing import Any

from dmfa_lightning.datamodules.formats import find_files
from dmfa_lightning.datamodules.records import Reading, Source
from dmfa_lightning.datamodules.trips.porto import TABLE
from dmfa_lightning.datamodules.trips.resampling import POINTS
from dmfa_lightning.datamodules.trips.source import READING_KEYS, TripSource
from dmfa_lightning.errors import DMFAError

PREPARATION_KEYS = ["centre", "projected", "max_step", "keep_direction"]
OPEN_KEYS = [*READING_KEYS, "label", "weight", "max_step"]  # the others would change what the features mean


def source_from_recipe(recipe: dict[str, Any], path: str, **overrides: Any) -> Source:
    """The trips at `path`, in any supported form. `overrides` are keys of `data=trips` that say how to read it."""
    if recipe.get("points") != POINTS or not {*PREPARATION_KEYS, "reach"} <= recipe.keys():
        raise DMFAError("This model prepares its trips in a way that this version does not know. Upgrade, or retrain.")
    if closed := sorted(overrides.keys() - OPEN_KEYS):
        raise DMFAError(f"data.{closed[0]} cannot be set for a model of trips. These can: {', '.join(OPEN_KEYS)}.")
    settings: dict[str, Any] = {key: recipe[key] for key in PREPARATION_KEYS} | {"path": str(path)} | overrides
    keys = {key: value for key, value in recipe.get("keys", {}).items() if key in READING_KEYS}
    if overrides.keys() & {"polyline", "x", "y"}:
        keys = {key: value for key, value in keys.items() if key not in ("polyline", "x", "y")}
    return NewTrips(TripSource(**keys | settings), TripSource(**settings), recipe.get("form"), recipe["reach"])


@dataclass(frozen=True)
class NewTrips:
    """The keys that the training file needed apply to a file of the same form, and any other is read afresh."""

    as_trained: TripSource
    afresh: TripSource
    form: list[str] | None
    reach: float

    def fingerprint(self) -> dict[str, Any]:
        return self.as_trained.fingerprint() | {"form": self.form, "reach": self.reach}

    def read(self) -> Reading:
        path = str(self.afresh.path)
        files = find_files(path, prefer=TABLE if path.lower().endswith(".zip") else None)
        if self.as_trained == self.afresh:
            return self.afresh.read_files(files, [], self.reach)
        refusal = ""
        try:
            reading = self.as_trained.read_files(files, [], self.reach)
            if reading.recipe["form"] == self.form:
                return reading
        except DMFAError as error:
            refusal = str(error)
        try:
            return self.afresh.read_files(files, [], self.reach)
        except DMFAError as error:
            if refusal in str(error):
                raise
            raise DMFAError(f"With the keys used in training: {refusal}\nWithout them: {error}") from None
