"""Simulated taxi trips on a road grid, with their true routes, for demos and tests."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.records import Reading
from dmfa_lightning.datamodules.trips.batch import Trips
from dmfa_lightning.datamodules.trips.features import FeatureMaker
from dmfa_lightning.datamodules.trips.projection import from_plane
from dmfa_lightning.datamodules.trips.resampling import FEATURES
from dmfa_lightning.support.errors import DMFAError

CENTRE = [-30.0, 40.0]  # open sea, so that no real map lies under the invented one
BLOCK = 140.0  # metres between streets
GPS_ERROR = 6.0  # metres
BATCH_TRIPS = 1000
FAULT_RATE = 0.002  # of each of: empty, one point, motionless, a jump

# In blocks east + i north of the centre: the corners of a main road, then the three districts that it leads to.
ROUTES = {
    "airport": ([-2 + 3j, -2 + 14j, -12 + 14j, -12 + 26j], [-25 + 33j, -14 + 38j, -4 + 34j]),
    "university": ([3 + 4j, 3 + 10j, 8 + 10j, 8 + 22j], [4 + 27j, 14 + 33j, 20 + 25j]),
    "stadium": ([5 + 1j, 16 + 1j, 16 + 9j, 28 + 9j], [30 + 21j, 40 + 15j, 38 + 5j]),
    "station": ([4 - 3j, 12 - 3j, 12 - 8j, 24 - 8j], [29 - 2j, 38 - 10j, 30 - 18j]),
    "hospital": ([2 - 5j, 2 - 13j, 9 - 13j, 9 - 21j], [20 - 24j, 13 - 33j, 3 - 30j]),
    "harbour": ([-3 - 4j, -3 - 10j, -14 - 10j, -14 - 20j], [-7 - 27j, -17 - 32j, -25 - 24j]),
    "beach": ([-5 - 1j, -19 - 1j, -19 - 5j, -30 - 5j], [-33 - 15j, -43 - 9j, -40 + 1j]),
    "market": ([-5 + 3j, -10 + 3j, -10 + 8j, -23 + 8j], [-33 + 7j, -35 + 17j, -24 + 19j]),
    "north ring": ([-17 + 12j, -17 + 18j, 24 + 18j, 24 + 24j], [36 + 28j, 31 + 35j, 24 + 39j]),
    "south ring": ([-19 - 11j, -19 - 16j, 24 - 16j, 24 - 22j], [36 - 25j, 32 - 33j, 24 - 36j]),
}
POPULARITY = np.array([16, 12, 10, 13, 9, 9, 11, 8, 6, 6]) / 100


@dataclass(frozen=True)
class CitySource:
    """`data=city`. Each trip's label is its route."""

    trips: int = 5000
    seed: int = 0

    def __post_init__(self) -> None:
        for key, value, least in [("trips", self.trips, 1), ("seed", self.seed, 0)]:
            if type(value) is not int or value < least:
                raise DMFAError(f"data.{key}={value} must be a whole number, {least} or more.")

    def fingerprint(self) -> dict[str, Any]:
        return {"source": "city", "version": 1, **asdict(self)}

    def read(self) -> Reading:
        maker = FeatureMaker(CENTRE, projected=False, max_step=5000.0, keep_direction=False, reach=50_000.0)
        notes = [f"Simulated {self.trips:,} trips along {len(ROUTES)} routes."]
        return Reading(FEATURES, maker.recipe(), notes, maker.stream(self.simulate(), notes))

    def simulate(self) -> Iterator[Trips]:
        """The trips as their GPS units would have logged them."""
        rng = np.random.default_rng(self.seed)
        for start in range(0, self.trips, BATCH_TRIPS):
            rows = np.arange(start, min(start + BATCH_TRIPS, self.trips))
            routes = rng.choice(len(ROUTES), len(rows), p=POPULARITY)
            plane, counts = _log(_corners(routes, rng), rng)
            labels = pa.array(list(ROUTES)).take(routes)
            yield Trips(from_plane(plane, CENTRE, projected=False), counts, pa.array(rows).cast(pa.string()), labels)


def _corners(routes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """[trip, corner]: from a junction near the main road's start, along it, and on to a junction in a district."""
    roads, districts = (np.array(part)[routes] for part in zip(*ROUTES.values(), strict=True))
    trips = len(routes)
    district = districts[np.arange(trips), rng.integers(districts.shape[1], size=trips)]
    origin = np.round(roads[:, 0] + _scatter(1.5, trips, rng))
    destination = np.round(district + _scatter(2.0, trips, rng))

    def turn(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return np.where(rng.random(trips) < 0.5, start.real + 1j * end.imag, end.real + 1j * start.imag)

    inner, outer = roads[:, 1], roads[:, -1]
    corners = np.column_stack([origin, turn(origin, inner), roads[:, 1:], turn(outer, destination), destination])
    return np.where(rng.random((trips, 1)) < 0.5, corners, corners[:, ::-1])


def _log(corners: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Positions in metres, logged at uneven speeds, and each trip's count of them."""
    trips = len(corners)
    mileage = np.cumsum(np.abs(np.diff(corners.ravel(), prepend=0)) + 1e-6).reshape(corners.shape)
    lengths = mileage[:, -1] - mileage[:, 0]
    empty, one_point, motionless, jumping = np.arange(4)[:, None] == rng.random(trips) // FAULT_RATE
    counts = np.select([empty, one_point], [0, 1], 2 + (lengths * rng.uniform(1.2, 2.0, trips)).astype(int))

    owner, stops = np.repeat(np.arange(trips), counts), np.cumsum(counts)
    first, last = (stops - counts)[owner], stops[owner] - 1
    odometer = np.cumsum(rng.gamma(3.0, size=len(owner)))
    progress = (odometer - odometer[first]) / np.maximum(odometer[last] - odometer[first], 1e-9)
    on_grid = np.interp(mileage[owner, 0] + progress * lengths[owner], mileage.ravel(), corners.ravel())
    plane = _bend(on_grid) * BLOCK + _scatter(GPS_ERROR, len(owner), rng)
    plane = np.where(motionless[owner], plane[first], plane)
    plane[stops[jumping] - 2] += 30_000
    return plane, counts


def _bend(grid: np.ndarray) -> np.ndarray:
    """Tilt the grid and curve its streets a little, as hills would."""
    return (grid + 1.8 * np.sin(grid.imag / 9) + 1.8j * np.sin(grid.real / 11)) * np.exp(0.2j)


def _scatter(deviation: float, size: int, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(0, deviation, (size, 2)).view(np.complex128)[:, 0]
