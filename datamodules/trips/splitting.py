"""From each vehicle's log to its trips. A trip ends at a pause, at a long stay, or where a flag says so."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.trips.area import distances
from dmfa_lightning.datamodules.trips.batch import Log, Trips
from dmfa_lightning.datamodules.trips.times import DAY, as_times, spell_duration
from dmfa_lightning.support.errors import DMFAError

PAUSE_INTERVALS = 20  # of the usual one, in a pause
LEAST_PAUSE, LEAST_STAY = 300.0, 600.0  # seconds; a tunnel or a red light is shorter
ENOUGH_INTERVALS = 10  # for a vehicle to have a usual interval of its own
STAY_PROBES = (1, 1 / 2, 1 / 4, 3 / 4, 1 / 8, 3 / 8, 5 / 8, 7 / 8)  # of a stay; its ends alone would pass a round trip
UNITS = {"s|secs?|seconds?|": 1.0, "m|mins?|minutes?": 60.0, "h|hrs?|hours?": 3600.0, "d|days?": DAY}


def parse_split(split: object) -> float | None:
    """`data.split` as the seconds of a pause: infinite for false, and None for auto."""
    text = str(split).strip().lower()
    if text in ("auto", "true", "none", "false"):
        return np.inf if text == "false" else None
    for unit, seconds in UNITS.items():
        if (match := re.fullmatch(rf"(\d+\.?\d*|\.\d+) *(?:{unit})", text)) and float(match[1]):
            return float(match[1]) * seconds
    raise DMFAError(f"data.split={split} must be auto, false, or the pause that ends a trip, such as 90s, 20min or 2h.")


@dataclass
class Splitter:
    """One pass over batches of whole vehicles."""

    pause: float | None  # as from `parse_split`
    jitter: float  # the radius of a stay
    projected: bool
    _usual: float = 0.0  # the log's interval, in seconds
    _tally: Counter[str] = field(default_factory=Counter)
    _longest: tuple[float, str] = (0.0, "")  # the span and the name of the longest suspicious id

    def stream(self, batches: Iterator[Trips], notes: list[str]) -> Iterator[Trips]:
        first = next(batches)
        assert first.log
        gaps = _gaps(first.log.seconds, first.counts)
        self._usual = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 0.0
        # With a date alone, as a shapefile keeps, a day's trips would be joined in silence.
        is_coarse = not 0 < self._usual < 3600 and 10 * (gaps > 0).sum() < len(gaps) - len(first.counts)
        if is_coarse and first.log.time_type and self.pause != np.inf:
            notes.append(
                "warning: nearly every point has the same time as the one before, so pauses cannot be seen. "
                "Set data.time to columns with the time of day, or data.id to a column of trips"
            )
        yield from map(self._split, chain([first], batches))
        notes += self._notes(first.log)

    def _split(self, vehicles: Trips) -> Trips:
        log, counts = vehicles.log, vehicles.counts
        assert log
        owner, gaps = np.repeat(np.arange(len(counts)), counts), _gaps(log.seconds, counts)
        long_pause = self._long_pauses(gaps, owner, len(counts))[owner]
        pause = long_pause if self.pause is None else np.full(len(owner), self.pause)
        active = np.ones(len(owner), bool) if log.active is None else log.active
        # Each of these is said of the step that leads to a point.
        paused = gaps > pause
        opens = paused | (np.diff(owner, prepend=-1) > 0)
        staying = np.zeros(len(owner), bool)
        if log.active is None and self.pause != np.inf:  # a fare goes on while the taxi waits
            stay = np.maximum(pause, LEAST_STAY) if self.pause is None else pause
            staying = self._stays(vehicles.points, gaps, opens, stay)
        starts = np.flatnonzero(opens | staying | (active != np.roll(active, 1)))
        sizes = np.diff(starts, append=len(owner))

        by_stay = staying[starts] | np.append(staying, False)[starts + sizes]
        is_trip = active[starts] & ((sizes > 1) | (sizes == counts[owner[starts]]))
        is_trip[by_stay] &= self._leave_their_place(vehicles.points, starts[by_stay], sizes[by_stay])
        self._tally.update(pauses=int(paused.sum()), stays=int((staying & ~np.roll(staying, 1)).sum()))
        self._tally.update(ids=len(counts), trips=int(is_trip.sum()), idle=int(sizes[~is_trip].sum()))
        starts, sizes = starts[is_trip], sizes[is_trip]
        self._watch_spans(vehicles.ids, owner, gaps, long_pause, starts, sizes)

        # A vehicle with no trip keeps a record: its first point twice if it stayed, once if it has only lone points.
        tripless = np.setdiff1d(np.arange(len(counts)), owner[starts])
        copies = sum(np.bincount(owner[mask], minlength=len(counts))[tripless] > 0 for mask in (staying, active))
        firsts = (np.cumsum(counts) - counts)[tripless]
        trips = np.array([owner[starts], starts, starts + sizes - 1, sizes, np.ones_like(sizes)])
        others = np.array([tripless, firsts, firsts + counts[tripless] - 1, copies, np.zeros_like(firsts)])
        pieces = np.concatenate([trips, others], axis=1)
        return _gather(vehicles, log, *pieces[:, np.argsort(pieces[0], kind="stable")])

    def _long_pauses(self, gaps: np.ndarray, owner: np.ndarray, vehicles: int) -> np.ndarray:
        """[vehicle]: what `auto` takes for a pause. One fleet may hold devices that report at very different rates."""
        gaps, owner = gaps[gaps > 0], owner[gaps > 0]
        counts, usual = np.bincount(owner, minlength=vehicles), np.full(vehicles, self._usual)
        enough = counts >= ENOUGH_INTERVALS
        usual[enough] = gaps[np.lexsort([gaps, owner])][(np.cumsum(counts) - counts + counts // 2)[enough]]
        return np.maximum(PAUSE_INTERVALS * usual, LEAST_PAUSE)

    def _stays(self, points: np.ndarray, gaps: np.ndarray, opens: np.ndarray, stay: np.ndarray) -> np.ndarray:
        """[point]: whether the step to it is within some stretch, `stay` long, that keeps near its own first point."""
        clock, stretch = np.cumsum(np.where(opens, 0, gaps)), np.append(np.cumsum(opens), -1)
        last = np.searchsorted(clock, clock + stay)
        first = np.flatnonzero(stretch[last] == stretch[:-1])
        for share in STAY_PROBES:
            probes = first + np.ceil(share * (last[first] - first)).astype(np.int64)
            first = first[self._apart(points, first, probes) <= self.jitter]
        begun, ended = (np.bincount(ends + 1, minlength=len(points) + 1) for ends in (first, last[first]))
        return np.cumsum(begun - ended)[:-1] > 0

    def _leave_their_place(self, points: np.ndarray, starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """[piece]: false for the few fixes at the edge of a stay that strayed too far to be part of it."""
        piece = np.repeat(np.arange(len(sizes)), sizes)
        far = self._apart(points, starts[piece], starts[piece] + _positions(sizes)) > 3 * self.jitter
        return np.bincount(piece[far], minlength=len(sizes)) > 1  # one alone is a wild fix

    def _apart(self, points: np.ndarray, these: np.ndarray, those: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # the points have not been checked yet
            return distances(points[those], points[these].T, self.projected)

    def _watch_spans(
        self,
        ids: pa.StringArray,
        owner: np.ndarray,
        gaps: np.ndarray,
        long_pause: np.ndarray,
        starts: np.ndarray,
        sizes: np.ndarray,
    ) -> None:
        """An id is suspicious if it returns after most of a year, or if a trip of it is mostly pauses or endless."""

        def in_trips(seconds: np.ndarray) -> np.ndarray:
            total = np.cumsum(seconds)
            return total[starts + sizes - 1] - total[starts]

        spans, pauses = in_trips(gaps), in_trips(np.where(gaps > long_pause, gaps, 0))
        endless = max(PAUSE_INTERVALS * np.median(spans) if len(spans) else 0, DAY)
        odd = (pauses > np.maximum(spans / 2, 3600)) | (spans > endless)
        suspects = np.union1d(owner[starts[odd]], owner[gaps > np.maximum(long_pause, 300 * DAY)])
        self._tally.update(suspects=len(suspects))
        if len(suspects):
            whole = np.bincount(owner, gaps)[suspects]
            self._longest = max(self._longest, (float(whole.max()), ids[suspects[whole.argmax()]].as_py()))

    def _notes(self, log: Log) -> Iterator[str]:
        tally, causes = self._tally, [] if log.active is None else ["by data.active"]
        if self.pause != np.inf and log.time_type:
            pause = self.pause or max(PAUSE_INTERVALS * self._usual, LEAST_PAUSE)
            usual = "" if self.pause else f" (the usual interval is {spell_duration(self._usual)})"
            causes.append(f"at {tally['pauses']:,} pause(s) over {spell_duration(pause)}{usual}")
            if tally["stays"]:
                causes.append(f"at {tally['stays']:,} long stay(s) in one place")
        if self.pause is None and log.active is None and not (tally["pauses"] or tally["stays"]):
            yield from ["no id has a long pause or stay, so each is one trip"] if causes else []
        elif causes:
            idle = f", leaving out {tally['idle']:,} point(s) between trips" if tally["idle"] else ""
            yield (
                f"split {tally['ids']:,} id(s) into {tally['trips']:,} trip(s) {' and '.join(causes)}{idle}. "
                "data.split takes another pause, such as 20min, or false"
            )
        if tally["suspects"]:
            span, name = self._longest
            yield (
                f"warning: {tally['suspects']:,} id(s) span a suspiciously long time, such as {name!r} with "
                f"{spell_duration(span)}. If an id is used again, add a column to it, as in 'data.id=[name,year]'; "
                "if it holds several trips, set data.split to the pause between them"
            )


def _gaps(seconds: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """[point]: the time since the vehicle's previous point; 0 for its first, and where there are no times."""
    gaps = np.nan_to_num(np.diff(seconds, prepend=np.nan))
    gaps[(np.cumsum(counts) - counts)[counts > 0]] = 0
    return gaps


