"""Minibatches from the cache, in bounded memory.

The seed fixes one endless sequence of rows: each pass takes the shuffled row groups in a new order, and shuffles each
again. Batch `t` is the `t`-th stretch of that sequence, and a rank's share is a stretch of the batch. So a batch
depends on neither the number of ranks nor on resumption, and a rank reads only the groups that its share touches.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from itertools import count, repeat

import numpy as np

from dmfa_lightning.datamodules.cache import Cache, Rows


def share(items: int, rank: int, ranks: int) -> slice:
    return slice(items * rank // ranks, items * (rank + 1) // ranks)


class Stream:
    def __init__(self, cache: Cache, batch_rows: int, seed: int, rank: int = 0, ranks: int = 1) -> None:
        self.cache, self.batch_rows, self.seed = cache, batch_rows, seed
        self.own = share(batch_rows, rank, ranks)
        self._order = lru_cache(maxsize=1)(self._order_of_pass)
        self._group = lru_cache(maxsize=1)(self._shuffled_again)

    def batches(self, first_step: int = 0, read_ahead: bool = True) -> Iterator[Rows]:
        """Endless. With `read_ahead`, the next batch is read while the caller works on this one."""
        if self.batch_rows == self.cache.manifest.rows:
            yield from repeat(self.batch(0))
        if not read_ahead:
            yield from map(self.batch, count(first_step))
        with ThreadPoolExecutor(1) as reader:
            coming = reader.submit(self.batch, first_step)
            for step in count(first_step + 1):
                batch, coming = coming.result(), reader.submit(self.batch, step)
                yield batch

    def batch(self, step: int) -> Rows:
        manifest = self.cache.manifest
        size = self.own.stop - self.own.start
        batch = Rows(np.empty((size, len(manifest.features)), manifest.dtype), np.empty(size))
        filled = 0
        while filled < size:
            epoch, place = divmod(step * self.batch_rows + self.own.start + filled, manifest.rows)
            groups, starts = self._order(epoch)
            index = np.searchsorted(starts, place, side="right") - 1
            rows, order = self._group(epoch, int(groups[index]))
            taken = order[place - starts[index] :][: size - filled]
            for source, target in zip(rows, batch, strict=True):
                source.take(
                    taken, axis=0, out=target[filled : filled + len(taken)], mode="clip"
                )  # "raise" would buffer
            filled += len(taken)
        return batch

    def _order_of_pass(self, epoch: int) -> tuple[np.ndarray, np.ndarray]:
        """The groups of one pass, and where in the pass each starts."""
        rows, group_rows = self.cache.manifest.rows, self.cache.manifest.group_rows
        groups = np.random.default_rng([self.seed, epoch]).permutation(-(-rows // group_rows))
        sizes = np.minimum(group_rows, rows - groups * group_rows)
        return groups, sizes.cumsum() - sizes

    def _shuffled_again(self, epoch: int, group: int) -> tuple[Rows, np.ndarray]:
        rows = self.cache.shuffled_group(group)
        return rows, np.random.default_rng([self.seed, epoch, group + 1]).permutation(len(rows.values))
