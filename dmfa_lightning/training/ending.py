"""How ranks end: together, and if one fails, with its message.

Under gloo, the others fail as soon as a rank closes its connections. Under NCCL they go on waiting for it on the GPU,
and `destroy_process_group` waits for them in turn. No exception ends those waits. So a failing rank posts its message
in the store where the ranks met, and on every rank a thread that sees it ends the process if it has not left in time.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import torch.distributed as dist

from dmfa_lightning.support.errors import DMFAError
from dmfa_lightning.training.failure import explain
from dmfa_lightning.training.ranks import LostContactError

POLL_SECONDS = 0.5
GRACE_SECONDS = 8  # for a rank to leave by itself


@contextmanager
def ending_together(last_words: Callable[[BaseException], None]) -> Iterator[None]:
    """Closes the process group, which must exist. `last_words` gets the error of a process that has to be cut short."""
    watcher = _Watcher(last_words)
    watcher.start()
    try:
        yield
    except BaseException as error:
        watcher.fail(error)
        if isinstance(error, LostContactError) and watcher.error:
            raise watcher.error from None
        raise
    finally:
        try:
            dist.destroy_process_group()
        finally:
            watcher.over.set()
            watcher.join(GRACE_SECONDS)  # Python aborts if it ends while a thread is inside torch


class _Watcher(threading.Thread):
    def __init__(self, last_words: Callable[[BaseException], None]) -> None:
        super().__init__(daemon=True)
        self.last_words, self.rank, self.over = last_words, dist.get_rank(), threading.Event()
        self.error: BaseException | None = None
        # A connection of its own, since a rank that waits for a key holds up the one that torch made.
        self.store = dist.TCPStore(os.environ["MASTER_ADDR"], int(os.environ["MASTER_PORT"]), wait_for_workers=False)
        self.key = f"dmfa/failure/{os.environ.get('TORCHELASTIC_RESTART_COUNT', 0)}"

    def fail(self, error: BaseException) -> None:
        """Losing contact is only the echo of another rank's failure, and a signal reaches the others by itself."""
        if isinstance(error, LostContactError):
            with suppress(RuntimeError):
                self.error = self.error or self._posted()
        self.error = self.error or error
        if isinstance(error, Exception) and not isinstance(error, LostContactError):
            with suppress(RuntimeError):
                self.store.compare_set(self.key, "", f"Rank {self.rank} failed: {explain(error)}")
            if self.rank == 0:
                time.sleep(2 * POLL_SECONDS)  # the store ends with this rank

    def run(self) -> None:
        while not (self.error or self.over.wait(POLL_SECONDS)):
            try:
                posted = self._posted()
            except RuntimeError:
                posted = LostContactError("rank 0 has gone")
            self.error = self.error or posted
        if self.over.wait(GRACE_SECONDS) or self.error is None:
            return
        if isinstance(self.error, SystemExit) and isinstance(self.error.code, int):
            os._exit(self.error.code)
        try:
            print(f"Error: {explain(self.error)}", file=sys.stderr, flush=True)
            self.last_words(self.error)
        finally:
            os._exit(1)

    def _posted(self) -> DMFAError | None:
        return DMFAError(self.store.get(self.key).decode()) if self.store.check([self.key]) else None
