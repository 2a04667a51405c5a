"""What a launcher runs for each job of a sweep. A new process imports only this, until it is called."""

import os
import pickle
from dataclasses import dataclass
from typing import TYPE_CHECKING

from omegaconf import DictConfig

from dmfa_lightning.cli.terminal import explain
from dmfa_lightning.support.atomic import write_json
from dmfa_lightning.training.launch import launched_rank
from dmfa_lightning.training.local_ranks import exit_with
from dmfa_lightning.training.own_process import quick_imports

if TYPE_CHECKING:
    from dmfa_lightning.training.job import Job

FAILURE = "failure.json"


@dataclass(frozen=True)
class Task:
    pickled_jobs: bytes  # so that what they need is imported under `quick_imports`
    parent: int
    in_pool: bool

    def __call__(self, config: DictConfig) -> None:
        if self.in_pool and os.getpid() != self.parent:
            exit_with(self.parent)
        with quick_imports():
            from dmfa_lightning.training.fit import run_job

        job = pickle.loads(self.pickled_jobs)[config.job]
        try:
            run_job(job)
        except Exception as error:  # one candidate must not stop the others
            if launched_rank() == 0:
                record_failure(job, error)


def record_failure(job: "Job", error: Exception) -> None:
    # A full disk or a damaged cache is not the candidate's fault, and must not decide the ranking.
    of_storage = isinstance(error, OSError) or not job.cache.folder.exists()
    job.folder.mkdir(parents=True, exist_ok=True)
    write_json(job.folder / FAILURE, {"reason": explain(error), "stops_the_sweep": of_storage})
