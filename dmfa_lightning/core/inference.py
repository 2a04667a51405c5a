"""One step of training. Its local half is `Problem.statistics`, and its global half `Problem.advance`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from dmfa_lightning.core.elbo import divergences
from dmfa_lightning.core.global_step import OPTIMA, Given, update_layer
from dmfa_lightning.core.hold import Hold
from dmfa_lightning.core.local_step import local_step, row_bound
from dmfa_lightning.core.memory import steadied
from dmfa_lightning.core.model import Layer, Posterior
from dmfa_lightning.core.paper_step import paper_local_step
from dmfa_lightning.core.settings import Inference, Model
from dmfa_lightning.core.statistics import Batch, LayerStatistics, Statistics
from dmfa_lightning.core.trees import map_tensors, pack, to_device

ADAPTIVE_WARM_UP = 10  # batches that only fill the adaptive step size's running means
FREE_TOLERANCE, HELD_TOLERANCE = 1e-5, 1e-3


class AdaptiveSize(NamedTuple):
    """The running means of Ranganath et al. (2013)."""

    gradient: Tensor
    squared_norm: Tensor
    memory: Tensor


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
        """Held clusters do not move, so training has only the density left to refine, and may stop sooner."""
        if self.inference.tolerance is not None:
            return self.inference.tolerance
        return HELD_TOLERANCE if self.hold else FREE_TOLERANCE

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
        return self.advance(state, self.statistics(state.posterior, batch), size)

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
            return self._adaptive_step(state, layers)

        size = self.step_size(state.step) if size is None else size
        if self.hold and state.averaged is not None and not self.uses_all_rows:
            layers = steadied(state.averaged, layers, size, self.batch_rows, self.rows)
        if self.inference.step_rule == "natural" or self.inference.is_paper:
            return State(self._update(state.posterior, layers, size), state.step + 1, size, state.averaged and layers)
        if state.averaged is not None and size < 1:
            layers = map_tensors(lambda old, new: old.lerp(new, size), state.averaged, layers)
        return State(self._update(state.posterior, layers, 1.0), state.step + 1, size, layers)

    def _given(self, layers: tuple[LayerStatistics, ...]) -> list[Given]:
        return [Given(sums, self.model, depth, self.inference.is_paper) for depth, sums in enumerate(layers)]

    def _update(self, posterior: Posterior, layers: tuple[LayerStatistics, ...], size: float) -> Posterior:
        return tuple(update_layer(*layer, size) for layer in zip(posterior, self._given(layers), strict=True))

    def _adaptive_step(self, state: State, layers: tuple[LayerStatistics, ...]) -> State:
        """The paper's step: all factors at once along the natural gradient `g`, by `|mean g|^2 / mean |g|^2`."""
        optima = [
            [optimum(layer, given) for optimum in OPTIMA.values()]
            for layer, given in zip(state.posterior, self._given(layers), strict=True)
        ]
        gradient = _natural_parameters(optima) - _natural_parameters(state.posterior)
        means = state.adaptive or AdaptiveSize(gradient, gradient @ gradient, gradient.new_ones(()))
        mean_gradient = means.gradient.lerp(gradient, 1 / means.memory)
        mean_squared_norm = means.squared_norm.lerp(gradient @ gradient, 1 / means.memory)
        size = mean_gradient @ mean_gradient / mean_squared_norm * (state.step >= ADAPTIVE_WARM_UP)
        # At a size of one the memory would stay at one for ever.
        means = AdaptiveSize(mean_gradient, mean_squared_norm, (means.memory * (1 - size) + 1).clamp_min(2))
        posterior = tuple(_towards(*layer, size) for layer in zip(state.posterior, optima, strict=True))
        return State(posterior, state.step + 1, size, None, means)


def _towards(layer: Sequence[Any], optima: Sequence[Any], size: Tensor) -> Layer:
    return Layer(*(factor.towards(optimum, size) for factor, optimum in zip(layer, optima, strict=True)))


def _natural_parameters(layers: Sequence[Sequence[Any]]) -> Tensor:
    return pack(tuple(factor.natural() for layer in layers for factor in layer))
