"""Stopping when asked, at a moment when nothing is lost.

A signal ends the process at once, since every file is written atomically, except during training: there it only sets a
flag, which the ranks share in the step's all-reduce so that all stop after the same step.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import NoReturn

from dmfa_lightning.training.launch import launched_rank

# SLURM's scripts send SIGUSR1 before the time limit, and submitit sends SIGUSR2. Both mean: come back later.
REQUEUE_SIGNALS = tuple(getattr(signal, name) for name in ("SIGUSR1", "SIGUSR2") if hasattr(signal, name))
STOP_SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name))
SIGNALS = (*STOP_SIGNALS, *REQUEUE_SIGNALS)
MAX_REQUEUES = 100  # a job whose time is too short to get anywhere must not come back for ever


class Interrupted(SystemExit):
    """Exits as the shell reports a signal: 128 plus its number."""


class _Watch:
    def __init__(self) -> None:
        self.received = 0  # the signal's number
        self._deferring = self._leaving = False

    def install(self) -> None:
        for number in SIGNALS:
            signal.signal(number, self._handle)

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Whoever enters must look at `received`. A signal that came after the last look takes effect at the end."""
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False
        if self.received:
            self._handle(self.received, None)

    def requeue_if_asked(self, number: int) -> None:
        """For rank 0, after its checkpoint. SIGTERM is what `scancel` sends, and so must not requeue."""
        job = os.environ.get("SLURM_JOB_ID")
        if job and number in REQUEUE_SIGNALS and int(os.environ.get("SLURM_RESTART_COUNT", 0)) < MAX_REQUEUES:
            if array := os.environ.get("SLURM_ARRAY_JOB_ID"):
                job = f"{array}_{os.environ['SLURM_ARRAY_TASK_ID']}"
            self._leaving = True  # the requeue answers with SIGTERM
            print(f"Requeuing SLURM job {job}.", file=sys.stderr, flush=True)
            with suppress(FileNotFoundError):
                subprocess.run(["scontrol", "requeue", job], check=False)

    def leave(self, number: int) -> NoReturn:
        self.received, self._leaving = number, True
        raise Interrupted(128 + number)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self._leaving and number == signal.SIGINT:  # a second Ctrl-C does not wait for the clean-up
            self.leave(number)
        self.received = number
        # If another rank left first, the launcher could kill rank 0 before it had requeued.
        if not (self._deferring or self._leaving or (launched_rank() > 0 and number in REQUEUE_SIGNALS)):
            self.requeue_if_asked(number)
            self.leave(number)


watch = _Watch()
