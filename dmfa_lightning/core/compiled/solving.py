"""Many small matrices at once: `NaturalGaussian.solve` and `inverse_cholesky`, with a matrix in each lane."""

from typing import NamedTuple

import numpy as np

from dmfa_lightning.core.compiled.arithmetic import cholesky, dot, into_lanes, invert_root, log, out_of_lanes
from dmfa_lightning.core.compiled.lanes import WIDTH, as_lanes, filled
from dmfa_lightning.core.compiled.machine_code import allocates_nothing


class Gaussians(NamedTuple):
    """The first axis counts Gaussians. In the scratch copy that holds `WIDTH` of them, the last does."""

    precision: np.ndarray  # [size, size]
    shift: np.ndarray  # [size]
    mean: np.ndarray  # [size]
    covariance: np.ndarray  # [size, size]
    log_determinant: np.ndarray  # [1]


@allocates_nothing
def solve(gaussians: Gaussians, order: np.ndarray, scratch: Gaussians) -> None:
    """Write the moments of those in `order`. A precision that is not positive definite gives NaN."""
    whitener, shift, mean = as_lanes(scratch.precision), as_lanes(scratch.shift), as_lanes(scratch.mean)
    covariance, log_determinant = as_lanes(scratch.covariance), as_lanes(scratch.log_determinant)
    size = len(shift)
    for start in range(0, len(order), WIDTH):
        chosen = order[start : start + WIDTH]
        into_lanes(gaussians.precision, chosen, scratch.precision, 0)
        into_lanes(gaussians.shift, chosen, scratch.shift, 0)
        cholesky(whitener)
        invert_root(whitener)
        log_determinant[0] = filled(0)
        for a in range(size - 1, -1, -1):
            shift[a] = dot(whitener[a], shift, 0, a + 1)
            log_determinant[0] += 2 * log(whitener[a, a])
        for a in range(size):
            mean[a] = dot(whitener[:, a], shift, a, size)
            for b in range(a + 1):
                covariance[a, b] = covariance[b, a] = dot(whitener[:, a], whitener[:, b], a, size)
        out_of_lanes(scratch.mean, gaussians.mean, chosen)
        out_of_lanes(scratch.covariance, gaussians.covariance, chosen)
        out_of_lanes(scratch.log_determinant, gaussians.log_determinant, chosen)


@allocates_nothing
def invert_roots(matrices: np.ndarray, order: np.ndarray, scratch: np.ndarray, roots: np.ndarray) -> None:
    """Write `inverse(L)` of those in `order`. A matrix that is not positive definite gives NaN from its bad line on."""
    root = as_lanes(scratch)
    for start in range(0, len(order), WIDTH):
        into_lanes(matrices, order[start : start + WIDTH], scratch, 0)
        cholesky(root)
        invert_root(root)
        for a in range(len(root)):
            for b in range(a):
                root[b, a] = filled(0)
        out_of_lanes(scratch, roots, order[start : start + WIDTH])
