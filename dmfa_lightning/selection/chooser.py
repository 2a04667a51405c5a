"""From a request to the posterior that training starts at."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from tqdm import tqdm

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.model import Posterior
from dmfa_lightning.core.settings import Model
from dmfa_lightning.selection.blas import one_blas_thread
from dmfa_lightning.selection.candidates import sweep_cost
from dmfa_lightning.selection.moves import split_and_merge
from dmfa_lightning.selection.partitions import BY_NOISE
from dmfa_lightning.selection.ranking import Ranking
from dmfa_lightning.selection.request import Request
from dmfa_lightning.selection.sample import Sample
from dmfa_lightning.selection.search import DECISIVE_GAIN, FEWEST_FACTORS, Search, paper_start, sweeps_within
from dmfa_lightning.selection.trials import Ground, Trial

START_ROWS = 2000
START_ROWS_PER_COMPONENT = 16
START_COST = 0.1  # in the units of `sweep_cost`
MOVES, MOVE_ROWS, MOVES_COST = 24, 6000, 6.0

Shared = Callable[[str, Callable[[], np.ndarray]], np.ndarray]  # answers a question from memory, or else by the call


class Choice(NamedTuple):
    model: Model
    posterior: Posterior
    ranking: Ranking | None  # if there was a search


class Chooser:
    """Keeps its partitions, so that the requests of a sweep share them."""

    def __init__(self, sample: Sample, seed: int) -> None:
        self.sample, self.seed = sample, seed
        self._grounds: dict[int, Ground] = {}

    @torch.inference_mode()
    @one_blas_thread()
    def choose(self, request: Request, show_progress: bool, shared: Shared | None = None) -> Choice:
        """A sweep's short runs have `shared` starts: the best of each would cost as much as its run."""
        architecture, model, ranking = request.architecture, request.model, None
        clusters = architecture.components[0] if architecture else request.clusters
        ground = self._ground(max(START_ROWS, START_ROWS_PER_COMPONENT * clusters if isinstance(clusters, int) else 0))
        if architecture is None:
            with tqdm(desc="Searching", unit=" rounds", leave=False, disable=None if show_progress else True) as bar:
                trial, ranking = Search(ground, request, bar.update).run()
        elif request.inference.is_paper:
            trial = paper_start(ground, architecture, model, request)
        elif shared:
            trial = _shared_start(ground, architecture, model, shared)
        else:
            trial = self._best_start(ground, architecture, model)
        return Choice(trial.model, trial.state.posterior, ranking)

    def _best_start(self, ground: Ground, architecture: Architecture, model: Model) -> Trial:
        """Starts compete in the first layer alone, and the whole model starts afresh from the winner's clusters."""
        first_layer = Architecture(architecture.components[:1], architecture.factors[:1])
        trial = _winner(ground, first_layer, model)
        # Moves raise the ELBO of most data and spoil its groups. Where rows differ chiefly in their noise there are no
        # groups to spoil: the clusters tile a density, which the moves improve.
        if trial.start == BY_NOISE:
            larger, sweeps = self._ground(MOVE_ROWS), trial.state.step
            cost = sweeps * sweep_cost(first_layer, larger.sample.rows, larger.sample.features)
            if moves := min(MOVES, int(MOVES_COST / cost)):
                trial = split_and_merge(trial.moved_to(larger).run(sweeps), moves, sweeps)
        return trial if first_layer == architecture else trial.as_start_of(architecture)

    def _ground(self, rows: int) -> Ground:
        if rows not in self._grounds:
            drawn = np.random.default_rng(self.seed).permutation(len(self.sample.values))[:rows]
            self._grounds[rows] = Ground(self.sample.subset(np.sort(drawn)), self.seed)
        return self._grounds[rows]


def _shared_start(ground: Ground, architecture: Architecture, model: Model, shared: Shared) -> Trial:
    """From clusters that are found once, with few factors, for all candidates with as many."""
    small = Architecture(architecture.components[:1], (min(architecture.factors[0], FEWEST_FACTORS),))
    question = f"{small} {model} on {ground.sample.rows} rows from seed {ground.seed}"
    clusters = shared(question, lambda: _winner(ground, small, model).clusters_of(ground))
    return Trial(ground, architecture, model, "shared", clusters)


def _winner(ground: Ground, first_layer: Architecture, model: Model) -> Trial:
    """Sorting rows by their noise gains a little on most data, so that start has to win by a clear margin."""
    trials = ground.race(first_layer, model, sweeps_within(START_COST, first_layer, ground))
    return max(trials, key=lambda trial: round(trial.elbo, 6) - DECISIVE_GAIN * (trial.start == BY_NOISE))
