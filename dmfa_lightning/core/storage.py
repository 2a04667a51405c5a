"""A training state as plain dictionaries of tensors, which `torch.load(weights_only=True)` accepts.

The field names of the tuples are part of the model file and checkpoint formats.
"""

import types
import typing
from typing import Any, TypeVar

from torch import Tensor

Tree = TypeVar("Tree")


def to_plain(tree: Any) -> Any:
    if isinstance(tree, Tensor):
        return tree.detach().cpu().clone()
    if hasattr(tree, "_asdict"):
        return {name: to_plain(branch) for name, branch in tree._asdict().items()}
    return [to_plain(branch) for branch in tree] if isinstance(tree, tuple) else tree


def from_plain(kind: type[Tree], plain: Any) -> Tree:
    """Rebuild a named tuple such as `State`, led by its annotations."""
    if typing.get_origin(kind) in (types.UnionType, typing.Union):
        kind = typing.get_args(kind)[0]
    if isinstance(plain, list):
        return tuple(from_plain(typing.get_args(kind)[0], branch) for branch in plain)  # type: ignore[return-value]
    if isinstance(plain, dict):
        hints = typing.get_type_hints(kind)  # a field that is newer than the file keeps its default
        return kind(**{name: from_plain(branch, plain[name]) for name, branch in hints.items() if name in plain})
    return plain
