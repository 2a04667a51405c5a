"""The factors of rows with gaps: `messages.integrate_factors`, with a row in each lane.

A row's `c` and `G` are the complete ones less a term for each gap, so that work goes with the number of gaps.
"""

from typing import NamedTuple

import numpy as np

from dmfa_lightning.core.compiled.arithmetic import Lanes, cholesky, dot, invert_root, kernel, log
from dmfa_lightning.core.compiled.lanes import WIDTH, as_lanes, filled, lanes_from


class Terms(NamedTuple):
    """What a gap takes away, and what it is taken from."""

    mean: np.ndarray  # E[w]  [component, feature, factor + 1]
    covariance: np.ndarray  # Cov[w]  [component * feature * (factor + 1)^2], or empty for a point value
    log_normaliser: np.ndarray  # each feature's part of c  [component, feature]
    gram: np.ndarray  # G  [component, factor + 1, factor + 1]
    below: np.ndarray  # the energy of the message from below  [subpath, factor + 1, factor + 1]
    log_scale: np.ndarray  # of a complete row, but for the determinant  [component, subpath]
    tail_scale: np.ndarray  # what the tails add to it  [number of gaps]


class Gaps(NamedTuple):
    first: np.ndarray  # where each row's gaps begin in `feature`  [row + 1]
    feature: np.ndarray  # [gap]
    terms: Terms
    # The rest is scratch. Its matrices use their lower triangles.
    observed: np.ndarray  # how many features the row has, and what its gaps add to the log scale  [2, lane]
    precision: np.ndarray  # lam at one gap of each row  [1, lane]
    mean: np.ndarray  # E[w] there  [factor + 1, lane]
    lost: np.ndarray  # sum lam Cov[w] over one row's gaps, in strips  [(factor + 1)^2 / lane, lane]
    gram: np.ndarray  # [factor + 1, factor + 1, lane]
    root: np.ndarray  # `cholesky` of the factors' precision; the last line is `whitener u`  [like `gram`]


@kernel
def any_gap(first: np.ndarray, rows: np.ndarray) -> bool:
    gaps = 0
    for row in rows:
        gaps += first[row + 1] - first[row]
    return gaps > 0


@kernel
def drop_gaps(gaps: Gaps, precision: np.ndarray, floor: np.ndarray, component: int, rows: np.ndarray) -> None:
    """Fill `gaps.gram` and `gaps.observed` for one component. Spare lanes are as for a complete row."""
    terms, gram, w = gaps.terms, as_lanes(gaps.gram), as_lanes(gaps.mean)
    features, size, most = len(floor), len(gram), 0
    for a in range(size):
        for b in range(a + 1):
            gram[a, b] = filled(terms.gram[component, a, b])
    for lane in range(len(rows)):
        count = gaps.first[rows[lane] + 1] - gaps.first[rows[lane]]
        gaps.observed[0, lane], gaps.observed[1, lane] = features - count, terms.tail_scale[count]
        most = max(most, count)

    for number in range(most):  # each row loses `lam E[w] E[w]'` at its next gap, if it has one left
        as_lanes(gaps.precision)[0] = filled(0)
        for lane in range(len(rows)):
            gap = gaps.first[rows[lane]] + number
            if gap < gaps.first[rows[lane] + 1]:
                feature = gaps.feature[gap]
                gaps.precision[0, lane] = precision[component, feature]
                gaps.observed[1, lane] -= terms.log_normaliser[component, feature]
                gaps.gram[size - 1, size - 1, lane] -= precision[component, feature] * floor[feature]
                for a in range(size):
                    gaps.mean[a, lane] = terms.mean[component, feature, a]
        for a in range(size):
            weighted = as_lanes(gaps.precision)[0] * w[a]
            for b in range(a + 1):
                gram[a, b] -= weighted * w[b]

    for lane in range(len(rows) if len(terms.covariance) else 0):  # and `lam Cov[w]`, whose entries fill the lanes
        begin, end = gaps.first[rows[lane]], gaps.first[rows[lane] + 1]
        for strip in range(len(gaps.lost)):
            lost = filled(0)
            for gap in range(begin, end):
                start = (component * features + gaps.feature[gap]) * size * size + strip * WIDTH
                lost += precision[component, gaps.feature[gap]] * lanes_from(terms.covariance, start)
            as_lanes(gaps.lost)[strip] = lost
        for a in range(size):
            for b in range(a + 1):
                gaps.gram[a, b, lane] -= gaps.lost.flat[a * size + b]


@kernel
def whiten(gram: Lanes, below: np.ndarray, u: Lanes, root: Lanes) -> Lanes:
    """Fill `root` for one subpath, and return the energy's `offset - |whitener u|^2`."""
    factors = len(gram) - 1
    for a in range(factors + 1):
        for b in range(a + 1):
            root[a, b] = gram[a, b] + below[a, b]
    cholesky(root[:factors])
    whitened = root[factors]
    for a in range(factors):
        whitened[a] = (u[a] - whitened[a] - dot(root[a], whitened, 0, a)) * root[a, a]
    return root[factors, factors] - dot(whitened, whitened, 0, factors)


@kernel
def log_volume(root: Lanes) -> Lanes:
    """Half the log determinant of the factors' covariance."""
    total = filled(0)
    for a in range(len(root) - 1):
        total += log(root[a, a])
    return total


@kernel
def factor_moments(root: Lanes, mean: Lanes, covariance: Lanes) -> None:
    """Write `E[x]` and `Cov[z]`. It uses up `root`."""
    factors = len(root) - 1
    invert_root(root[:factors])
    mean[factors] = filled(1)
    for a in range(factors):
        mean[a] = dot(root[:, a], root[factors], a, factors)
        for b in range(a + 1):
            covariance[a, b] = dot(root[:, a], root[:, b], a, factors)
