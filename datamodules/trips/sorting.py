"""Points brought together by trip in bounded memory, by a merge sort that spills to disk."""

import io
import tempfile
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from dmfa_lightning.datamodules.download import cache_home
from dmfa_lightning.datamodules.trips.batch import cut_into

RUN_POINTS = 2**20  # sorted in memory at a time: about 40 MB


def sort_by_trip(batches: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Structured arrays that hold whole trips, in order of the field `trip`. A trip's points keep their order."""
    runs = _sorted_runs(batches)
    head = list(islice(runs, 2))
    if len(head) < 2:
        yield from head
        return
    point = head[0].dtype
    cache_home().mkdir(parents=True, exist_ok=True)  # not the system's temporary folder, which is often in memory
    with tempfile.TemporaryFile(dir=cache_home()) as spill:
        lengths, counts = [], np.zeros(0, np.int64)
        for run in chain((head.pop(0) for _ in range(2)), runs):
            spill.write(run.data)
            lengths.append(len(run))
            counts = np.pad(counts, (0, max(0, run["trip"][-1] + 1 - len(counts))))
            counts += np.bincount(run["trip"], minlength=len(counts))

        def read(start: int, stop: int) -> np.ndarray:
            spill.seek(start * point.itemsize, io.SEEK_SET)
            return np.frombuffer(spill.read((stop - start) * point.itemsize), point)

        first_trips = [0, *(part.stop for part in cut_into(counts, RUN_POINTS))]
        cuts = [  # [run][range of trips]: where that range starts in the spill
            stop - length + np.searchsorted(read(stop - length, stop)["trip"], first_trips)
            for length, stop in zip(lengths, np.cumsum(lengths), strict=True)
        ]
        for part in range(len(first_trips) - 1):
            yield _by_trip([read(cut[part], cut[part + 1]) for cut in cuts])


def _sorted_runs(batches: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    held: list[np.ndarray] = []
    size = 0
    for batch in batches:
        held.append(batch)
        size += len(batch)
        if size >= RUN_POINTS:
            run, held, size = _by_trip(held), [], 0
            yield run
    if size:
        yield _by_trip(held)


def _by_trip(parts: list[np.ndarray]) -> np.ndarray:
    points = np.concatenate(parts)
    return points.take(np.argsort(points["trip"], kind="stable"))
