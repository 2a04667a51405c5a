"""Minibatches from shuffled row groups, in bounded memory.

The seed fixes one endless sequence of rows: each pass takes the shuffled row groups in a new order. Batch `t` is the
`t`-th stretch of that sequence, and a rank's share is a stretch of the batch. So a batch depends on neither the number
of ranks nor on resumption, and a rank reads only the groups that its share touches. A group that falls into more than
one batch is shuffled again, so that small batches differ from pass to pass.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from itertools import count, groupby, islice, repeat
from typing import NamedTuple

import numpy as np

from dmfa_lightning.datamodules.cache import Rows, RowSource
from dmfa_lightning.support.workers import share

PIECE_CELLS = 2**20


class _Visit(NamedTuple):
    """A row group, and where it stands in the endless sequence."""

    epoch: int
    group: int
    start: int
    stop: int


class Stream:
    def __init__(self, data: RowSource, batch_rows: int, seed: int, rank: int = 0, ranks: int = 1) -> None:
        self.data, self.batch_rows, self.seed = data, batch_rows, seed
        self.own = share(batch_rows, rank, ranks)
        self._order = lru_cache(maxsize=1)(self._order_of_pass)
        self._cut_group = lru_cache(maxsize=1)(self._shuffled_again)

    def batches(self, first_step: int = 0, read_ahead: bool = True) -> Iterator[Rows]:
        """Endless. With `read_ahead`, the next batch is read while the caller works on this one."""
        if self.batch_rows == self.data.manifest.rows:
            yield from repeat(self.batch(0))
        if not read_ahead:
            yield from map(self.batch, count(first_step))
        with ThreadPoolExecutor(1) as reader:
            coming = reader.submit(self.batch, first_step)
            for step in count(first_step + 1):
                batch, coming = coming.result(), reader.submit(self.batch, step)
                yield batch

    def batch(self, step: int) -> Rows:
        manifest, first = self.data.manifest, step * self.batch_rows
        start, stop = first + self.own.start, first + self.own.stop
        batch = Rows(np.empty((stop - start, len(manifest.features)), manifest.dtype), np.empty(stop - start))
        for place, piece in self._pieces(self._visits(start, stop), first, first + self.batch_rows):
            skipped, offset = max(start - place, 0), max(place - start, 0)
            for column, part in zip(batch, piece, strict=True):
                own = part[skipped : stop - place]
                column[offset : offset + len(own)] = own
        return batch

    def _pieces(self, visits: Iterator[_Visit], first: int, end: int) -> Iterator[tuple[int, Rows]]:
        """Each with its place in the sequence. They are small, so that a batch of wide rows is not held twice."""
        manifest = self.data.manifest
        together = max(PIECE_CELLS // (manifest.group_rows * len(manifest.features)), 1)
        for is_whole, run in groupby(visits, lambda visit: first <= visit.start and visit.stop <= end):
            if is_whole:
                while some := list(islice(run, together)):
                    yield some[0].start, self.data.shuffled_groups([visit.group for visit in some])
            else:
                yield from ((visit.start, self._cut_group(visit)) for visit in run)

    def _visits(self, start: int, stop: int) -> Iterator[_Visit]:
        while start < stop:
            epoch = start // self.data.manifest.rows
            groups, edges = self._order(epoch)
            index = edges.searchsorted(start, side="right") - 1
            visit = _Visit(epoch, int(groups[index]), int(edges[index]), int(edges[index + 1]))
            yield visit
            start = visit.stop

    def _order_of_pass(self, epoch: int) -> tuple[np.ndarray, np.ndarray]:
        """The groups of one pass, and their edges in the endless sequence."""
        rows, group_rows = self.data.manifest.rows, self.data.manifest.group_rows
        groups = np.random.default_rng([self.seed, epoch]).permutation(-(-rows // group_rows))
        sizes = np.minimum(group_rows, rows - groups * group_rows)
        return groups, np.cumsum(np.append(epoch * rows, sizes))

    def _shuffled_again(self, visit: _Visit) -> Rows:
        order = np.random.default_rng([self.seed, visit.epoch, visit.group + 1]).permutation(visit.stop - visit.start)
        return Rows(*(column.take(order, axis=0) for column in self.data.shuffled_groups([visit.group])))
