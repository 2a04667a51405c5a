"""The paper's search (its section 3.7): a short run of every overfitted architecture, then a refit of the best."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.inference import State
from dmfa_lightning.selection.paper_start import PaperStarts
from dmfa_lightning.selection.ranking import Ranking
from dmfa_lightning.selection.request import Request
from dmfa_lightning.selection.trials import Subsample, Trial

SHORT_RUN_STEPS = 250


class PaperTrial(Trial):
    """From the paper's start, by the paper's steps."""

    def __init__(self, subsample: Subsample, request: Request, starts: PaperStarts) -> None:
        assert request.architecture
        self.subsample, self.architecture, self.model = subsample, request.architecture, request.model
        self.problem = subsample.sample.problem(request.model, request.inference)
        self.start, self.batch, self.holding = "k-means", subsample.sample.whole, None
        self.state, self.elbo = State(starts.posterior(self.architecture, self.model)), -np.inf

    def run(self, steps: int) -> Self:
        sample, problem = self.subsample.sample, self.problem
        random = np.random.default_rng([self.subsample.seed, self.state.step])
        batches = [random.choice(sample.rows, problem.batch_rows, replace=False) for _ in range(self.state.step, steps)]
        if batches and problem.compiles_steps(self.batch):
            self.state = problem.compiled_steps(self.state, self.batch, np.array(batches))
        else:
            for rows in batches:
                self.state = problem.step(self.state, sample.batch(rows))
        return super().run(steps)


def search_as_in_the_paper(
    subsample: Subsample,
    request: Request,
    architectures: Sequence[Architecture],
    on_trial: Callable[[], object],
    *,
    until_worse: bool,
) -> tuple[Trial, Ranking]:
    """The winner without its empty components, at its start again: training makes the last refit, in one run."""
    starts = PaperStarts(subsample.sample, subsample.seed)
    best: Trial | None = None
    ranking: Ranking = []
    for architecture in architectures:
        on_trial()
        trial = PaperTrial(subsample, request.overfitted(architecture), starts).run(SHORT_RUN_STEPS)
        ranking.append(trial.summary("overfitted"))
        if best is None or trial.elbo > best.elbo:
            best = trial
        elif until_worse:
            break
    assert best
    ranking.remove(best.summary("overfitted"))
    refit = request.overfitted(best.architecture)
    while (smaller := refit.pruned(best.weights())).architecture != refit.architecture:  # a refit may empty more
        on_trial()
        ranking.append(best.summary("overfitted"))
        refit, best = smaller, PaperTrial(subsample, smaller, starts).run(SHORT_RUN_STEPS)
    ranking.sort(key=lambda line: -line["elbo"])
    return PaperTrial(subsample, refit, starts), [best.summary("ok"), *ranking]
