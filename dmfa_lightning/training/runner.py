"""The runner of `dmfa train`: Lightning takes the steps, on any number of ranks, from a checkpoint if there is one."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace

from pytorch_lightning import Trainer

from dmfa_lightning.core.convergence import Convergence
from dmfa_lightning.core.inference import State
from dmfa_lightning.core.model import architecture_of
from dmfa_lightning.datamodules.cache import RowSource
from dmfa_lightning.datamodules.module import CachedData
from dmfa_lightning.fitting.progress import CHECKPOINT, Progress
from dmfa_lightning.fitting.runner import Runner
from dmfa_lightning.fitting.steps import Training
from dmfa_lightning.model.archive import DamagedFileError
from dmfa_lightning.training.job import Job
from dmfa_lightning.training.module import DeepMixtureModule
from dmfa_lightning.training.signals import watch
from dmfa_lightning.training.tracking import Tracker


@dataclass(kw_only=True)
class LightningRunner(Runner):
    job: Job
    trainer: Trainer
    tracker: Tracker
    resumed_from: int = 0

    def begin(self, afresh: Callable[[], Progress]) -> Progress:
        """Rank 0 finds the start, while the others wait."""
        found = None
        if self.team.rank == 0:
            found = self._resumed() or self._started(afresh)
            self.tracker.open()
            self._describe(found)
            self.trainer.logger = self.tracker
        progress = self.team.from_first(found)
        assert progress
        self.resumed_from = progress.state.step
        return progress

    def take_steps(self, training: Training, data: RowSource, seed: int) -> None:
        self._describe(training.progress)  # rare clusters may have joined the start
        batches = CachedData(data, training.problem.batch_rows, seed, training.steps)
        with watch.deferred():
            self.trainer.fit(DeepMixtureModule(training), batches)

    def _describe(self, progress: Progress) -> None:
        self.tracker.describe(architecture_of(progress.state.posterior), progress.model)

    def _resumed(self) -> Progress | None:
        job = self.job
        if not (job.folder / CHECKPOINT).exists():
            return None
        try:
            progress = Progress.load(job.folder)
        except DamagedFileError:
            print(f"{job.folder / CHECKPOINT} is damaged, so this run starts again.", file=sys.stderr)
            return None
        if job.ranking and progress.ranking:
            if job.ranking[0] != progress.ranking[0]:  # a candidate that had failed was tried again, and won
                return None
            progress.ranking = job.ranking
        if not job.is_short:
            print(f"Continuing from the checkpoint at step {progress.state.step}.", flush=True)
        return progress

    def _started(self, afresh: Callable[[], Progress]) -> Progress:
        if self.job.continues:
            short_run = Progress.load(self.job.continues)
            # The first batch may lack a rare cluster, so a held fit goes on from the statistics that it has.
            state = State(short_run.state.posterior, averaged=short_run.state.averaged if short_run.hold else None)
            progress = replace(short_run, state=state, convergence=Convergence(), batch_elbos=[])
        else:
            progress = afresh()
        progress.ranking = self.job.ranking or progress.ranking
        progress.save(self.job.folder)
        return progress
