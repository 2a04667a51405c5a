"""Handing jobs to a Hydra launcher: joblib on this machine by default, or submitit on a cluster."""

import json
import math
import os
import pickle
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.utils import env_override

from dmfa_lightning.cli.configuration import CONFIG_MODULE, Command, Config, quoted
from dmfa_lightning.cli.hydra_internals import launch_numbered
from dmfa_lightning.cli.worker import FAILURE, Task, record_failure
from dmfa_lightning.core.settings import SHORT_RUN_BATCH_ROWS
from dmfa_lightning.selection.candidates import pass_cost
from dmfa_lightning.support.bar import Bar
from dmfa_lightning.support.errors import DMFAError
from dmfa_lightning.support.workers import cores
from dmfa_lightning.training.job import Job
from dmfa_lightning.training.launch import thread_variables, usable_gpus


def runs_here(hydra_config: Config) -> bool:
    return "submitit" not in hydra_config["launcher"]["_target_"]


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

    def _launch(self, jobs: list[Job], apart: bool = False) -> str:
        """Return what the launcher had to say, if it gave up."""
        if not jobs:
            return ""
        launcher, variables = self.hydra_config["launcher"], {}
        overrides = [f"hydra.sweep.dir={quoted(str(self.out.resolve() / '.hydra'))}", "hydra.sweeper.params=null"]
        if in_pool := "joblib" in launcher["_target_"]:
            workers = launcher["n_jobs"] if launcher["n_jobs"] > 0 else _parallel_jobs(jobs)
            overrides.append(f"hydra.launcher.n_jobs={2 if apart else workers}")  # one would mean this very process
            variables = thread_variables(max(1, cores() // min(workers, len(jobs))))
            jobs = _in_pool_order(jobs) if workers > 1 else jobs
        task = Task(pickle.dumps(jobs), os.getpid(), in_pool)
        try:
            with env_override(variables):
                launch_numbered(task, len(jobs), CONFIG_MODULE, [*self.command.fixed, *overrides])
        except Exception as error:
            return " ".join(str(error).split())[:400] or type(error).__name__
        return ""


def failure_of(job: Job) -> dict[str, Any]:
    with suppress(OSError):
        return json.loads((job.folder / FAILURE).read_text())
    return {"reason": "It left no result."}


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


def _parallel_jobs(jobs: list[Job]) -> int:
    """GPU jobs would all take the same devices, and so take turns."""
    trainer = jobs[0].settings.trainer
    if usable_gpus(trainer.accelerator):
        return 1
    return max(1, min(len(jobs), cores() // trainer.devices))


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
