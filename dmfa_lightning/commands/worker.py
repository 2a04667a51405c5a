"""What a launcher runs for each job of a sweep. A new process imports only this, until it is called."""

import copy
import os
import pickle
import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from omegaconf import DictConfig, OmegaConf, open_dict
from tqdm import tqdm

from dmfa_lightning.atomic import write_json
from dmfa_lightning.commands.terminal import explain
from dmfa_lightning.imports import quick_imports
from dmfa_lightning.training.launch import launched_rank
from dmfa_lightning.training.local_ranks import exit_with

if TYPE_CHECKING:
    from dmfa_lightning.training.settings import Job

FAILURE = "failure.json"


class NumberedConfigs(ConfigLoaderImpl):
    """To Hydra, jobs differ only in their number. It would compose each twice, at a tenth of a second a time."""

    def load_sweep_config(self, master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        config = copy.deepcopy(master_config)
        OmegaConf.set_readonly(config.hydra, False)
        with open_dict(config):
            config.job = int(sweep_overrides[-1].removeprefix("+job="))
        return config


@dataclass(frozen=True)
class Task:
    pickled_jobs: bytes  # so that what they need is imported under `quick_imports`
    parent: int
    in_pool: bool

    def __call__(self, config: DictConfig) -> None:
        if self.in_pool and os.getpid() != self.parent:
            exit_with(self.parent)
            tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a worker that is killed would leak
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
