"""Every path's log evidence for a panel of `WIDTH` rows: `pairs.score`, with a row in each lane."""

from typing import NamedTuple

import numpy as np

from dmfa_lightning.core.compiled.arithmetic import exp, into_lanes, kernel, log, multiply
from dmfa_lightning.core.compiled.gaps import Gaps, any_gap, drop_gaps, log_volume, whiten
from dmfa_lightning.core.compiled.lanes import WIDTH, as_lanes, at_least, filled, if_less, zero_if_nan

PIECE = 128  # features at a time, which stay in the first-level cache


class FirstLayer(NamedTuple):
    """What `pairs.Components` holds, as contiguous arrays."""

    projection: np.ndarray  # V'  [component * (factor + 1), feature]
    precision: np.ndarray  # lam  [component, feature]
    floor: np.ndarray  # [feature]
    log_peak: np.ndarray  # the log evidence at an energy of zero  [component, subpath]
    offset: np.ndarray  # [component, subpath]
    whitener: np.ndarray  # [component, subpath, factor, factor + 1]: lower triangular, but for its last column
    gain: np.ndarray  # [component, subpath, factor + 1, factor + 1]
    covariance: np.ndarray  # like `gain`
    degrees: float  # of Student-t tails; infinite for Gaussian ones


class Panel(NamedTuple):
    """Its results follow the order of the components that were scored."""

    components: np.ndarray  # room for their list, which starts as all of them  [component]
    lines: np.ndarray  # their lines of the projection  [component * (factor + 1)]
    values: np.ndarray  # a piece of y, and then of y^2 + floor  [PIECE, lane]
    projected: np.ndarray  # u  [component * (factor + 1), lane]
    magnitude: np.ndarray  # y' diag(lam) y  [component, lane]
    energy: np.ndarray  # m, kept only for Student-t tails  [component, subpath, lane]
    log_evidence: np.ndarray  # [component, subpath, lane]


@kernel
def score(
    layer: FirstLayer, gaps: Gaps | None, values: np.ndarray, rows: np.ndarray, components: np.ndarray, panel: Panel
) -> None:
    """Fill the panel for these rows and components."""
    _project(layer, values, rows, components, panel)
    energy, log_evidence = as_lanes(panel.energy), as_lanes(panel.log_evidence)
    _, subpaths, factors, size = layer.whitener.shape
    has_gaps = gaps is not None and any_gap(gaps.first, rows)
    for place in range(len(components)):
        component, u = components[place], as_lanes(panel.projected)[place * size : (place + 1) * size]
        own = as_lanes(panel.magnitude)[place] - 2 * u[factors]
        if gaps is not None and has_gaps:
            drop_gaps(gaps, layer.precision, layer.floor, component, rows)
        for subpath in range(subpaths):
            if gaps is not None and has_gaps:
                root, observed = as_lanes(gaps.root), as_lanes(gaps.observed)[0]
                m = own + whiten(as_lanes(gaps.gram), gaps.terms.below[subpath], u, root)
                log_peak = gaps.terms.log_scale[component, subpath] + as_lanes(gaps.observed)[1] + log_volume(root)
            else:
                explained, observed = filled(0), filled(values.shape[1])
                for a in range(factors):
                    whitened = filled(layer.whitener[component, subpath, a, factors])
                    for b in range(a + 1):
                        whitened += layer.whitener[component, subpath, a, b] * u[b]
                    explained += whitened * whitened
                m = own - explained + layer.offset[component, subpath]
                log_peak = filled(layer.log_peak[component, subpath])
            m = at_least(m, 0)
            if layer.degrees < np.inf:
                energy[place, subpath] = m
                m = (layer.degrees + observed) * log(1 + m * (1 / layer.degrees))
            log_evidence[place, subpath] = log_peak - 0.5 * m


@kernel
def _project(layer: FirstLayer, values: np.ndarray, rows: np.ndarray, components: np.ndarray, panel: Panel) -> None:
    """Fill `projected` and `magnitude`. A gap counts as zero, and `drop_gaps` takes its floor away again."""
    features, size = values.shape[1], layer.whitener.shape[3]
    lines = panel.lines[: len(components) * size]
    for place in range(len(components)):
        for a in range(size):
            lines[place * size + a] = components[place] * size + a
    for skipped in range(0, features, PIECE):
        into_lanes(values, rows, panel.values[: features - skipped], skipped)
        y = as_lanes(panel.values[: features - skipped])
        for feature in range(len(y)):
            y[feature] = zero_if_nan(y[feature])
        multiply(layer.projection, lines, skipped, y, as_lanes(panel.projected))
        for feature in range(len(y)):
            y[feature] = y[feature] * y[feature] + layer.floor[skipped + feature]
        multiply(layer.precision, components, skipped, y, as_lanes(panel.magnitude))


def weigh_components(
    layer: FirstLayer,
    gaps: Gaps | None,
    values: np.ndarray,
    order: np.ndarray,
    panel: Panel,
    evidence: np.ndarray,
    best_subpath: np.ndarray,
) -> None:
    """Write each component's log evidence and its most probable subpath, as [component, panel, lane]."""
    log_evidence = as_lanes(panel.log_evidence)
    components, subpaths = log_evidence.shape
    for number in range(-(-len(order) // WIDTH)):
        score(layer, gaps, values, order[number * WIDTH : (number + 1) * WIDTH], panel.components, panel)
        for component in range(components):
            best, chosen, odds = log_evidence[component, 0], filled(0), filled(0)
            for subpath in range(1, subpaths):
                chosen = if_less(best, log_evidence[component, subpath], subpath, chosen)
                best = at_least(best, log_evidence[component, subpath])
            for subpath in range(subpaths):
                odds += exp(log_evidence[component, subpath] - best)
            as_lanes(evidence)[component, number] = best + log(odds)
            as_lanes(best_subpath)[component, number] = chosen
