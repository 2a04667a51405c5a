"""From a request to the posterior that training starts at."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.settings import Model
from dmfa_lightning.selection.blas import one_blas_thread
from dmfa_lightning.selection.candidates import overfitted_clusters, pass_cost
from dmfa_lightning.selection.choice import Choice
from dmfa_lightning.selection.cluster_count import largest_tried
from dmfa_lightning.selection.grouping.spreading import start_from_known
from dmfa_lightning.selection.grouping.start import FEWEST_SAMPLED, find_clusters, start_in_clusters
from dmfa_lightning.selection.grouping.views import Views
from dmfa_lightning.selection.known import Known
from dmfa_lightning.selection.moves import split_and_merge
from dmfa_lightning.selection.partitions import BY_NOISE, VERY_MANY_PARTS
from dmfa_lightning.selection.request import Request
from dmfa_lightning.selection.sample import Sample
from dmfa_lightning.selection.search import DECISIVE_GAIN, FEWEST_FACTORS, Search, paper_start, passes_within
from dmfa_lightning.selection.trials import Subsample, Trial
from dmfa_lightning.support.bar import Bar

START_ROWS, GROUPING_ROWS = 2000, 8000
START_ROWS_PER_COMPONENT = 16
START_COST = 0.1  # in the units of `pass_cost`
MOVES, MOVE_ROWS, MOVES_COST = 24, 6000, 6.0

Shared = Callable[[str, Callable[[], np.ndarray]], np.ndarray]  # answers a question from memory, or else by the call


class Chooser:
    """Keeps its partitions, so that the requests of a sweep share them."""

    def __init__(self, sample: Sample, seed: int, known: Known | None = None) -> None:
        self.sample, self.seed, self.known = known.fenced_in(sample) if known else sample, seed, known
        self._subsamples: dict[int, Subsample] = {}
        self._views: dict[tuple[int, bool | None], Views] = {}

    @torch.inference_mode()
    @one_blas_thread()
    def choose(self, request: Request, show_progress: bool, shared: Shared | None = None) -> Choice:
        """A sweep's short runs have `shared` starts: the best of each would cost as much as its run."""
        with Bar.counting("Searching", _usual_trials(request), "trials", show_progress) as bar:
            choose = self._for_clusters if request.goal == "clusters" else self._for_density
            choice = choose(request, shared, bar.advance)
        if shared is None:  # no other request follows, and training needs the memory of these copies of the rows
            self._subsamples, self._views = {}, {}
        return choice

    def _for_clusters(self, request: Request, shared: Shared | None, on_trial: Callable[..., object]) -> Choice:
        is_in_one_unit = request.of_trips and request.standardize is None
        key = _rows_for(request, GROUPING_ROWS), False if is_in_one_unit else request.standardize
        if self.known:
            return start_from_known(self._subsample(key[0]), self.known, request, on_trial)
        if key not in self._views:
            self._views[key] = Views(self._subsample(key[0]), key[1])
        views = self._views[key]
        on_trial()
        find = partial(find_clusters, views, request.number, request.of_trips)
        labels = shared(f"{request.number} clusters of {key} from seed {self.seed}", find) if shared else find()
        on_trial()
        choice = start_in_clusters(views, labels, request, on_trial)
        rows, typical = len(labels), np.median(np.bincount(labels))
        if request.number is None and typical < FEWEST_SAMPLED and rows < len(self.sample.values):
            limit = (
                f"The clusters were found on a sample of {rows:,} rows, where half of them have {typical:.0f} rows or "
                "fewer. There are probably more: give their number as clusters, and the sample grows with it."
            )
            return choice._replace(limit=limit)
        return choice

    def _for_density(self, request: Request, shared: Shared | None, on_trial: Callable[..., object]) -> Choice:
        architecture, model, ranking, limit = request.architecture, request.model, None, None
        subsample = self._subsample(_rows_for(request, START_ROWS))
        if architecture is None:
            trial, ranking = Search(subsample, request, on_trial).run()
            most = overfitted_clusters(subsample.sample.rows)
            if not (request.inference.is_paper or request.clusters == "overfitted"):  # these start from that many
                most = largest_tried(most)
            if request.number is None and trial.architecture.components[0] >= max(2, most):
                limit = (
                    f"The search for a density tries at most {trial.architecture.components[0]} components here, and "
                    "took that many. Give a larger number as clusters, or use goal=clusters, which has no such limit."
                )
        elif request.inference.is_paper:
            trial = paper_start(subsample, request)
        elif architecture.components[0] > VERY_MANY_PARTS:  # one start has no race to run
            labels = subsample.partitions.into(architecture.components[0])["k-means"]
            trial = Trial(subsample, architecture, model, "k-means", labels)
        elif shared:
            trial = _shared_start(subsample, architecture, model, shared)
        else:
            trial = self._best_start(subsample, architecture, model)
        return Choice(trial.model, trial.state.posterior, ranking, limit=limit)

    def _best_start(self, subsample: Subsample, architecture: Architecture, model: Model) -> Trial:
        """Starts compete in the first layer alone, and the whole model starts afresh from the winner's clusters."""
        first_layer = Architecture(architecture.components[:1], architecture.factors[:1])
        trial = _winner(subsample, first_layer, model)
        # Moves raise the ELBO of most data and spoil its groups. Where rows differ chiefly in their noise there are no
        # groups to spoil: the clusters tile a density, which the moves improve.
        if trial.start == BY_NOISE:
            larger, passes = self._subsample(MOVE_ROWS), trial.state.step
            cost = passes * pass_cost(first_layer, larger.sample.rows, larger.sample.features)
            if moves := min(MOVES, int(MOVES_COST / cost)):
                trial = split_and_merge(trial.moved_to(larger).run(passes), moves, passes)
        return trial if first_layer == architecture else trial.as_start_of(architecture)

    def _subsample(self, rows: int) -> Subsample:
        if rows not in self._subsamples:
            drawn = np.random.default_rng(self.seed).permutation(len(self.sample.values))[:rows]
            self._subsamples[rows] = Subsample(self.sample.subset(np.sort(drawn)), self.seed)
        return self._subsamples[rows]


def _usual_trials(request: Request) -> int:
    """For the progress bar, until a search knows better."""
    if request.architecture:
        return 2
    return 8 if request.goal == "clusters" or request.number else 22


def _rows_for(request: Request, fewest: int) -> int:
    components = request.architecture.components[0] if request.architecture else request.number or 0
    return max(fewest, START_ROWS_PER_COMPONENT * components)


def _shared_start(subsample: Subsample, architecture: Architecture, model: Model, shared: Shared) -> Trial:
    """From clusters that are found once, with few factors, for all candidates with as many."""
    small = Architecture(architecture.components[:1], (min(architecture.factors[0], FEWEST_FACTORS),))
    question = f"{small} {model} on {subsample.sample.rows} rows from seed {subsample.seed}"
    clusters = shared(question, lambda: _winner(subsample, small, model).clusters_of(subsample))
    return Trial(subsample, architecture, model, "shared", clusters)


def _winner(subsample: Subsample, first_layer: Architecture, model: Model) -> Trial:
    """Sorting rows by their noise gains a little on most data, so that start has to win by a clear margin."""
    trials = subsample.race(first_layer, model, passes_within(START_COST, first_layer, subsample))
    return max(trials, key=lambda trial: round(trial.elbo, 6) - DECISIVE_GAIN * (trial.start == BY_NOISE))
