"""One job from start to end, as each of its ranks runs it."""

from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache, partial

from filelock import FileLock

from dmfa_lightning.fitting import driver
from dmfa_lightning.fitting.progress import CHECKPOINT
from dmfa_lightning.support.atomic import write_json
from dmfa_lightning.training import outcome
from dmfa_lightning.training.callbacks import Checkpoints, Telemetry
from dmfa_lightning.training.failure import record_failure
from dmfa_lightning.training.gpus import accelerator
from dmfa_lightning.training.job import Job
from dmfa_lightning.training.launch import check_ranks, launched_rank
from dmfa_lightning.training.local_ranks import local_ranks
from dmfa_lightning.training.ranks import team_of_this_process
from dmfa_lightning.training.row_files import RowFiles
from dmfa_lightning.training.runner import LightningRunner
from dmfa_lightning.training.shared_starts import found_once
from dmfa_lightning.training.signals import watch
from dmfa_lightning.training.tracking import Tracker
from dmfa_lightning.training.trainer import lightning_trainer


def run_job(job: Job) -> None:
    watch.install()
    devices, nodes = job.settings.trainer.devices, job.settings.trainer.num_nodes
    check_ranks(devices, nodes)
    trainer = replace(job.settings.trainer, accelerator=accelerator(job.settings.trainer.accelerator, devices, nodes))
    job = replace(job, settings=replace(job.settings, trainer=trainer))  # the ranks that this one starts must agree
    with ExitStack() as stack:
        if launched_rank() == 0:
            job.folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(job.folder / ".job.lock"))  # a cluster may still be running an earlier copy
            for stale in job.folder.glob(".*.partial"):
                stale.unlink()
        with local_ranks(partial(_run_rank, job), devices, nodes):
            _run_rank(job)


def _run_rank(job: Job) -> None:
    settings, request, leads = job.settings, job.settings.request, launched_rank() == 0
    shows = leads and not job.is_short
    callbacks = [Telemetry(shows), Checkpoints(job.folder, settings.trainer.checkpoint_seconds)]

    def last_words(error: BaseException) -> None:
        if leads and (job.is_short or job.ranking):  # a sweep looks for the reason
            record_failure(job, error)

    with lightning_trainer(settings.trainer, callbacks, last_words) as trainer, ExitStack() as stack:
        team, tracker = team_of_this_process(), Tracker(job)
        if team.from_first(job.outcome.exists()):  # an earlier copy finished while this one waited
            return
        stack.push(lambda failure, *_: tracker.close(succeeded=failure is None))
        shared = partial(found_once, job.folder.parent / ".starts") if job.is_short else None
        steps, device = job.short_steps or settings.trainer.max_steps, trainer.strategy.root_device
        runner = LightningRunner(steps, shows, team, device, shared, job=job, trainer=trainer, tracker=tracker)

        if job.is_short:
            chooser = _kept_chooser(job.cache, request.standardize is not False, request.seed)
            content = outcome.score(driver.train(job.cache, chooser, request, runner))
        else:
            files = RowFiles(job.folder, job.cache.manifest)
            fit = driver.fit(job.cache, request, runner, files)
        if not leads:
            return
        figures: dict[str, bytes] = {}
        if not job.is_short:
            speed = job.cache.manifest.records / files.seconds
            tracker.log_metrics({"assigned_rows_per_second": speed}, fit.model.state.step)
            content, figures = outcome.publish(job, fit, files, runner.resumed_from)
        tracker.log_outcome(content, figures)
        write_json(job.outcome, content)
        if not job.is_short:
            (job.folder / CHECKPOINT).unlink()


_kept_chooser = lru_cache(maxsize=1)(driver.chooser_for)  # a sweep's worker finds the partitions once for all its jobs
