"""A progress bar that leaves nothing behind in its process."""

import threading

from tqdm import tqdm


class Bar(tqdm):
    """Even when disabled, tqdm's own starts a thread that never ends, and takes a lock from `multiprocessing`.

    That lock is a semaphore, which a worker that is killed would leak.
    """

    monitor_interval = 0


Bar.set_lock(threading.RLock())
