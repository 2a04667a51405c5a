"""The two hot loops of a step on a CPU, compiled by Numba, which needs no compiler on the machine.

Torch runs their small products at a tenth of the processor's speed, and passes over memory between them. Here a few
rows or matrices at a time go through all the arithmetic, in float64, while they are in the cache. The torch code is
the plain form: it serves GPUs and small data, and the tests compare the two.

The loops know only arrays, and import nothing from the rest of `core`, which reaches them through `calls`.
"""

import os

import numpy as np
from torch import Tensor


def can_take(*tensors: Tensor) -> bool:
    is_allowed = os.environ.get("NUMBA_DISABLE_JIT", "0") == "0"
    return is_allowed and all(tensor.is_cpu and not tensor.requires_grad for tensor in tensors)


def as_array(tensor: Tensor) -> np.ndarray:
    return tensor.contiguous().numpy()
