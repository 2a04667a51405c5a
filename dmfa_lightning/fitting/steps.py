"""A fit between its start and its final pass. A runner feeds it batches, and it says when it has had enough."""

from typing import Any

import numpy as np
import torch

from dmfa_lightning.core.adaptive_step import grown_to
from dmfa_lightning.core.inference import Problem, State
from dmfa_lightning.core.statistics import Batch
from dmfa_lightning.core.trees import to_device
from dmfa_lightning.datamodules.cache import Rows
from dmfa_lightning.fitting.progress import Progress
from dmfa_lightning.fitting.team import Team
from dmfa_lightning.selection.sample import Sample
from dmfa_lightning.support.workers import share

SCORED_STEPS = 0.05  # the paper scores a short run by the batch ELBO of this share of its steps, the last


class Training:
    """Takes natural-gradient steps from `progress`.

    `gaps` says whether any row of the whole data has a missing or wild value. A short run takes all of its `max_steps`,
    even if it converges.
    """

    def __init__(
        self, problem: Problem, progress: Progress, sample: Sample, team: Team, gaps: bool, max_steps: int, short: bool
    ) -> None:
        self.problem, self.progress, self.sample, self.team = problem, progress, sample, team
        self.gaps, self.max_steps, self.is_short = gaps, max_steps, short
        self.terms: dict[str, float] = {}  # of the ELBO at the last check
        self._converted: tuple[Rows, Batch] | None = None
        self._monitored = problem.held(self.share_of_sample(problem.monitored_rows))
        if problem.inference.is_paper and self.steps == 0:
            progress.state = State(tuple(grown_to(problem.total_weight, layer) for layer in progress.state.posterior))

    @property
    def steps(self) -> int:
        """Taken since the start of the fit, before any resumption too."""
        return self.progress.state.step

    @property
    def is_done(self) -> bool:
        return self.steps >= self.max_steps or (self.progress.convergence.converged and not self.is_short)

    @property
    def has_just_checked(self) -> bool:
        return self.progress.convergence.is_due(self.problem, self.steps)

    def batch_of(self, rows: Rows) -> Batch:
        if self._converted is None or self._converted[0] is not rows:  # small data repeats one batch
            self._converted = None  # or two batches would be held at once
            batch = to_device(self.sample.scaling.batch(*rows, gaps=self.gaps), self.problem.floor.device)
            self._converted = rows, self.problem.held(batch)
        return self._converted[1]

    @torch.inference_mode()  # small data is bound by the cost of calling torch, which this cuts
    def step(self, batch: Batch, rider: Any = ()) -> Any:
        """From this rank's share of a batch. Returns the ranks' sum of `rider`, which travels with the statistics."""
        problem, state = self.problem, self.progress.state
        is_scored = self.is_short and state.step + 1 > (1 - SCORED_STEPS) * self.max_steps
        if self.team.count == 1 and problem.compiles_steps(batch) and not is_scored:
            state = problem.step(state, batch)
        else:
            statistics = problem.statistics(state.posterior, batch)
            statistics, rider = self.team.sum((statistics.by_input() if self.gaps else statistics, rider))
            if is_scored:
                terms = problem.elbo_terms(state.posterior, statistics.bound / statistics.rows)
                self.progress.batch_elbos.append(sum(terms.values()))  # unread, so that a GPU is not waited for
            state = problem.advance(state, statistics)
        self.progress.state = state
        if self.has_just_checked:
            self.terms = self.elbo_terms(problem, self._monitored)
            self.progress.convergence.record(problem, state.step, float(state.size), sum(self.terms.values()))
        return rider

    def paper_score(self) -> float:
        """Of a short run. A heat before it has left earlier steps in the list."""
        last = self.progress.batch_elbos[int((1 - SCORED_STEPS) * self.steps) - self.steps :]
        return float(np.mean([float(elbo) for elbo in last]))

    def share_of_sample(self, rows: int) -> Batch:
        own = share(min(rows, len(self.sample.values)), self.team.rank, self.team.count)
        return to_device(self.sample.batch(own), self.problem.floor.device)

    def elbo_terms(self, problem: Problem, own_rows: Batch) -> dict[str, float]:
        """From every rank's share of some rows. All ranks get the same numbers, and so reach the same decisions."""
        posterior = self.progress.state.posterior
        terms = problem.elbo_terms(posterior, problem.bound(posterior, own_rows))
        totals, rows = self.team.sum((tuple(terms.values()), own_rows.weights.sum()))
        return {
            name: float(total / (rows if name == "data" else self.team.count))
            for name, total in zip(terms, totals, strict=True)
        }
