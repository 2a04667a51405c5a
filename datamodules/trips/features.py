"""From trips as they were recorded to features."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.records import Records
from dmfa_lightning.datamodules.trips import area
from dmfa_lightning.datamodules.trips.batch import Trips
from dmfa_lightning.datamodules.trips.cleaning import are_tangled, drop_wild_fixes, only_jitter
from dmfa_lightning.datamodules.trips.projection import to_plane
from dmfa_lightning.datamodules.trips.resampling import POINTS, resample, start_near_centre, step_lengths
from dmfa_lightning.datamodules.trips.roles import VERSION
from dmfa_lightning.datamodules.trips.threads import ordered_map

TANGLED_SHARE = 0.2  # of the trips; a few may be true shuttles


@dataclass(frozen=True)
class FeatureMaker:
    """All that decides a trip's features. Lengths are in metres, or in the file's own unit if it is projected."""

    centre: list[float]
    projected: bool
    max_step: float | None
    keep_direction: bool
    reach: float  # a trip with neither end this near the centre is reported
    clean: bool = False  # drop wild fixes, and skip the trips that only jitter
    jitter: float = area.JITTER

    def recipe(self) -> dict[str, Any]:
        return {"kind": "trips", "version": VERSION, "points": POINTS, **asdict(self)}

    def records(self, trips: Trips) -> Records:
        return self._records(trips)[0]

    def _records(self, trips: Trips) -> tuple[Records, np.ndarray, int]:
        """And how many fixes each trip lost, and how many trips of a log are tangled."""
        points, counts = trips.points, trips.counts
        seconds = trips.log.seconds if trips.log and trips.log.time_type else None
        out_of_range, dropped = np.zeros(len(counts), bool), np.zeros(len(counts), np.int64)
        # A receiver with no fix reports 0, 0, and may do so for minutes.
        no_fixes = self.clean and not (self.projected or points[:, 0].all() or self._near(np.zeros((1, 2, 2)))[0])
        if no_fixes or not area.all_in_range(points, self.projected):
            placed = area.in_range(points, self.projected) & (points.any(axis=1) | (not no_fixes))
            owner = np.repeat(np.arange(len(counts)), counts)
            strays = np.bincount(owner[~placed], minlength=len(counts))
            out_of_range = 2 * strays >= np.maximum(counts, 1) if self.clean else strays > 0
            kept, dropped = placed | out_of_range[owner], np.where(out_of_range, 0, strays)
            points, counts = np.where(placed[:, None], points, self.centre)[kept], counts - dropped
            seconds = None if seconds is None else seconds[kept]
        plane = to_plane(points[:, 0], points[:, 1], self.centre, self.projected)
        steps, longest = step_lengths(plane, counts)
        if self.clean:
            dropped += drop_wild_fixes(plane, counts, steps, longest, seconds, self.jitter)
        lines = resample(plane, counts, steps, longest)
        motionless = (longest == 0) | (self.clean and only_jitter(lines, counts, steps, seconds, self.jitter))
        backward = np.zeros(len(counts), bool) if self.keep_direction else start_near_centre(lines)

        faults = {  # a trip is given the first that applies
            "unreadable": np.zeros(len(counts), bool) if trips.unreadable is None else trips.unreadable,
            "empty": counts == 0,
            "out_of_range": out_of_range,
            "one_point": counts == 1,
            "motionless": motionless,
            "jump": longest > (self.max_step or np.inf),
        }
        found = np.stack(list(faults.values()))
        usable = ~found.any(axis=0)
        tangled = int((are_tangled(lines, counts, steps) & usable).sum()) if trips.log else 0
        values = lines.view(np.float32)
        values[~usable] = np.nan
        skipped = pa.array(list(faults)).take(pa.array(found.argmax(axis=0), mask=usable))
        details = pa.record_batch((trips.details or {}) | {"reversed": pa.array(backward, mask=~usable)})
        return Records(values, skipped, trips.ids, trips.labels, trips.weights, details), dropped, tangled

    def stream(self, batches: Iterator[Trips], notes: list[str], swap_key: str = "") -> Iterator[Records]:
        """The records, made on all cores. After the last, `notes` tells what was changed, and what lies far away."""
        used = far = mirrored = backward = wild = mended = tangled = 0
        first_fault = ""
        for trips, records, dropped, tangles, far_ends in ordered_map(self._make, batches):
            tangled += tangles
            used += records.skipped.null_count
            backward += records.details["reversed"].true_count  # type: ignore[index]
            wild, mended = wild + int(dropped.sum()), mended + int((dropped > 0).sum())
            far += len(far_ends)
            mirrored += int(self._near(far_ends[..., ::-1]).sum()) if len(far_ends) else 0
            first_fault = first_fault or trips.first_fault
            yield records
        if wild:
            notes.append(f"dropped {wild:,} wild fix(es) from {mended:,} trip(s); data.clean=false keeps them")
        if tangled > TANGLED_SHARE * used:
            notes.append(
                f"warning: {tangled:,} of {used:,} trips leap to and fro. If several vehicles share an id, add their "
                "column to it, as in 'data.id=[plate,trip]'; if the points are out of order, set data.time"
            )
        if not self.keep_direction:
            notes.append(
                f"a trip and its reverse count as one, so {backward:,} of {used:,} trips were reversed; "
                "train with data.keep_direction=true to tell them apart"
            )
        if first_fault:
            notes.append(f"the first unreadable trip is at {first_fault}")
        if far:
            reach = f"{self.reach:,.10g}" if self.projected else f"{self.reach / 1000:,.10g} km"
            note = f"{far:,} of {used:,} trips lie far from the model's area, over {reach} from {self.centre}"
            axes = "x and y" if self.projected else "latitude and longitude"
            notes.append(note + (f". Swapped {axes} would explain it: try {swap_key}" if 2 * mirrored > far else ""))

    def _make(self, trips: Trips) -> tuple[Trips, Records, np.ndarray, int, np.ndarray]:
        records, dropped, tangled = self._records(trips)
        ends = area.end_points(trips, records.usable())
        return trips, records, dropped, tangled, ends[~self._near(ends)]

    def _near(self, ends: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # an end may be a wild fix that is no place
            return np.fmin.reduce(area.distances(ends, self.centre, self.projected), axis=1) <= self.reach
