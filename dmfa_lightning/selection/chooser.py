"""From a request to the posterior that training starts at."""

from typing import NamedTuple

from tqdm import tqdm

from dmfa_lightning.core.model import Model, Posterior
from dmfa_lightning.selection.ranking import Ranking
from dmfa_lightning.selection.request import Request
from dmfa_lightning.selection.sample import Sample
from dmfa_lightning.selection.search import Search, paper_start, sweeps_within
from dmfa_lightning.selection.trials import Ground

START_ROWS = 2000
START_ROWS_PER_COMPONENT = 16
START_COST = 0.1  # in the units of `sweep_cost`


class Choice(NamedTuple):
    model: Model
    posterior: Posterior
    ranking: Ranking | None  # if there was a search


class Chooser:
    """Keeps its partitions, so that the requests of a sweep share them."""

    def __init__(self, sample: Sample, seed: int) -> None:
        self.sample, self.seed = sample, seed
        self._grounds: dict[int, Ground] = {}

    def choose(self, request: Request, show_progress: bool) -> Choice:
        architecture, model, ranking = request.architecture, request.models[0], None
        clusters = architecture.components[0] if architecture else request.clusters
        ground = self._ground(max(START_ROWS, START_ROWS_PER_COMPONENT * clusters if isinstance(clusters, int) else 0))
        if architecture is None:
            with tqdm(desc="Searching", unit=" rounds", leave=False, disable=None if show_progress else True) as bar:
                trial, ranking = Search(ground, request, bar.update).run()
        elif request.inference.is_paper:
            trial = paper_start(ground, architecture, model, request)
        else:
            trial = ground.race(architecture, model, sweeps_within(START_COST, architecture, ground))[0]
        return Choice(trial.model, trial.state.posterior, ranking)

    def _ground(self, rows: int) -> Ground:
        if rows not in self._grounds:
            self._grounds[rows] = Ground(self.sample.subset(slice(rows)), self.seed)
        return self._grounds[rows]
