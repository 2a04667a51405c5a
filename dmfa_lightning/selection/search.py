"""Choosing a start for a given architecture."""

from typing import NamedTuple

from dmfa_lightning.core.model import Model, Posterior
from dmfa_lightning.selection.partitions import Partitions
from dmfa_lightning.selection.ranking import Ranking
from dmfa_lightning.selection.request import Request
from dmfa_lightning.selection.sample import Sample
from dmfa_lightning.selection.trials import Trial


class Choice(NamedTuple):
    model: Model
    posterior: Posterior
    ranking: Ranking | None


class Chooser:
    def __init__(self, sample: Sample, seed: int) -> None:
        self.head, self.seed = sample.head(2000), seed
        self.partitions = Partitions(self.head.filled(), seed)

    def choose(self, request: Request, show_progress: bool) -> Choice:
        architecture = request.architecture
        assert architecture
        starts = self.partitions.into(architecture.components[0]).items()
        trials = (Trial(self.head, architecture, request.models[0], *start, self.seed).run(5) for start in starts)
        best = max(trials, key=lambda trial: trial.elbo)
        return Choice(best.model, best.state.posterior, None)
