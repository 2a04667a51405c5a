"""`data=trips`: the user's own trips, in any city."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from dmfa_lightning.datamodules.formats import Dialect, InputFile, find_files
from dmfa_lightning.datamodules.records import Reading
from dmfa_lightning.datamodules.trips import area
from dmfa_lightning.datamodules.trips.columns import Keys, Name
from dmfa_lightning.datamodules.trips.preparation import Preparation
from dmfa_lightning.datamodules.trips.reading import Axes, open_trips
from dmfa_lightning.datamodules.trips.resampling import FEATURES
from dmfa_lightning.errors import DMFAError

VERSION = 1  # of the preparation: a change to what it computes must make old caches stale
DIALECT_KEYS = [field.name for field in fields(Dialect)]
READING_KEYS = ["id", "polyline", "x", "y", "time", "swap", *DIALECT_KEYS]  # those that prediction may need again
# Numbers that fit in the range of degrees may yet be metres or pixels, if as degrees each step would be this long.
SUSPECT_STRIDE = {"x and y": 0.05, "unnamed": 0.5}


@dataclass(frozen=True)
class TripSource:
    """The keys are described in conf/data/trips.yaml. None means: detect it."""

    path: str | None = None
    id: Name = None
    label: Name = None
    weight: Name = None
    polyline: Name = None
    x: Name = None
    y: Name = None
    time: Name = None
    swap: bool = False
    projected: bool | None = None
    centre: Sequence[float] | None = None
    max_step: float | None = None
    keep_direction: bool = False
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: bool | int | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        self._dialect()
        for key in Keys._fields:
            if (name := getattr(self, key)) is True or not isinstance(name, Name):
                raise DMFAError(f"data.{key}={name} must be the name of one column, or its position from 1.")
        for key in ("swap", "projected", "keep_direction"):
            if not isinstance(getattr(self, key), bool | None):
                raise DMFAError(f"data.{key}={getattr(self, key)} must be true or false.")
        if self.max_step is not None and not (_is_finite(self.max_step) and self.max_step > 0):
            raise DMFAError(f"data.max_step={self.max_step} must be a length in metres above 0, or null for no limit.")
        if self.centre is not None:
            if not (isinstance(self.centre, Sequence) and len(self.centre) == 2 and all(map(_is_finite, self.centre))):
                raise DMFAError(f"data.centre={self.centre} must be two numbers, as in 'data.centre=[-8.611,41.1496]'.")
            object.__setattr__(self, "centre", tuple(map(float, self.centre)))
        if self.polyline is not None and (self.x, self.y) != (None, None):
            raise DMFAError("Set data.polyline for one row per trip, or data.x and data.y for one per point; not both.")

    def fingerprint(self) -> dict[str, Any]:
        return self._fingerprint([file.stamp() for file in self._files()])

    def read(self) -> Reading:
        return self.read_files(self._files(), [])

    def read_files(self, files: list[InputFile], notes: list[str], reach: float | None = None) -> Reading:
        """`reach` is a trained model's; by default it comes from these trips."""
        keys = Keys(*(getattr(self, key) for key in Keys._fields))
        if len(files) > 1 or files[0].members:
            notes.append(f"{len(files):,} files" if len(files) > 1 else f"{files[0].members[-1]}, in the archive")
        form, axes, batches = open_trips(files, keys, self._dialect(), notes)
        if self.swap:
            batches = (trips._replace(points=trips.points[:, ::-1]) for trips in batches)
        head, batches = area.survey(batches)
        name = files[0].name if len(files) == 1 else str(self.path)
        self._check_head(head, name)

        points = head.ends.reshape(-1, 2)
        projected = self._is_projected(head, axes, name)
        points = points[area.in_range(points, projected)]
        if self.centre is None:
            centre = area.find_centre(points, projected)
            batches = area.check_centre(batches, centre, projected, notes)
        elif not area.in_range(np.array(centre := list(self.centre)), projected):
            raise DMFAError(f"data.centre={centre} is not on Earth. Give the longitude first, then the latitude.")
        unit = "projected x and y" if projected else "longitude and latitude"
        notes.append(f"{unit}, around the centre {centre}" + ("" if self.centre else " found from the data"))

        if reach is None:
            reach = area.find_reach(points, projected) if len(points) else area.LEAST_REACH
        preparation = Preparation(centre, projected, self.max_step, bool(self.keep_direction), reach)
        given = {key: value for key in READING_KEYS if (value := getattr(self, key)) is not getattr(TripSource, key)}
        recipe = preparation.recipe() | {"form": form, "keys": given}
        return Reading(FEATURES, recipe, notes, preparation.stream(batches, notes, self._swap_key()))

    def _files(self) -> list[InputFile]:
        if self.path is None:
            raise DMFAError("data=trips needs data.path=FILE: a table of trips or of points, GeoJSON or GPX.")
        return find_files(str(self.path))

    def _fingerprint(self, files: list[Any]) -> dict[str, Any]:
        settings = asdict(self) | {"path": None, "centre": self.centre and list(self.centre)}
        return {"source": "trips", "version": VERSION, "files": files, **settings}

    def _dialect(self) -> Dialect:
        return Dialect(**{key: getattr(self, key) for key in DIALECT_KEYS})

    def _swap_key(self) -> str:
        return f"data.swap={'false' if self.swap else 'true'}"

    def _check_head(self, head: area.Survey, name: str) -> None:
        if head.unreadable > len(head.ends):
            raise DMFAError(
                f"Most trips cannot be read as lines, starting at {head.complaint}.\n"
                "A trip is written [[lon,lat],[lon,lat],...], or as a LineString of WKT or GeoJSON."
            )
        if not head.trips or not (len(head.ends) or self.centre):
            raise DMFAError(f"{name} holds no trips{' that have points' if head.trips else ''}.")

    def _is_projected(self, head: area.Survey, axes: Axes, name: str) -> bool:
        points = head.ends.reshape(-1, 2)

        def fits(points: np.ndarray, projected: bool) -> bool:
            return bool(2 * area.in_range(points, projected).sum() >= len(points))

        if not fits(points, projected=True):
            raise DMFAError(f"{name} has coordinates that are no place, such as {_stray(points, True)}.")
        if self.projected:
            return True
        if fits(points, projected=False):
            stride = np.median(head.strides) if len(head.strides) else 0
            if self.projected is None and stride > SUSPECT_STRIDE.get(axes, np.inf):
                raise DMFAError(
                    f"If {name} is in degrees, its trips move {111 * stride:,.0f} km from one point to the next.\n"
                    "Set data.projected=false if they do, or data.projected=true if these are x and y on a plane."
                )
            return False
        if fits(points[:, ::-1], projected=False) and np.median(np.abs(points[:, 1])) <= 180:
            advice = f"If latitude and longitude are swapped, set {self._swap_key()}."
        elif self.projected is None and axes != "degrees":
            return True
        else:
            advice = "Convert them to decimal degrees."
        raise DMFAError(
            f"{name} has points such as {_stray(points, False)}, which is no longitude and latitude.\n"
            f"{advice} To train on x and y on a plane, use data=trips data.projected=true."
        )


def _stray(points: np.ndarray, projected: bool) -> list[float]:
    return points[~area.in_range(points, projected)][0].tolist()


def _is_finite(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
