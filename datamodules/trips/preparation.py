"""From trips as they were recorded to features."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.records import Records
from dmfa_lightning.datamodules.trips import area
from dmfa_lightning.datamodules.trips.batch import Trips
from dmfa_lightning.datamodules.trips.projection import to_plane
from dmfa_lightning.datamodules.trips.resampling import POINTS, resample, start_near_centre, step_lengths
from dmfa_lightning.datamodules.trips.threads import ordered_map


@dataclass(frozen=True)
class Preparation:
    """All that decides a trip's features. Lengths are in metres, or in the file's own unit if it is projected."""

    centre: list[float]
    projected: bool
    max_step: float | None
    keep_direction: bool
    reach: float  # a trip with neither end this near the centre is reported

    def recipe(self) -> dict[str, Any]:
        return {"kind": "trips", "points": POINTS, **asdict(self)}

    def records(self, trips: Trips) -> Records:
        points, counts = trips.points, trips.counts
        placed = area.in_range(points, self.projected)
        out_of_range = np.zeros(len(counts), bool)
        if not placed.all():
            out_of_range[np.repeat(np.arange(len(counts)), counts)[~placed]] = True
            points = np.where(placed[:, None], points, self.centre)
        plane = to_plane(points[:, 0], points[:, 1], self.centre, self.projected)
        steps, longest = step_lengths(plane, counts)
        routes = resample(plane, counts, steps, longest)
        if not self.keep_direction:
            start_near_centre(routes)

        faults = {  # a trip is given the first that applies
            "unreadable": np.zeros(len(counts), bool) if trips.unreadable is None else trips.unreadable,
            "empty": counts == 0,
            "out_of_range": out_of_range,
            "one_point": counts == 1,
            "motionless": longest == 0,
            "jump": longest > (self.max_step or np.inf),
        }
        found = np.stack(list(faults.values()))
        usable = ~found.any(axis=0)
        values = routes.view(np.float32)
        values[~usable] = np.nan
        skipped = pa.array(list(faults)).take(pa.array(found.argmax(axis=0), mask=usable))
        return Records(values, skipped, trips.ids, trips.labels, trips.weights)

    def stream(self, batches: Iterator[Trips], notes: list[str], swap_key: str) -> Iterator[Records]:
        """The records, made on all cores. After the last, `notes` tells of the trips that lie far away."""
        used = far = mirrored = 0
        complaint = ""
        for trips, records, far_ends in ordered_map(self._prepare, batches):
            used += records.skipped.null_count
            far += len(far_ends)
            mirrored += int(self._near(far_ends[..., ::-1]).sum()) if len(far_ends) else 0
            complaint = complaint or trips.complaint
            yield records
        if complaint:
            notes.append(f"the first unreadable trip is at {complaint}")
        if far:
            reach = f"{self.reach:,.10g}" if self.projected else f"{self.reach / 1000:,.10g} km"
            note = f"{far:,} of {used:,} trips lie far from the model's area, over {reach} from {self.centre}"
            axes = "x and y" if self.projected else "latitude and longitude"
            notes.append(note + (f". Swapped {axes} would explain it: try {swap_key}" if 2 * mirrored > far else ""))

    def _prepare(self, trips: Trips) -> tuple[Trips, Records, np.ndarray]:
        records = self.records(trips)
        ends = area.end_points(trips, records.usable())
        return trips, records, ends[~self._near(ends)]

    def _near(self, ends: np.ndarray) -> np.ndarray:
        return area.distances(ends, self.centre, self.projected).min(axis=1) <= self.reach