def _positions(sizes: np.ndarray) -> np.ndarray:
    """0, 1, 2, ... within each of the runs of these sizes."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)


def _gather(
    vehicles: Trips,
    log: Log,
    owner: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    sizes: np.ndarray,
    stride: np.ndarray,
) -> Trips:
    """The pieces as trips. Each has `sizes` points, from `first` on, `stride` apart."""
    points = np.repeat(first, sizes) + np.repeat(stride, sizes) * _positions(sizes)
    pieces = np.bincount(owner)
    names, numbers = vehicles.ids.take(owner).to_pylist(), (_positions(pieces) + 1).tolist()
    ids = [f"{name}#{n}" if many else name for name, n, many in zip(names, numbers, pieces[owner] > 1, strict=True)]
    # A vehicle that is left whole has the label and the weight of its first row, and a piece those of its first point.
    whole = last - first + 1 == vehicles.counts[owner]
    source = np.where(whole, owner, len(vehicles.counts) + first)
    labels = None if log.labels is None else pa.concat_arrays([vehicles.labels, log.labels]).take(source)
    weights = None if log.weights is None else np.append(vehicles.weights, log.weights)[source]  # type: ignore[arg-type]
    details = {name: column.take(owner) for name, column in (vehicles.details or {}).items()}
    if log.time_type:
        seconds = np.append(log.seconds, np.nan)
        for name, point in (("start", first), ("end", last)):
            details[name] = as_times(seconds[np.where(last < first, -1, point)], log.time_type)
    timed = Log(log.seconds[points], log.time_type)
    return Trips(
        vehicles.points[points], sizes, pa.array(ids, pa.string()), labels, weights, details=details, log=timed
    )
