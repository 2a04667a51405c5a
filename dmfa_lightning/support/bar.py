"""A progress bar that leaves nothing behind in its process."""

import threading
from typing import Self

from tqdm import tqdm


class Bar(tqdm):
    """Even when disabled, tqdm's own starts a thread that never ends, and takes a lock from `multiprocessing`.

    That lock is a semaphore, which a worker that is killed would leak.
    """

    monitor_interval = 0
    total: float

    @classmethod
    def counting(cls, work: str, total: float, unit: str, is_shown: bool) -> Self:
        """With the time that is left. It appears on a terminal once the work has taken a second, and then goes."""
        return cls(desc=work, total=total, unit=f" {unit}", delay=1, leave=False, disable=None if is_shown else True)

    def advance(self, left: int | None = None) -> None:
        """By one, in work whose length is only guessed. `left` is a newer guess at what remains."""
        self.total = max(self.total, self.n + 2) if left is None else self.n + 1 + max(left, 1)
        self.update()


Bar.set_lock(threading.RLock())
