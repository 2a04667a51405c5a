"""Running Python functions that release the GIL on torch's own threads.

Between two operations those threads spin for milliseconds, so a thread of ours would have to fight them for a core.
"""

import ctypes
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import torch

from dmfa_lightning.core.compiled.interrupts import signals_postponed
from dmfa_lightning.support.workers import share

Part = TypeVar("Part")
Result = TypeVar("Result")


def shares(items: int, most: int) -> list[slice]:
    """One for each of torch's threads, but no more than `most`."""
    threads = max(1, min(torch.get_num_threads(), most))
    return [share(items, thread, threads) for thread in range(threads)]


def in_threads(work: Callable[[Part], Result], parts: Sequence[Part]) -> list[Result]:
    """`map(work, parts)`, side by side."""
    if len(parts) == 1:
        return [work(parts[0])]
    if (openmp := _torchs_openmp()) is None:
        with ThreadPoolExecutor(len(parts)) as pool:
            return list(pool.map(work, parts))

    results: list[Future[Result]] = [Future() for _ in parts]
    waiting = enumerate(parts)

    def take_parts(_: object) -> None:
        for number, part in waiting:
            try:
                results[number].set_result(work(part))
            except BaseException as error:  # nothing can be raised through the C frames above
                results[number].set_exception(error)

    with signals_postponed():
        openmp.GOMP_parallel(ctypes.CFUNCTYPE(None, ctypes.c_void_p)(take_parts), None, torch.get_num_threads(), 0)
    return [result.result(timeout=0) for result in results]


@cache
def _torchs_openmp() -> Any:
    """The library whose `GOMP_parallel` is torch's `#pragma omp parallel`, on Linux."""
    try:
        library = ctypes.CDLL(torch._C.__file__, os.RTLD_NOLOAD)
    except (OSError, AttributeError):
        return None
    return library if hasattr(library, "GOMP_parallel") else None
