"""Every path's log evidence for a panel of `WIDTH` rows: `pairs.score`, with a row in each lane."""

from typing import NamedTuple

import numpy as np

from dmfa_lightning.core.compiled.arithmetic import exp, into_lanes, kernel, log, multiply
from dmfa_lightning.core.compiled.lanes import WIDTH, as_lanes, at_least, filled, if_less

PIECE = 128  # features at a time, which stay in the first-level cache


class FirstLayer(NamedTuple):
    """What `pairs.Components` holds, as contiguous arrays."""

    projection: np.ndarray  # V'  [component * (factor + 1), feature]
    precision: np.ndarray  # lam  [component, feature]
    floor: np.ndarray  # [feature]
    log_peak: np.ndarray  # the log evidence at an energy of zero  [component, subpath]
    offset: np.ndarray  # [component, subpath]
    whitener: np.ndarray  # [component, subpath, factor, factor + 1]: lower triangular, but for its last column
    gain: np.ndarray  # [component, subpath * (factor + 1), factor + 1]
    degrees: float  # of Student-t tails; infinite for Gaussian ones


class Panel(NamedTuple):
    values: np.ndarray  # a piece of y, and then of y^2 + floor  [PIECE, lane]
    projected: np.ndarray  # u  [component * (factor + 1), lane]
    magnitude: np.ndarray  # y' diag(lam) y  [component, lane]
    energy: np.ndarray  # m, kept only for Student-t tails  [component, subpath, lane]
    log_evidence: np.ndarray  # [component, subpath, lane]


@kernel
def score(layer: FirstLayer, rows: np.ndarray, start: int, panel: Panel) -> None:
    """Fill the panel from the rows that begin at `start`."""
    projected, magnitude, features = as_lanes(panel.projected), as_lanes(panel.magnitude), rows.shape[1]
    for skipped in range(0, features, len(panel.values)):
        piece = panel.values[: features - skipped]
        into_lanes(rows, start, piece, skipped)
        values = as_lanes(piece)
        multiply(layer.projection, skipped, values, projected)
        for feature in range(len(values)):
            values[feature] = values[feature] * values[feature] + layer.floor[skipped + feature]
        multiply(layer.precision, skipped, values, magnitude)

    energy, log_evidence = as_lanes(panel.energy), as_lanes(panel.log_evidence)
    components, subpaths, factors, size = layer.whitener.shape
    for component in range(components):
        u = projected[component * size : (component + 1) * size]
        own = magnitude[component] - 2 * u[factors]
        for subpath in range(subpaths):
            whitener, explained = layer.whitener[component, subpath], filled(0)
            for a in range(factors):
                whitened = filled(whitener[a, factors])
                for b in range(a + 1):
                    whitened += whitener[a, b] * u[b]
                explained += whitened * whitened
            m = at_least(own - explained + layer.offset[component, subpath], 0)
            if layer.degrees < np.inf:
                energy[component, subpath] = m
                m = (layer.degrees + features) * log(1 + m * (1 / layer.degrees))
            log_evidence[component, subpath] = layer.log_peak[component, subpath] - 0.5 * m


def weigh_components(
    layer: FirstLayer, rows: np.ndarray, panel: Panel, evidence: np.ndarray, best_subpath: np.ndarray
) -> None:
    """Write each component's log evidence and its most probable subpath, as [component, panel, lane]."""
    log_evidence = as_lanes(panel.log_evidence)
    components, subpaths = log_evidence.shape
    for number in range(-(-len(rows) // WIDTH)):
        score(layer, rows, number * WIDTH, panel)
        for component in range(components):
            best, chosen, odds = log_evidence[component, 0], filled(0), filled(0)
            for subpath in range(1, subpaths):
                chosen = if_less(best, log_evidence[component, subpath], subpath, chosen)
                best = at_least(best, log_evidence[component, subpath])
            for subpath in range(subpaths):
                odds += exp(log_evidence[component, subpath] - best)
            as_lanes(evidence)[component, number] = best + log(odds)
            as_lanes(best_subpath)[component, number] = chosen
