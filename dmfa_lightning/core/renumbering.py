"""Putting the first layer's components in another order."""

from dataclasses import replace
from typing import TypeVar

from torch import Tensor

from dmfa_lightning.core.inference import Problem, State
from dmfa_lightning.core.trees import map_tensors

Layers = TypeVar("Layers", bound=tuple)


def renumbered(problem: Problem, state: State, order: Tensor) -> tuple[Problem, State]:
    def reorder(tensor: Tensor) -> Tensor:
        return tensor[order] if tensor.shape[:1] == order.shape else tensor  # the others are shared by all components

    def first_layer(layers: Layers) -> Layers:
        return (map_tensors(reorder, layers[0]), *layers[1:])  # type: ignore[return-value]

    hold = problem.hold and problem.hold._replace(path_groups=problem.hold.path_groups[order])
    averaged = state.averaged and first_layer(state.averaged)
    return replace(problem, hold=hold), State(first_layer(state.posterior), state.step, state.size, averaged)
