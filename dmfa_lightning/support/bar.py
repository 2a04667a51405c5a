"""A progress bar that leaves nothing behind in its process."""

import threading
from typing import Self

from tqdm import tqdm


class Bar(tqdm):
    """Even when disabled, tqdm's own starts a thread that never ends, and takes a lock from `multiprocessing`.

    That lock is a semaphore, which a worker that is killed would leak.
    """

    monitor_interval = 0

    @classmethod
    def counting(cls, work: str, total: float, unit: str, is_shown: bool) -> Self:
        """With the time that is left. It appears on a terminal once the work has taken a second, and then goes."""
        return cls(desc=work, total=total, unit=f" {unit}", delay=1, leave=False, disable=None if is_shown else True)


Bar.set_lock(threading.RLock())
