"""Handing jobs to a Hydra launcher: joblib on this machine by default, or submitit on a cluster."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from dataclasses import dataclass
from io import StringIO
from pathlib import Path

import hydra
import torch
from omegaconf import DictConfig
from tqdm import tqdm

from dmfa_lightning.atomic import write_json
from dmfa_lightning.commands.configuration import CONFIG_MODULE, Command, Config, quoted
from dmfa_lightning.errors import DMFAError
from dmfa_lightning.training.launch import cores, exit_with_parent, launched_rank
from dmfa_lightning.training.settings import Job
from dmfa_lightning.training.signals import Interrupted

FAILURE = "failure.json"


@dataclass(frozen=True)
class Multirun:
    command: Command
    hydra_config: Config
    out: Path

    @property
    def is_local(self) -> bool:
        return "submitit" not in self.hydra_config["launcher"]["_target_"]

    def run(self, jobs: list[Job]) -> None:
        """Afterwards each job has its outcome or a `failure.json`. Finished jobs are skipped, and failed ones retried."""
        for job in jobs:
            (job.folder / FAILURE).unlink(missing_ok=True)
        with _progress_bar(jobs):
            self._launch(_pending(jobs))
            for job in _pending(jobs):  # a process that dies takes its pool down: give each of the rest its own
                if (complaint := self._launch(_pending([job]))) and _pending([job]):
                    _record_failure(job, f"Its process ended without a result. {complaint}")

    def _launch(self, jobs: list[Job]) -> str:
        """Return the last of what Hydra had to say, if it gave up."""
        if not jobs:
            return ""
        in_pool = "joblib" in self.hydra_config["launcher"]["_target_"]
        overrides = [f"hydra.sweep.dir={quoted(str(self.out.resolve() / '.hydra'))}", "hydra.sweeper.params=null"]
        if in_pool and self.hydra_config["launcher"]["n_jobs"] == -1:
            overrides.append(f"hydra.launcher.n_jobs={_parallel_jobs(jobs)}")
        numbers = ",".join(map(str, range(len(jobs))))
        entry = hydra.main(f"pkg://{CONFIG_MODULE}", "config", version_base="1.3")(_Task(jobs, os.getpid(), in_pool))
        words, complaint = sys.argv, StringIO()
        sys.argv = ["dmfa", "--multirun", *self.command.fixed, *overrides, f"+job={numbers}"]
        try:
            with redirect_stderr(complaint):
                entry()
        except Interrupted:
            raise
        except (SystemExit, Exception) as error:
            lines = [line for line in complaint.getvalue().splitlines() if line and "HYDRA_FULL_ERROR" not in line]
            return " ".join(lines[-3:]) or str(error)
        finally:
            sys.argv = words
        return ""


@dataclass(frozen=True)
class _Task:
    jobs: list[Job]
    parent: int
    in_pool: bool

    def __call__(self, config: DictConfig) -> None:
        if self.in_pool and os.getpid() != self.parent:
            exit_with_parent()
        from dmfa_lightning.training.fit import run_job

        job = self.jobs[config.job]
        try:
            with redirect_stderr(sys.__stderr__):
                run_job(job)
        except Exception as error:  # one candidate must not stop the others
            if launched_rank() == 0:
                _record_failure(job, str(error) if isinstance(error, DMFAError) else f"{type(error).__name__}: {error}")


def _record_failure(job: Job, reason: str) -> None:
    job.folder.mkdir(parents=True, exist_ok=True)
    write_json(job.folder / FAILURE, {"reason": reason})


def _pending(jobs: list[Job]) -> list[Job]:
    return [job for job in jobs if not (job.outcome.exists() or (job.folder / FAILURE).exists())]


def _parallel_jobs(jobs: list[Job]) -> int:
    """joblib then shares the cores out among them. GPU jobs would all take the same devices, and so take turns."""
    trainer = jobs[0].settings.trainer
    if trainer.accelerator != "cpu" and torch.cuda.device_count():
        return 1
    return max(1, min(len(jobs), cores() // trainer.devices))


@contextmanager
def _progress_bar(jobs: list[Job]) -> Iterator[None]:
    """Counts the outcomes on disk, which works under any launcher."""
    done = threading.Event()

    def count(bar: tqdm) -> None:
        while not done.wait(0.5):
            bar.update(len(jobs) - len(_pending(jobs)) - bar.n)

    with tqdm(desc="Short runs" if jobs[0].is_short else "Refit", total=len(jobs), leave=False, disable=None) as bar:
        threading.Thread(target=count, args=(bar,), daemon=True).start()
        try:
            yield
        finally:
            done.set()
