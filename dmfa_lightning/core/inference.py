"""One step of training. Its local half is `Problem.statistics`, and its global half `Problem.advance`."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dmfa_lightning.core import compiled_steps
from dmfa_lightning.core.adaptive_step import AdaptiveSize, adaptive_step
from dmfa_lightning.core.elbo import divergences
from dmfa_lightning.core.global_step import Given, update_layer
from dmfa_lightning.core.hold import Hold
from dmfa_lightning.core.local_step import local_step, row_bound
from dmfa_lightning.core.memory import steadied
from dmfa_lightning.core.model import Posterior
from dmfa_lightning.core.paper_step import paper_local_step
from dmfa_lightning.core.settings import Inference, Model
from dmfa_lightning.core.statistics import Batch, LayerStatistics, Statistics
from dmfa_lightning.core.trees import map_tensors, to_device

FREE_TOLERANCE, HELD_TOLERANCE = 1e-5, 1e-3


class State(NamedTuple):
    """All that training carries from one step to the next."""

    posterior: Posterior
    step: int = 0
    size: Tensor | float = 0.0  # of the last step
    averaged: tuple[LayerStatistics, ...] | None = None
    adaptive: AdaptiveSize | None = None


@dataclass(frozen=True)
class Problem:
    """A model, the way to fit it, and what the step needs to know of the whole data."""

    model: Model
    inference: Inference
    floor: Tensor  # [feature]
    rows: int
    total_weight: float
    batch_rows: int
    hold: Hold | None = None

    @property
    def uses_all_rows(self) -> bool:
        return self.batch_rows >= self.rows

    @property
    def monitored_rows(self) -> int:
        """How many fixed rows convergence is judged on."""
        return max(2048, self.batch_rows)

    @property
    def tolerance(self) -> float:
        """Training may stop sooner where the clusters stand still: under a hold, or the paper's shrinking steps."""
        if self.inference.tolerance is not None:
            return self.inference.tolerance
        return HELD_TOLERANCE if self.hold or self.inference.is_paper else FREE_TOLERANCE

    def to(self, device: torch.device | str) -> "Problem":
        return replace(self, floor=self.floor.to(device), hold=to_device(self.hold, device))

    def released(self) -> "Problem":
        """Without the hold. Its ELBO is the one that is reported, since it compares with that of any other fit."""
        return replace(self, hold=None)

    def held(self, batch: Batch) -> Batch:
        """With its rows' groups. A batch that is used again and again need find them only once."""
        return self.hold.applied_to(batch, self.model.tail_degrees) if self.hold and not batch.groups else batch

    def statistics(self, posterior: Posterior, batch: Batch) -> Statistics:
        """The local step. Ranks add up what it returns before `advance`."""
        step = paper_local_step if self.inference.is_paper else local_step
        return step(posterior, self.model, self.held(batch), self.floor + self.hold.blur if self.hold else self.floor)

    def bound(self, posterior: Posterior, batch: Batch) -> Tensor:
        """`statistics(...).bound`, sooner."""
        if self.inference.is_paper or self.hold or batch.groups:
            return self.statistics(posterior, batch).bound
        return row_bound(posterior, self.model, batch, self.floor)

    def elbo_terms(self, posterior: Posterior, bound_per_row: Tensor) -> dict[str, Tensor]:
        """The terms that add up to the ELBO per row, given the mean bound of all rows or of a sample."""
        priors = divergences(posterior, self.model)
        return {"data": bound_per_row} | {name: -value / self.total_weight for name, value in priors.items()}

    def elbo(self, posterior: Posterior, bound_per_row: Tensor) -> float:
        return float(sum(self.elbo_terms(posterior, bound_per_row).values()))

    def elbo_on(self, posterior: Posterior, batch: Batch) -> float:
        """The ELBO per row, with `batch` standing for all the rows."""
        return self.elbo(posterior, self.bound(posterior, batch) / batch.weights.sum())

    def step(self, state: State, batch: Batch, size: float | None = None) -> State:
        """Both halves, where no ranks add up their statistics in between."""
        if size is None and self.compiles_steps(batch):
            return self.compiled_steps(state, batch, np.arange(len(batch.values))[None])
        return self.advance(state, self.statistics(state.posterior, batch), size)

    def compiles_steps(self, data: Batch) -> bool:
        return self.inference.is_paper and not self.hold and compiled_steps.suit(self.model, data)

    def compiled_steps(self, state: State, data: Batch, batches: np.ndarray) -> State:
        """A `step` on each of `batches` [step, place], which are numbers of rows of `data`."""
        posterior, size, means = compiled_steps.adaptive_steps(
            state.posterior, state.adaptive, state.step, self.model, self.floor, self.total_weight, data, batches
        )
        return State(posterior, state.step + len(batches), size, None, means)

    def step_size(self, step: int) -> float:
        """Robbins-Monro. A larger batch has less noise to average, so its steps stay large for longer."""
        if self.uses_all_rows:
            return 1.0
        return (1 + (step + 1) / max(1.0, self.batch_rows / 64)) ** -0.6

    def advance(self, state: State, statistics: Statistics, size: float | None = None) -> State:
        """The global step, from the statistics of a whole batch."""
        scale = self.total_weight / statistics.rows
        layers = map_tensors(lambda sums: scale * sums, statistics.layers)
        if self.inference.is_paper and size is None:
            posterior, adapted, means = adaptive_step(state.posterior, self._given(layers), state.adaptive, state.step)
            return State(posterior, state.step + 1, adapted, None, means)

        # Whoever gives the size may have batches of any length, as `partial_fit` does.
        size, batch_rows = (self.step_size(state.step), self.batch_rows) if size is None else (size, self.rows / scale)
        if self.hold and state.averaged is not None and not self.uses_all_rows:
            layers = steadied(state.averaged, layers, size, batch_rows, self.rows)
        if self.inference.step_rule == "natural" or self.inference.is_paper:
            return State(self._update(state.posterior, layers, size), state.step + 1, size, state.averaged and layers)
        if state.averaged is not None and size < 1:
            layers = map_tensors(lambda old, new: old.lerp(new, size), state.averaged, layers)
        return State(self._update(state.posterior, layers, 1.0), state.step + 1, size, layers)

    def _given(self, layers: tuple[LayerStatistics, ...]) -> list[Given]:
        return [Given(sums, self.model, depth, self.inference.is_paper) for depth, sums in enumerate(layers)]

    def _update(self, posterior: Posterior, layers: tuple[LayerStatistics, ...], size: float) -> Posterior:
        return tuple(update_layer(*layer, size) for layer in zip(posterior, self._given(layers), strict=True))
