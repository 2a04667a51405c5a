"""`data=trips`: the user's own trips, in any city."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, asdict, dataclass, fields
from typing import Any

import numpy as np

from dmfa_lightning.datamodules.formats import Dialect, InputFile, as_tuple, find_files
from dmfa_lightning.datamodules.records import Reading
from dmfa_lightning.datamodules.trips import area
from dmfa_lightning.datamodules.trips.features import FeatureMaker
from dmfa_lightning.datamodules.trips.reading import Axes, open_trips
from dmfa_lightning.datamodules.trips.resampling import FEATURES
from dmfa_lightning.datamodules.trips.roles import COLUMN_KEYS, VERSION, Keys, Name, Names
from dmfa_lightning.datamodules.trips.splitting import Splitter, parse_split
from dmfa_lightning.support.errors import DMFAError

# Prediction may need these again.
READING_KEYS = ["id", "polyline", "x", "y", "time", "active", "swap", *(field.name for field in fields(Dialect))]
FIRST_RELEASE = {"split": False, "clean": False, "active": None}  # the keys that read trips as version 1 did
# Numbers that fit in the range of degrees may yet be metres or pixels, if as degrees each step would be this long.
SUSPECT_STRIDE = {"x and y": 0.05, "unnamed": 0.5}


@dataclass(frozen=True)
class TripSource:
    """The keys are described in conf/data/trips.yaml. None means: detect it."""

    path: str | None = None
    id: Names = None
    label: Name = None
    weight: Name = None
    polyline: Name = None
    x: Name = None
    y: Name = None
    time: Names = None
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
    _: KW_ONLY
    split: str | float | bool = "auto"
    active: Name = None
    clean: bool = True

    def __post_init__(self) -> None:
        Dialect.of(self)
        parse_split(self.split)
        for key in COLUMN_KEYS:
            value, may_be_list = getattr(self, key), key in ("id", "time")
            if any(
                name is True or not isinstance(name, Name) for name in (as_tuple(value) if may_be_list else [value])
            ):
                several = ", or a list of them" if may_be_list else ""
                raise DMFAError(f"data.{key}={value} must be the name of one column, or its position from 1{several}.")
        for key in ("swap", "projected", "keep_direction", "clean"):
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

    def read_files(self, files: list[InputFile], notes: list[str], trained: dict[str, Any] | None = None) -> Reading:
        """`trained` is a model's recipe. Without one, the scales come from these trips."""
        trained = trained or {"version": self._version()}
        # A centre that is not on Earth can only be meant in the file's own plane.
        in_plane = self.projected or (self.centre and not area.in_range(np.array(self.centre), projected=False))
        named = {key: getattr(self, key) for key in COLUMN_KEYS}
        keys = Keys(**named, projected=True if in_plane else self.projected, version=trained.get("version", 1))
        if len(files) > 1 or files[0].members:
            notes.append(f"{len(files):,} files" if len(files) > 1 else f"{files[0].members[-1]}, in the archive")
        form, axes, batches, pause, is_log = open_trips(files, keys, Dialect.of(self), parse_split(self.split), notes)
        if self.swap:
            batches = (trips._replace(points=trips.points[:, ::-1]) for trips in batches)
        head, batches = area.survey(batches)
        name = files[0].name if len(files) == 1 else str(self.path)
        self._check_head(head, name, form[0])

        projected = self._is_projected(head, axes, name)
        jitter = trained.get("jitter", area.find_jitter(head.sample, projected))
        if is_log:
            head, batches = area.survey(Splitter(pause, jitter, projected).stream(batches, notes))
            if not (len(head.ends) or self.centre):
                raise DMFAError(
                    f"data.active={self.active} is never true in {name}. Name a column that is true on a trip."
                )
        elif self.active:
            raise DMFAError(
                f"data.active needs a table with one row per point, and {name} holds whole trips. Remove it."
            )
        elif parse_split(self.split) not in (None, np.inf):
            notes.append(f"warning: data.split does not apply, since {name} holds whole trips")

        points = head.ends.reshape(-1, 2)
        points = points[area.in_range(points, projected)]
        if self.clean and not projected:
            points = area.without_lost_fixes(points)
        if self.centre is None:
            centre = area.find_centre(points, projected)
            batches = area.check_centre(batches, centre, projected, notes)
            if not projected and keys.version > 1:
                centre = area.suit_the_globe(points, centre)
        elif not area.in_range(np.array(centre := list(self.centre)), projected):
            raise DMFAError(f"data.centre={centre} is not on Earth. Give the longitude first, then the latitude.")
        unit = "projected x and y" if projected else "longitude and latitude"
        notes.append(f"{unit}, around the centre {centre}" + ("" if self.centre else " found from the data"))

        if (reach := trained.get("reach")) is None:
            reach = area.find_reach(points, projected) if len(points) else area.LEAST_REACH
        elif projected and _are_degrees_beside(points, centre, reach):
            raise DMFAError(
                f"{name} seems to be in degrees, such as {points[0].tolist()}, and the model was trained on x and y "
                f"around {centre}.\nConvert it to the coordinates of the training file."
            )
        maker = FeatureMaker(
            centre, projected, self.max_step, bool(self.keep_direction), reach, bool(self.clean), jitter
        )
        given = {key: value for key in READING_KEYS if (value := getattr(self, key)) is not getattr(TripSource, key)}
        recipe = maker.recipe() | {"form": form, "keys": given, "split": self.split, "version": keys.version}
        return Reading(FEATURES, recipe, notes, maker.stream(batches, notes, self._swap_key()))

    def _files(self) -> list[InputFile]:
        if self.path is None:
            raise DMFAError("data=trips needs data.path=FILE: a table of trips or of points, GeoJSON, GPX or KML.")
        return find_files(str(self.path))

    def _fingerprint(self, files: list[Any]) -> dict[str, Any]:
        keys = asdict(self) | {"path": None, "centre": self.centre and list(self.centre)}
        if self._version() == 1:
            keys = {key: value for key, value in keys.items() if key not in FIRST_RELEASE}
        return {"source": "trips", "version": self._version(), "files": files, **keys}

    def _version(self) -> int:
        """With the keys of the first release, trips are read just as it read them, so that its runs resume."""
        return 1 if all(getattr(self, key) is value for key, value in FIRST_RELEASE.items()) else VERSION

    def _swap_key(self) -> str:
        return f"data.swap={'false' if self.swap else 'true'}"

    def _check_head(self, head: area.Survey, name: str, form: str) -> None:
        if head.unreadable > len(head.ends):
            raise DMFAError(
                f"Most trips cannot be read as lines, starting at {head.first_fault}.\n"
                "A trip is written [[lon,lat],[lon,lat],...], or as a LineString of WKT or GeoJSON."
            )
        if not head.trips or not (len(head.ends) or self.centre):
            advice = " Markers and waypoints do not count: save a log of them as a table." * (form in ("GPX", "KML"))
            raise DMFAError(f"{name} holds no trips{' that have points' if head.trips else ''}.{advice}")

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


def _are_degrees_beside(points: np.ndarray, centre: list[float], reach: float) -> bool:
    """On the plane of a model such trips would lie far away, and be too short to count as moving."""
    if not len(points) or area.in_range(np.array(centre), projected=False):
        return False
    return bool((area.in_range(points, projected=False) & (area.distances(points, centre, True) > reach)).all())


def _stray(points: np.ndarray, projected: bool) -> list[float]:
    return points[~area.in_range(points, projected)][0].tolist()


def _is_finite(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
