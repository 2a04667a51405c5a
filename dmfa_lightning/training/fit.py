"""One job from start to end, as each of its ranks runs it."""

import sys
from contextlib import ExitStack
from functools import lru_cache, partial

import numpy as np
from filelock import FileLock

from dmfa_lightning.archive import DamagedFileError
from dmfa_lightning.atomic import write_json
from dmfa_lightning.core.inference import State
from dmfa_lightning.core.model import architecture_of
from dmfa_lightning.datamodules.cache import Cache
from dmfa_lightning.datamodules.module import CachedData
from dmfa_lightning.selection.chooser import Chooser
from dmfa_lightning.selection.sample import Sample, sample_size
from dmfa_lightning.training import outcome
from dmfa_lightning.training.callbacks import Checkpoints, Telemetry
from dmfa_lightning.training.launch import check_ranks, launched_rank
from dmfa_lightning.training.local_ranks import local_ranks
from dmfa_lightning.training.module import DeepMixtureModule
from dmfa_lightning.training.progress import CHECKPOINT, Progress
from dmfa_lightning.training.ranks import Ranks
from dmfa_lightning.training.settings import Job
from dmfa_lightning.training.shared_starts import found_once
from dmfa_lightning.training.signals import watch
from dmfa_lightning.training.tracking import Tracker
from dmfa_lightning.training.trainer import lightning_trainer


def run_job(job: Job) -> None:
    watch.install()
    devices, nodes = job.settings.trainer.devices, job.settings.trainer.num_nodes
    check_ranks(devices, nodes)
    with ExitStack() as stack:
        if launched_rank() == 0:
            job.folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(job.folder / ".job.lock"))  # a cluster may still be running an earlier copy
            for stale in job.folder.glob(".*.partial"):
                stale.unlink()
        with local_ranks(partial(_run_rank, job), devices, nodes):
            _run_rank(job)


def _run_rank(job: Job) -> None:
    settings, manifest = job.settings, job.cache.manifest
    sample = _sample(job.cache, settings.standardize)
    gaps = manifest.has_gaps or bool(sample.scaling.is_wild(np.array([manifest.lowest, manifest.highest])).any())
    leads = launched_rank() == 0
    callbacks = [Telemetry(leads and not job.is_short), Checkpoints(job.folder, settings.trainer.checkpoint_seconds)]
    tracker = Tracker(job)
    with lightning_trainer(settings.trainer, callbacks) as trainer, ExitStack() as stack:
        ranks, progress = Ranks(), None
        if leads and not job.outcome.exists():  # an earlier copy may have finished while this one waited
            progress = _resume(job) or _begin(job)
            stack.push(lambda failure, *_: tracker.close(succeeded=failure is None))
            tracker.open(architecture_of(progress.state.posterior), progress.model)
            trainer.logger = tracker
        if (progress := ranks.begin(progress)) is None:
            return

        problem = sample.problem(progress.model, settings.request.inference, short_run=job.is_short)
        module = DeepMixtureModule(problem, progress, sample, ranks, gaps, job.short_steps)
        module.move_to(trainer.strategy.root_device)
        resumed_from = module.step
        remaining = (job.short_steps or settings.trainer.max_steps) - resumed_from
        if remaining > 0 and (job.is_short or not progress.convergence.converged):
            trainer.fit_loop.epoch_loop.max_steps = remaining
            with watch.deferred():
                trainer.fit(module, CachedData(job.cache, problem.batch_rows, settings.request.seed, resumed_from))

        if job.is_short:
            content, figures = outcome.score(module), dict[str, bytes]()
        else:
            content, figures = outcome.publish(job, module, tracker, resumed_from)
        if leads:
            tracker.log_outcome(content, figures)
            write_json(job.outcome, content)
            if not job.is_short:
                (job.folder / CHECKPOINT).unlink()


def _resume(job: Job) -> Progress | None:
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


def _begin(job: Job) -> Progress:
    if job.continues:
        short_run = Progress.load(job.continues)
        progress = Progress(short_run.model, State(short_run.state.posterior), job.ranking)
    else:
        chooser = _chooser(job.cache, job.settings.standardize, job.settings.request.seed)
        shared = partial(found_once, job.folder.parent / ".starts") if job.is_short else None
        choice = chooser.choose(job.settings.request, show_progress=not job.is_short, shared=shared)
        progress = Progress(choice.model, State(choice.posterior), job.ranking or choice.ranking)
    progress.save(job.folder)
    return progress


# A sweep's worker runs many jobs, and finds their sample and partitions once.
@lru_cache(maxsize=1)
def _sample(cache: Cache, standardize: bool) -> Sample:
    manifest = cache.manifest
    rows = cache.sample(sample_size(len(manifest.features)))
    return Sample.of(*rows, manifest.rows, manifest.total_weight, standardize=standardize)


@lru_cache(maxsize=1)
def _chooser(cache: Cache, standardize: bool, seed: int) -> Chooser:
    return Chooser(_sample(cache, standardize), seed)
