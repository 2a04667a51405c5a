"""The paths' log evidence for a panel of `WIDTH` rows: `pairs.score`, with a row in each lane."""

from typing import NamedTuple

import numpy as np

from dmfa_lightning.core.compiled.arithmetic import exp, into_lanes, kernel, log, multiply
from dmfa_lightning.core.compiled.gaps import Gaps, any_gap, drop_gaps, log_volume, whiten
from dmfa_lightning.core.compiled.lanes import as_lanes, at_least, filled, if_less, zero_if_nan
from dmfa_lightning.core.compiled.screening import FEW, Sieve, list_leaders, list_more, raise_limits

PIECE = 128  # features at a time, which stay in the first-level cache


class FirstLayer(NamedTuple):
    """What `pairs.Components` holds, as contiguous arrays."""

    projection: np.ndarray  # V'  [component * (factor + 1), feature]
    precision: np.ndarray  # lam  [component, feature]
    floor: np.ndarray  # [feature]
    rounding: np.ndarray  # the floor's part of the energy  [component]
    log_peak: np.ndarray  # the log evidence at an energy of zero  [component, subpath]
    offset: np.ndarray  # [component, subpath]
    whitener: np.ndarray  # [component, subpath, factor, factor + 1]: lower triangular, but for its last column
    gain: np.ndarray  # [component, subpath, factor + 1, factor + 1]
    covariance: np.ndarray  # like `gain`
    degrees: float  # of Student-t tails; infinite for Gaussian ones


class Rows(NamedTuple):
    values: np.ndarray  # [row, feature]
    weights: np.ndarray  # [row]
    groups: np.ndarray  # [row], or empty if every row may take every path
    path_groups: np.ndarray  # [component, subpath]
    order: np.ndarray  # the rows to take. Neighbours share a panel, so they should need the same components


class Panel(NamedTuple):
    """A *place* counts the components that were scored, in the order of `listed`."""

    allowed: np.ndarray  # the components of the rows' groups; it starts as all of them  [component]
    listed: np.ndarray  # [place]
    lines: np.ndarray  # some components' lines of the projection  [component * (factor + 1)]
    values: np.ndarray  # y, or the latest piece of it  [feature or PIECE, lane]
    squares: np.ndarray  # y^2, like `values`
    projected: np.ndarray  # u  [place * (factor + 1), lane]
    magnitude: np.ndarray  # y' diag(lam) y  [place, lane]
    energy: np.ndarray  # m, kept only for Student-t tails  [place, subpath, lane]
    log_evidence: np.ndarray  # [place, subpath, lane]
    odds: np.ndarray  # of each component, against the row's best path  [place, lane]
    by_row: np.ndarray  # the total odds, the log evidence and the group  [3, lane]


@kernel
def score(
    layer: FirstLayer, gaps: Gaps | None, sieve: Sieve | None, batch: Rows, rows: np.ndarray, panel: Panel
) -> int:
    """Fill the panel for the components that can matter to these rows, and return how many they are."""
    allowed, group = panel.allowed, panel.by_row[2:]
    if len(batch.groups):
        into_lanes(batch.groups, rows, group, 0)
        allowed = allowed[: _list_allowed(group[0], batch.path_groups, allowed)]
    scored, seen, count = 0, len(allowed), len(allowed)
    if sieve is not None and count > FEW and not (gaps is not None and any_gap(gaps.first, rows)):
        seen, count = 0, list_leaders(sieve, rows, panel.listed)
    else:
        for place in range(count):
            panel.listed[place] = allowed[place]
    while scored < count:
        components, log_evidence = panel.listed[scored:count], panel.log_evidence[scored:count]
        _project(layer, batch.values, rows, panel, range(scored, count))
        weigh_paths(layer, gaps, rows, panel, range(scored, count))
        if len(batch.groups):
            _restrict(log_evidence, group, components, batch.path_groups)
        scored = count
        if sieve is not None:
            raise_limits(sieve, log_evidence, components)
            seen, count = list_more(sieve, allowed, seen, panel.listed, count)
    return count


