"""What a launcher runs for each job of a sweep. A new process imports only this, until it is called."""

import os
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from omegaconf import DictConfig

from dmfa_lightning.training import lean_lightning
from dmfa_lightning.training.failure import record_failure
from dmfa_lightning.training.gpus import take_a_share
from dmfa_lightning.training.launch import launched_rank
from dmfa_lightning.training.local_ranks import exit_with
from dmfa_lightning.training.own_process import quick_imports

if TYPE_CHECKING:
    from dmfa_lightning.training.job import Job


def job_runner() -> Callable[["Job"], None]:
    """It takes seconds to import, and so is left until a job is due."""
    with quick_imports():
        lean_lightning.import_if_allowed()
        from dmfa_lightning.training.fit import run_job
    return run_job


@dataclass(frozen=True)
class Task:
    pickled_jobs: bytes  # so that what they need is imported under `quick_imports`
    parent: int
    in_pool: bool
    gpu_shares: tuple[str, ...]  # one for each of the pool's workers
    folder: Path  # the launcher's own

    def __call__(self, config: DictConfig) -> None:
        if os.getpid() != self.parent:
            lean_lightning.allow()
        if self.in_pool and os.getpid() != self.parent:
            exit_with(self.parent)
            if self.gpu_shares:
                take_a_share(self.gpu_shares, self.folder)
        run_job = job_runner()
        job = pickle.loads(self.pickled_jobs)[config.job]
        try:
            run_job(job)
        except Exception as error:  # one candidate must not stop the others
            if launched_rank() == 0:
                record_failure(job, error)
