"""Handing jobs to a Hydra launcher: joblib on this machine by default, or submitit on a cluster."""

import math
import os
import pickle
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from hydra.core.utils import env_override

from dmfa_lightning.cli.configuration import CONFIG_MODULE, Command, Config, quoted
from dmfa_lightning.cli.hydra_internals import launch_numbered
from dmfa_lightning.cli.worker import Task
from dmfa_lightning.core.settings import SHORT_RUN_BATCH_ROWS
from dmfa_lightning.selection.candidates import pass_cost
from dmfa_lightning.support.bar import Bar
from dmfa_lightning.support.errors import DMFAError
from dmfa_lightning.support.workers import cores
from dmfa_lightning.training.failure import FAILURE, failure_of, record_failure
from dmfa_lightning.training.gpus import accelerator, gpus_for, shares_of_gpus
from dmfa_lightning.training.job import Job
from dmfa_lightning.training.keys import TrainerSettings
from dmfa_lightning.training.launch import thread_variables


def runs_here(hydra_config: Config) -> bool:
    return "submitit" not in hydra_config["launcher"]["_target_"]


def gpus_requested(hydra_config: Config) -> int:
    """Of a cluster, for each node of a job. They are what `trainer.devices=auto` means there."""
    launcher = hydra_config["launcher"]
    asked = launcher.get("gpus_per_node") or "".join(re.findall(r"\bgpu\b[^,]*", launcher.get("gres") or "")) or 0
    count = str(asked).rpartition(":")[2]  # as in 2, a100:2 or gpu:a100:2
    if not count.isdigit():
        raise DMFAError(
            f"trainer.devices=auto cannot tell how many GPUs '{asked}' is. Give a number as "
            "hydra.launcher.gpus_per_node, or as trainer.devices."
        )
    return int(count)


@dataclass(frozen=True)
class Multirun:
    command: Command
    hydra_config: Config
    out: Path

    def run(self, jobs: list[Job]) -> None:
        """Afterwards each job has its outcome or a failure. Finished jobs are skipped, and failed ones tried again."""
        for job in jobs:
            (job.folder / FAILURE).unlink(missing_ok=True)
        with _progress_bar(jobs):
            complaint = self._launch(_pending(jobs))
            if complaint and not any(job.folder.exists() for job in jobs):
                raise DMFAError(f"The launcher could not start the jobs. Check the hydra.launcher keys.\n{complaint}")
            for job in _pending(jobs):  # a process that dies takes its pool down: give each of the rest its own
                if (complaint := self._launch(_pending([job]), apart=True)) and _pending([job]):
                    record_failure(job, DMFAError(f"Its process ended without a result. {complaint}"))
        for job in jobs:
            if failure_of(job).get("stops_the_sweep"):
                raise DMFAError(f"In {job.folder}: {failure_of(job)['reason']}")

    def free_gpus(self, trainer: TrainerSettings) -> None:
        """Idle workers would keep their memory, and a GPU may allow only one process."""
        if "joblib" in self.hydra_config["launcher"]["_target_"] and gpus_for(trainer.accelerator, trainer.devices):
            from joblib.externals.loky import get_reusable_executor

            get_reusable_executor(reuse=True).shutdown()

    def _launch(self, jobs: list[Job], apart: bool = False) -> str:
        """Return what the launcher had to say, if it gave up."""
        if not jobs:
            return ""
        launcher, trainer = self.hydra_config["launcher"], jobs[0].settings.trainer
        folder, variables, shares = self.out.resolve() / ".hydra", {}, tuple[str, ...]()
        overrides = [f"hydra.sweep.dir={quoted(str(folder))}", "hydra.sweeper.params=null"]
        overrides.append(f"trainer.devices={trainer.devices}")  # a cluster's launcher reads it, and knows no `auto`
        if in_pool := "joblib" in launcher["_target_"]:
            shares, workers = _gpu_shares(trainer), launcher["n_jobs"]
            if workers <= 0:
                workers = max(1, min(len(jobs), len(shares) or cores() // trainer.devices))
            if workers == 1 and trainer.devices > 1 and not apart:
                return ""  # each then gets a process, since a failure among its ranks may have to end it
            overrides.append(f"hydra.launcher.n_jobs={2 if apart else workers}")  # one would mean this very process
            variables = thread_variables(max(1, cores() // min(workers, len(jobs))))
            jobs = _in_pool_order(jobs) if workers > 1 else jobs
        task = Task(pickle.dumps(jobs), os.getpid(), in_pool, shares, folder)
        try:
            with env_override(variables):
                launch_numbered(task, len(jobs), CONFIG_MODULE, [*self.command.fixed, *overrides])
        except Exception as error:
            return " ".join(str(error).split())[:400] or type(error).__name__
        return ""


def _pending(jobs: list[Job]) -> list[Job]:
    return [job for job in jobs if not (job.outcome.exists() or (job.folder / FAILURE).exists())]


def _in_pool_order(jobs: list[Job]) -> list[Job]:
    """The largest first, so that workers end together; but each shared start's first job leads, so that none waits."""

    def size(job: Job) -> float:
        architecture, features = job.settings.request.architecture, len(job.cache.manifest.features)
        return pass_cost(architecture, SHORT_RUN_BATCH_ROWS, features) if architecture else math.inf

    def start(job: Job) -> tuple[object, ...]:
        request = job.settings.request
        return request.architecture and request.architecture.components[0], request.model, request.seed

    jobs = sorted(jobs, key=size, reverse=True)
    leaders = {start(job): job for job in reversed(jobs)}
    return sorted(jobs, key=lambda job: leaders[start(job)] is not job)


def _gpu_shares(trainer: TrainerSettings) -> tuple[str, ...]:
    """Trying a GPU takes some of its memory, so that is left to the workers unless there will be only one."""
    shares = shares_of_gpus(gpus_for(trainer.accelerator, trainer.devices), trainer.devices)
    return () if len(shares) == 1 and accelerator(trainer.accelerator, trainer.devices) == "cpu" else shares


@contextmanager
def _progress_bar(jobs: list[Job]) -> Iterator[None]:
    """Counts the outcomes on disk, which works under any launcher."""
    done = threading.Event()

    def count(bar: Bar) -> None:
        while not done.wait(0.5):
            bar.update(len(jobs) - len(_pending(jobs)) - bar.n)

    title = "Short runs" if jobs[0].is_short else "Refit"
    with Bar(desc=title, total=len(jobs), unit="run", smoothing=0, leave=False, disable=None) as bar:
        counter = threading.Thread(target=count, args=(bar,), daemon=True)
        counter.start()
        try:
            yield
        finally:
            done.set()
            counter.join()