@kernel
def weigh_paths(layer: FirstLayer, gaps: Gaps | None, rows: np.ndarray, panel: Panel, places: range) -> None:
    """From the projection to the log evidence, at these places."""
    energy, log_evidence = as_lanes(panel.energy), as_lanes(panel.log_evidence)
    _, subpaths, factors, size = layer.whitener.shape
    has_gaps = gaps is not None and any_gap(gaps.first, rows)
    for place in places:
        component, u = panel.listed[place], as_lanes(panel.projected)[place * size : (place + 1) * size]
        own = as_lanes(panel.magnitude)[place] - 2 * u[factors] + layer.rounding[component]
        if gaps is not None and has_gaps:
            drop_gaps(gaps, layer.precision, layer.floor, component, rows)
        for subpath in range(subpaths):
            if gaps is not None and has_gaps:
                root, observed = as_lanes(gaps.root), as_lanes(gaps.observed)[0]
                m = own + whiten(as_lanes(gaps.gram), gaps.terms.below[subpath], u, root)
                log_peak = gaps.terms.log_scale[component, subpath] + as_lanes(gaps.observed)[1] + log_volume(root)
            else:
                explained, observed = filled(0), filled(len(layer.floor))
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
def _project(layer: FirstLayer, values: np.ndarray, rows: np.ndarray, panel: Panel, places: range) -> None:
    """Fill `projected` and `magnitude` at these places. The first call fetches the rows, with zero in a gap."""
    features, size, start = values.shape[1], layer.whitener.shape[3], places.start
    components = panel.listed[start : places.stop]
    lines = panel.lines[: len(components) * size]
    for place in range(len(components)):
        for a in range(size):
            lines[place * size + a] = components[place] * size + a
    for skipped in range(0, features, PIECE):
        at, length = skipped % len(panel.values), min(PIECE, features - skipped)
        y, squares = as_lanes(panel.values[at : at + length]), as_lanes(panel.squares[at : at + length])
        if start == 0:
            into_lanes(values, rows, panel.values[at : at + length], skipped)
            for feature in range(len(y)):
                y[feature] = zero_if_nan(y[feature])
                squares[feature] = y[feature] * y[feature]
        multiply(layer.projection, lines, skipped, y, as_lanes(panel.projected[start * size :]))
        multiply(layer.precision, components, skipped, squares, as_lanes(panel.magnitude[start:]))


@kernel
def _list_allowed(groups: np.ndarray, path_groups: np.ndarray, components: np.ndarray) -> int:
    """Write those with a path in the range of these groups, and return how many there are."""
    lowest, highest, count = np.inf, -np.inf, 0
    for group in groups:
        lowest, highest = min(lowest, group), max(highest, group)
    for component in range(len(path_groups)):
        for subpath in range(path_groups.shape[1]):
            if lowest <= path_groups[component, subpath] <= highest:
                components[count] = component
                count += 1
                break
    return count


@kernel
def _restrict(log_evidence: np.ndarray, group: np.ndarray, components: np.ndarray, path_groups: np.ndarray) -> None:
    """`Groups.restrict`, in place."""
    paths = as_lanes(log_evidence)
    for place in range(len(components)):
        for subpath in range(paths.shape[1]):
            apart = as_lanes(group)[0] - path_groups[components[place], subpath]
            paths[place, subpath] = if_less(apart * apart, 0.5, paths[place, subpath], -np.inf)


@kernel
def exponentiate(panel: Panel, count: int) -> None:
    """Turn each path's log evidence, in place, into its odds against the row's best path."""
    paths, by_row = as_lanes(panel.log_evidence[:count]), as_lanes(panel.by_row)
    components, subpaths = paths.shape
    best, total = filled(-np.inf), filled(0)
    for component in range(components):
        for subpath in range(subpaths):
            best = at_least(paths[component, subpath], best)
    for component in range(components):
        own = filled(0)
        for subpath in range(subpaths):
            paths[component, subpath] = exp(paths[component, subpath] - best)
            own += paths[component, subpath]
        as_lanes(panel.odds)[component] = own
        total += own
    by_row[0], by_row[1] = total, best + log(total)
