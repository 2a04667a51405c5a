"""Running the real command, and what every part of the benchmark shares."""

import csv
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.preprocessing import scale

from benchmarks import peers
from dmfa_lightning.cli.configuration import Command, source_of
from dmfa_lightning.datamodules.cache import Cache
from dmfa_lightning.datamodules.prepare import prepare

# A child's peak memory starts at its parent's, so a small process stands between this one and the measured one.
MEASURED = (
    "import resource, subprocess, sys; status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(status)"
)


def summary(rounds: Iterable[float], form: str) -> str:
    """The median, and the range if there is one."""
    ordered = sorted(rounds)
    if np.isnan(ordered).any():  # not measured
        return ""
    spread = f" ({ordered[0]:{form}} to {ordered[-1]:{form}})" if len(ordered) > 1 else ""
    return f"{statistics.median(ordered):{form}}{spread}"


class Run(NamedTuple):
    folder: Path
    seconds: float
    peak_gib: float

    def result(self) -> dict[str, Any]:
        return json.loads((self.folder / "result.json").read_text())

    def logged(self, metric: str, job: int | None = None) -> float:
        """The median of what the run logged; a speed is over 25 steps, reading and the ELBO's checks included."""
        folder = self.folder if job is None else self.folder / "jobs" / str(job)
        with next(folder.glob("logs/*/metrics.csv")).open() as file:
            return statistics.median(float(row[metric]) for row in csv.DictReader(file) if row[metric])


@dataclass
class Bench:
    trips: Path | None
    real: Path | None
    labelled: Path | None
    scratch: Path
    out: Path
    rounds: int
    lines: list[str] = field(default_factory=list)

    @property
    def data(self) -> list[str]:
        return ["data=porto", f"data.path={self.trips}"] if self.trips else ["data=city", "data.trips=200000"]

    @cached_property
    def cache(self) -> Cache:
        return prepare(source_of(Command.parse(self.data).compose([])[0]))

    def rows(self, count: int) -> np.ndarray:
        return scale(self.cache.sample(count).values.astype(float))

    def yardstick(self) -> float:
        """Rows per second of scikit-learn's pass with 100 full covariances, now: a shared machine's speed drifts."""
        return peers.scikit_learn(self.rows(20_000), "full")

    def train(self, *words: str, **variables: str) -> Run:
        folder = Path(tempfile.mkdtemp(dir=self.scratch))
        command = [sys.executable, "-c", MEASURED, sys.executable, "train.py", *words, f"out={folder}"]
        began = time.perf_counter()
        done = subprocess.run(command, env=os.environ | variables, check=True, stdout=subprocess.PIPE)
        return Run(
            folder, time.perf_counter() - began, int(done.stdout) / (2**30 if sys.platform == "darwin" else 2**20)
        )

    def speeds(
        self, data: Sequence[str], archs: Sequence[str], batch: int, steps: int, *words: str, **variables: str
    ) -> list[float]:
        """Rows per second of training each architecture in turn, under Lightning and from Parquet."""
        short_runs = ["-m", "hydra/launcher=basic", "sweep.refit=false", f"sweep.steps={steps}", "logger=csv"]
        keys = [
            *data,
            "goal=density",
            "sweep.halving=false",
            f"arch={','.join(archs)}",
            f"inference.batch_size={batch}",
            *words,
        ]
        run = self.train(*short_runs, *keys, **variables)
        return [run.logged("rows_per_second", job) for job in range(len(archs))]

    def say(self, text: str) -> None:
        print(text, flush=True)
        self.lines.append(text)
        (self.out / "results.md").write_text("\n".join(self.lines) + "\n")

    def table(self, *rows: Sequence[object]) -> None:
        ruled = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
        self.say("\n".join(f"| {' | '.join(map(str, row))} |" for row in ruled) + "\n")
