"""The large tensors of a model file, without what they repeat. For all the genes of a cell, that is most of them.

The keys that stand for a packed value are part of the file's format.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from xxhash import xxh3_128_digest

from dmfa_lightning.core.distributions import Gaussian, NaturalGaussian
from dmfa_lightning.core.storage import to_plain

FEWEST_PACKED = 2**16  # numbers; a smaller tensor is not worth the time
LEAST_REPEATED = 0.1  # of the slices along an axis


def to_packed(tree: Any) -> Any:
    """As `to_plain`. A Gaussian keeps its mean and a triangle of its precision, from which the rest follows."""
    if isinstance(tree, Gaussian) and tree.covariance.numel() >= FEWEST_PACKED:
        rows, columns = torch.tril_indices(*tree.covariance.shape[-2:])
        triangle = tree.parameters.precision.cpu()[..., rows, columns]
        return {"mean": to_packed(tree.mean), "lower_precision": to_packed(triangle)}
    if isinstance(tree, Tensor) and tree.ndim > 1 and tree.numel() >= FEWEST_PACKED:
        return _without_repeats(tree.detach().cpu())
    if hasattr(tree, "_asdict"):
        return {name: to_packed(branch) for name, branch in tree._asdict().items()}
    return [to_packed(branch) for branch in tree] if isinstance(tree, tuple) else to_plain(tree)


def unpacked(packed: Any) -> Any:
    """What `from_plain` takes."""
    match packed:
        case {"axis": axis, "distinct": distinct, "index": index}:
            return unpacked(distinct).index_select(axis, index)
        case {"mean": mean, "lower_precision": triangle}:
            return _gaussian(unpacked(mean), unpacked(triangle))
        case dict():
            return {name: unpacked(branch) for name, branch in packed.items()}
        case list():
            return [unpacked(branch) for branch in packed]
    return packed


def _without_repeats(tensor: Tensor) -> Any:
    """Of [component, input, ...]. Components may share their noise, and inputs that never vary share everything."""
    for axis in (0, 1):
        kinds: dict[bytes, int] = {}
        slices = tensor.movedim(axis, 0).numpy()
        index = np.array([kinds.setdefault(xxh3_128_digest(each.tobytes()), len(kinds)) for each in slices])
        if len(kinds) <= (1 - LEAST_REPEATED) * len(index):
            distinct = tensor.index_select(axis, torch.from_numpy(np.unique(index, return_index=True)[1]))
            return {"axis": axis, "distinct": to_packed(distinct), "index": torch.from_numpy(index.astype(np.int32))}
    return to_plain(tensor)


def _gaussian(mean: Tensor, triangle: Tensor) -> Gaussian:
    size = mean.shape[-1]
    rows, columns = torch.tril_indices(size, size)
    precision = triangle.new_empty(*mean.shape, size)
    precision[..., rows, columns] = precision[..., columns, rows] = triangle
    solved = NaturalGaussian(precision, torch.einsum("...ij,...j->...i", precision, mean)).solve()
    return solved._replace(mean=mean)  # so that predictions keep every digit
