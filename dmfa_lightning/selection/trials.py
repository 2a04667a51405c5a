"""Brief fits on the sample, by which starts and candidates are compared."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.density import Density
from dmfa_lightning.core.inference import State
from dmfa_lightning.core.loop import elbo_on
from dmfa_lightning.core.settings import Inference, Model
from dmfa_lightning.selection.partitions import BY_NOISE, METHODS, Partitions
from dmfa_lightning.selection.sample import Sample
from dmfa_lightning.selection.starts import start_from


class Ground:
    """Some rows to try things on, taken as a data set of their own, with their partitions."""

    def __init__(self, sample: Sample, seed: int) -> None:
        self.sample, self.seed = sample, seed

    @cached_property
    def partitions(self) -> Partitions:
        return Partitions(self.sample.filled(), self.seed)

    def race(self, architecture: Architecture, model: Model, sweeps: int, methods: Sequence[str] = ()) -> list["Trial"]:
        """Every start gets a third of the sweeps, and the better half the rest. These are returned, best first."""
        methods = methods or (METHODS if model.shared_noise else (*METHODS, BY_NOISE))
        starts = self.partitions.into(architecture.components[0], methods)
        trials = by_elbo(Trial(self, architecture, model, *start).run(sweeps // 3) for start in starts.items())
        return by_elbo(trial.run(sweeps) for trial in trials[: (len(trials) + 1) // 2])


class Trial:
    def __init__(
        self,
        ground: Ground,
        architecture: Architecture,
        model: Model,
        start: str,
        labels: np.ndarray,
        inference: Inference | None = None,
    ) -> None:
        """`start` names the method behind `labels`. By default, each step is a structured sweep over all the rows."""
        self.ground, self.architecture, self.model, self.start = ground, architecture, model, start
        self.problem = ground.sample.problem(model, inference or Inference(batch_size=ground.sample.rows))
        self.state = State(start_from(ground.sample, labels, architecture, self.problem, ground.seed))
        self.elbo = -np.inf

    def run(self, steps: int) -> Self:
        """Until it has taken this many."""
        sample, problem = self.ground.sample, self.problem
        random = np.random.default_rng([self.ground.seed, self.state.step])
        while self.state.step < steps:
            batch = sample.whole
            if not problem.uses_all_rows:
                batch = sample.batch(random.choice(sample.rows, problem.batch_rows, replace=False))
            self.state = problem.advance(self.state, problem.statistics(self.state.posterior, batch))
        self.elbo = float(np.nan_to_num(elbo_on(problem, self.state, sample.whole), nan=-np.inf))
        return self

    def as_start_of(self, architecture: Architecture, model: Model | None = None) -> "Trial":
        """Another candidate with as many clusters, started from the clusters that this one has reached."""
        return Trial(self.ground, architecture, model or self.model, self.start, self.clusters_of(self.ground))

    def moved_to(self, ground: Ground) -> "Trial":
        """The same candidate on other rows, started from the clusters that this one gives them."""
        return Trial(ground, self.architecture, self.model, self.start, self.clusters_of(ground))

    def clusters_of(self, ground: Ground) -> np.ndarray:
        return self.density().assign(ground.sample.whole).path[:, 0].numpy()

    def density(self) -> Density:
        return Density(self.state.posterior, self.model)

    def weights(self) -> list[list[float]]:
        return [layer.weights.mean.tolist() for layer in self.state.posterior]


def by_elbo(trials: Iterable[Trial]) -> list[Trial]:
    """Best first. Trials that reach the same optimum keep their order, whatever the rounding errors."""
    return sorted(trials, key=lambda trial: -round(trial.elbo, 6))
