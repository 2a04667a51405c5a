"""Brief fits on the sample, by which starts and candidates are compared."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.density import Density
from dmfa_lightning.core.inference import State
from dmfa_lightning.core.settings import Inference, Model
from dmfa_lightning.core.statistics import Groups
from dmfa_lightning.selection.partitions import BY_NOISE, METHODS, Partitions
from dmfa_lightning.selection.sample import Sample
from dmfa_lightning.selection.starts import start_from


class Holding(NamedTuple):
    """A trial's rows stay in the clusters of the components that they start in."""

    clusters: Tensor  # [component]
    blur: Tensor  # as in `core.hold`


class Subsample:
    """Some rows to try things on, taken as a data set of their own, with their partitions."""

    def __init__(self, sample: Sample, seed: int) -> None:
        self.sample, self.seed = sample, seed

    @cached_property
    def partitions(self) -> Partitions:
        return Partitions(self.sample.filled(), self.seed)

    def race(self, architecture: Architecture, model: Model, passes: int, methods: Sequence[str] = ()) -> list["Trial"]:
        """Between the partitions that these methods give."""
        methods = methods or (METHODS if model.shared_noise else (*METHODS, BY_NOISE))
        return self.race_from(self.partitions.into(architecture.components[0], methods), architecture, model, passes)

    def race_from(
        self, starts: dict[str, np.ndarray], architecture: Architecture, model: Model, passes: int
    ) -> list["Trial"]:
        """Every start gets a third of the passes, and the better half the rest. These are returned, best first."""
        trials = by_elbo(Trial(self, architecture, model, *start).run(passes // 3) for start in starts.items())
        return by_elbo(trial.run(passes) for trial in trials[: (len(trials) + 1) // 2])


class Trial:
    def __init__(
        self,
        subsample: Subsample,
        architecture: Architecture,
        model: Model,
        start: str,
        labels: np.ndarray,
        holding: Holding | None = None,
    ) -> None:
        """`start` names the method behind `labels`. Each step is a structured pass over all the rows."""
        self.subsample, self.architecture, self.model, self.start = subsample, architecture, model, start
        self.problem = subsample.sample.problem(model, Inference(batch_size=subsample.sample.rows))
        self.batch, self.holding = subsample.sample.whole, holding
        if holding:
            self.problem = replace(self.problem, floor=self.problem.floor + holding.blur)
            of_paths = holding.clusters[:, None].repeat(1, architecture.paths // len(holding.clusters))
            of_rows = holding.clusters[torch.from_numpy(labels)[self.batch.order]]
            self.batch = self.batch._replace(groups=Groups(of_rows, of_paths))
        self.state = State(start_from(subsample.sample, labels, architecture, self.problem, subsample.seed))
        self.elbo = -np.inf

    def run(self, steps: int) -> Self:
        """Until it has taken this many."""
        while self.state.step < steps:
            self.state = self.problem.step(self.state, self.batch)
        self.elbo = float(np.nan_to_num(self.problem.elbo_on(self.state.posterior, self.batch), nan=-np.inf))
        return self

    def as_start_of(self, architecture: Architecture, model: Model | None = None) -> "Trial":
        """Another candidate with as many clusters, started from the clusters that this one has reached."""
        return Trial(self.subsample, architecture, model or self.model, self.start, self.clusters_of(self.subsample))

    def moved_to(self, subsample: Subsample) -> "Trial":
        """The same candidate on other rows, started from the clusters that this one gives them."""
        return Trial(subsample, self.architecture, self.model, self.start, self.clusters_of(subsample))

    def clusters_of(self, subsample: Subsample) -> np.ndarray:
        return self.density().assign(subsample.sample.whole).path[:, 0].numpy()

    def lost_share(self) -> float:
        """Of a held trial: the share of the rows that its mixture puts in another group than their own."""
        assert self.batch.groups
        of_rows, of_paths = self.batch.groups
        return float((of_paths.flatten()[self.density().best_paths(self.batch)] != of_rows).double().mean())

    def density(self) -> Density:
        return Density.of(self.state.posterior, self.model)

    def summary(self, status: str) -> dict[str, Any]:
        """Its line in the ranking."""
        line = {"arch": str(self.architecture), "elbo": self.elbo, "status": status, "model": self.model.name}
        parameters = self.architecture.parameters(self.subsample.sample.features)
        return line | {"shared_noise": self.model.shared_noise, "start": self.start, "parameters": parameters}

    def weights(self) -> list[list[float]]:
        return [layer.weights.mean.tolist() for layer in self.state.posterior]


def by_elbo(trials: Iterable[Trial]) -> list[Trial]:
    """Best first. Trials that reach the same optimum keep their order, whatever the rounding errors."""
    return sorted(trials, key=lambda trial: -round(trial.elbo, 6))
