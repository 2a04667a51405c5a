"""A uniform shuffle of more rows than fit in memory: deal them into buckets on disk, then shuffle each bucket."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

BUCKET_BYTES = 2**24
PIECES = 32  # in which a bucket is handed out
DEALING_SEED = 0x5DEECE66D  # not 0: rows simulated from that seed would be dealt by cluster, and sampled from one


def shuffled(
    chunks: Iterable[np.ndarray], rows: int, dtype: np.dtype, scratch: Path, as_version_1: bool = False
) -> Iterator[np.ndarray]:
    """The `rows` items of the one-dimensional `chunks`, in an order that does not depend on how they were cut."""
    buckets = [scratch / f"bucket-{index}" for index in range(_buckets(rows, dtype.itemsize))]
    random = np.random.default_rng(0)
    dealer = random if as_version_1 else np.random.default_rng(DEALING_SEED)
    for chunk in in_groups(chunks, max(1, BUCKET_BYTES // dtype.itemsize)):
        dealt = dealer.integers(len(buckets), size=len(chunk))
        ends = np.bincount(dealt, minlength=len(buckets)).cumsum()
        for bucket, hand in zip(buckets, np.split(chunk.take(dealt.argsort(kind="stable")), ends[:-1]), strict=True):
            with bucket.open("ab") as file:
                file.write(hand.data)
    # One array serves all buckets. The caller's small allocations would split up each freed one, and the heap grow.
    items = np.empty(max((bucket.stat().st_size for bucket in buckets), default=0) // dtype.itemsize, dtype)
    for bucket in buckets:
        with bucket.open("rb") as file:
            order = random.permutation(file.readinto(items.data) // dtype.itemsize)
        bucket.unlink()
        yield from map(items.take, np.array_split(order, PIECES))


def shuffled_order(rows: int, row_bytes: int) -> np.ndarray:
    """The order that `shuffled` puts its items in, for rows that are in memory."""
    dealer, random = np.random.default_rng(DEALING_SEED), np.random.default_rng(0)
    dealt = dealer.integers(_buckets(rows, row_bytes), size=rows)
    buckets = np.split(dealt.argsort(kind="stable"), np.bincount(dealt).cumsum()[:-1])
    return np.concatenate([bucket.take(random.permutation(len(bucket))) for bucket in buckets])


def _buckets(rows: int, row_bytes: int) -> int:
    return -(-rows * row_bytes // BUCKET_BYTES)


def in_groups(chunks: Iterable[np.ndarray], size: int) -> Iterator[np.ndarray]:
    """The same items, `size` at a time, and then what is left."""
    waiting: list[np.ndarray] = []
    for chunk in chunks:
        waiting.append(chunk)
        if sum(map(len, waiting)) >= size:
            items = np.concatenate(waiting)
            whole = len(items) - len(items) % size
            yield from np.split(items[:whole], whole // size)
            waiting = [items[whole:]]
    if sum(map(len, waiting)):
        yield np.concatenate(waiting)
