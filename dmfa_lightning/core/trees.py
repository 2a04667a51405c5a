"""Nested tuples of tensors, which is what posteriors and statistics are."""

from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any, TypeVar

import torch
from torch import Tensor

Tree = TypeVar("Tree")


def map_tensors(function: Callable[..., Tensor], tree: Tree, *others: Tree) -> Tree:
    """Apply `function` to the tensors at each place of trees with one structure. Other leaves come from the first."""
    if isinstance(tree, Tensor):
        return function(tree, *others)  # type: ignore[return-value]
    if not isinstance(tree, tuple):
        return tree
    children = [map_tensors(function, *branches) for branches in zip(tree, *others, strict=True)]
    return getattr(tree, "_make", tuple)(children)  # type: ignore[return-value]


def add_trees(trees: Iterable[Tree]) -> Tree:
    return reduce(partial(map_tensors, torch.add), trees)


def tensors(tree: Any) -> list[Tensor]:
    if isinstance(tree, tuple):
        return [tensor for branch in tree for tensor in tensors(branch)]
    return [tree] if isinstance(tree, Tensor) else []


def pack(tree: Any) -> Tensor:
    """All the numbers of a tree in one vector."""
    return torch.cat([tensor.reshape(-1) for tensor in tensors(tree)])


def unpack(vector: Tensor, like: Tree) -> Tree:
    pieces = iter(vector.split([tensor.numel() for tensor in tensors(like)]))
    return map_tensors(lambda tensor: next(pieces).view(tensor.shape), like)


def to_device(tree: Tree, device: torch.device | str) -> Tree:
    """A copy to a GPU is queued from pinned memory, so that the host need not wait for the work before it."""
    kind = torch.device(device).type

    def move(tensor: Tensor) -> Tensor:
        source = tensor.contiguous().pin_memory() if tensor.is_cpu and kind == "cuda" else tensor
        return source.to(device, non_blocking=kind != "cpu")

    return map_tensors(move, tree)
