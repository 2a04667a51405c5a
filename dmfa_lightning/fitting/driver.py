"""The one way to fit: sample, choose, train and assign. `DMFA` and `dmfa train` differ in their rows and runner."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dmfa_lightning.core.inference import State
from dmfa_lightning.core.trees import to_device
from dmfa_lightning.datamodules.cache import RowSource
from dmfa_lightning.fitting.final_pass import Output, Totals, final_pass
from dmfa_lightning.fitting.odd_rows import draw_odd_rows
from dmfa_lightning.fitting.progress import Progress
from dmfa_lightning.fitting.rare_clusters import remembering, with_rare_clusters
from dmfa_lightning.fitting.runner import Runner
from dmfa_lightning.fitting.steps import Training
from dmfa_lightning.model.cautions import cautions
from dmfa_lightning.model.fitted import FittedModel
from dmfa_lightning.selection.chooser import GROUPING_ROWS, Chooser
from dmfa_lightning.selection.known import Known
from dmfa_lightning.selection.request import Request
from dmfa_lightning.selection.sample import Sample, sample_size


class Fit(NamedTuple):
    """Its ELBO, sizes, totals and warnings are whole on rank 0 alone."""

    model: FittedModel
    progress: Progress
    totals: Totals
    warnings: list[str]


def fit(data: RowSource, request: Request, runner: Runner, output: Output[Any], known: Known | None = None) -> Fit:
    training = train(data, chooser_for(data, request.standardize is not False, request.seed, known), request, runner)
    progress, converged = training.progress, training.progress.convergence.converged
    scaling, recipe = training.sample.scaling, data.manifest.recipe
    model = FittedModel(training.problem, progress.state, scaling, recipe, np.nan, converged, [], progress.hierarchy)
    model, totals = final_pass(model.with_heaviest_first(), data, runner.team, output, runner.show_progress)
    warnings = [] if runner.team.rank else cautions(model, request.number, progress.limit)
    return Fit(model, progress, totals, warnings)


def chooser_for(data: RowSource, standardize: bool, seed: int, known: Known | None = None) -> Chooser:
    """Over a bounded sample of the rows."""
    manifest = data.manifest
    rows = data.sample(sample_size(len(manifest.features)))
    return Chooser(Sample.of(*rows, manifest.rows, manifest.total_weight, standardize=standardize), seed, known)


def train(data: RowSource, chooser: Chooser, request: Request, runner: Runner) -> Training:
    """Choose a start and take the steps, which is all that a sweep's short run does."""

    def afresh() -> Progress:
        model, posterior, ranking, hold, hierarchy, limit = chooser.choose(request, runner.show_progress, runner.shared)
        start = Progress(model, State(posterior), ranking, hold=hold, hierarchy=hierarchy, limit=limit)
        return replace(start, seeks_rare=_may_hide_rare_clusters(data, request))

    progress, sample, is_short = runner.begin(afresh), chooser.sample, runner.shared is not None
    if progress.seeks_rare:
        odd = draw_odd_rows(data, progress, sample.scaling, _sampled_rows(data), request.seed, runner)
        progress = runner.team.from_first(with_rare_clusters(progress, odd, sample, request) if odd else progress)
    if progress.fences:
        sample = replace(sample, scaling=sample.scaling._replace(low=progress.fences[0], high=progress.fences[1]))
    progress.state = to_device(progress.state, runner.device)
    problem = sample.problem(progress.model, request.inference, progress.hold, short_run=is_short).to(runner.device)
    if chooser.known and progress.state.averaged is None:  # the first batch may lack a rare known cluster
        examples = to_device(chooser.known.added_to(sample).whole, runner.device)
        progress.state = remembering(problem, progress.state, examples)
    gaps = data.manifest.has_gaps or sample.scaling.finds_wild(data.manifest.lowest, data.manifest.highest)
    training = Training(problem, progress, sample, runner.team, gaps, runner.max_steps, is_short)
    if not training.is_done:
        runner.take_steps(training, data, request.seed)
    return training


def _may_hide_rare_clusters(data: RowSource, request: Request) -> bool:
    """Routes are left out: they divide a continuum, in which the worst explained trips are merely the longest."""
    is_open = request.goal == "clusters" and request.number is None and request.architecture is None
    return is_open and not request.of_trips and data.manifest.rows > 2 * _sampled_rows(data)


def _sampled_rows(data: RowSource) -> int:
    return min(GROUPING_ROWS, sample_size(len(data.manifest.features)))
