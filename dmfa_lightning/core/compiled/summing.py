"""The first layer's sums over rows: `accumulate.sum_pairs`, for the pairs of a row and a component that matter.

Most rows belong to one or two components. So each component has a queue of the rows that belong to it, and adds them to
its sums whenever they fill the lanes.
"""

from typing import NamedTuple

import numpy as np

from dmfa_lightning.core.compiled.arithmetic import NEGLIGIBLE, kernel, multiply
from dmfa_lightning.core.compiled.gaps import Gaps, any_gap, drop_gaps, factor_moments, whiten
from dmfa_lightning.core.compiled.lanes import WIDTH, as_lanes, filled, lane_sum, lanes_from, zero_if_nan
from dmfa_lightning.core.compiled.machine_code import allocates_nothing
from dmfa_lightning.core.compiled.scoring import FirstLayer, Panel, Rows, exponentiate, score
from dmfa_lightning.core.compiled.screening import Sieve


class Sums(NamedTuple):
    """As `accumulate.Sums`, with the features cut into strips of `WIDTH`."""

    size: np.ndarray  # [component, subpath]
    products: np.ndarray  # [component, subpath, factor + 1, factor + 1]
    spread: np.ndarray  # [component, subpath, factor + 1, factor + 1]
    cross: np.ndarray  # [component, strip, factor + 1, lane]
    squares: np.ndarray  # [component, strip, lane]


class Lacking(NamedTuple):
    """The part of `N` and `S` that comes from rows with a gap in a feature. Only features with gaps have a place."""

    place: np.ndarray  # [feature]
    size: np.ndarray  # [component, place]
    second: np.ndarray  # [component, place, (factor + 1)^2]


class Queues(NamedTuple):
    length: np.ndarray  # [component]
    row: np.ndarray  # [component, lane]
    projected: np.ndarray  # u, ending in one  [component, factor + 1, lane]
    probability: np.ndarray  # r, times the row's weight  [component, subpath, lane]
    energy: np.ndarray  # m, kept only for Student-t tails  [component, subpath, lane]


class Scratch(NamedTuple):
    means: np.ndarray  # E[x] on one path  [factor + 1, lane]
    pooled: np.ndarray  # sum r E[omega] E[x] over the subpaths  [factor + 1, lane]
    strip: np.ndarray  # some features of each row in the queue  [row, lane]
    cross: np.ndarray  # [factor + 1, lane]
    covariance: np.ndarray  # Cov[x] on one path, with gaps  [factor + 1, factor + 1, lane]
    second: np.ndarray  # a row's part of S, with gaps  [factor + 1, factor + 1, lane]
    own_second: np.ndarray  # one lane of it  [(factor + 1)^2]


@allocates_nothing
def add_rows(
    layer: FirstLayer,
    gaps: Gaps | None,
    sieve: Sieve | None,
    batch: Rows,
    panel: Panel,
    queues: Queues,
    scratch: Scratch,
    sums: Sums,
    lacking: Lacking,
) -> float:
    """Add the rows to `sums` and `lacking`, and return their part of the ELBO."""
    _, subpaths, factors, size = layer.whitener.shape
    total, log_evidence, bound = panel.by_row[0], panel.by_row[1], 0.0
    for start in range(0, len(batch.order), WIDTH):
        rows = batch.order[start : start + WIDTH]
        count = score(layer, gaps, sieve, batch, rows, panel)
        exponentiate(panel, count)
        for lane in range(len(rows)):
            bound += batch.weights[rows[lane]] * log_evidence[lane]
        for place in range(count):
            component = panel.listed[place]
            for lane in range(len(rows)):
                if panel.odds[place, lane] < NEGLIGIBLE * total[lane]:
                    continue
                slot, scale = queues.length[component], batch.weights[rows[lane]] / total[lane]
                queues.length[component], queues.row[component, slot] = slot + 1, rows[lane]
                for a in range(factors):
                    queues.projected[component, a, slot] = panel.projected[place * size + a, lane]
                for subpath in range(subpaths):
                    queues.probability[component, subpath, slot] = scale * panel.log_evidence[place, subpath, lane]
                for subpath in range(subpaths if layer.degrees < np.inf else 0):
                    queues.energy[component, subpath, slot] = panel.energy[place, subpath, lane]
                if slot + 1 == WIDTH:
                    _empty_queue(layer, gaps, batch.values, component, queues, scratch, sums, lacking)
    for component in range(len(queues.length)):
        if queues.length[component]:
            _empty_queue(layer, gaps, batch.values, component, queues, scratch, sums, lacking)
    return bound


@kernel
def _empty_queue(
    layer: FirstLayer,
    gaps: Gaps | None,
    values: np.ndarray,
    component: int,
    queues: Queues,
    scratch: Scratch,
    sums: Sums,
    lacking: Lacking,
) -> None:
    """Lanes beyond the queue's length hold earlier rows, with a probability of zero."""
    _, subpaths, factors, size = layer.whitener.shape
    rows = queues.row[component, : queues.length[component]]
    u, probability = as_lanes(queues.projected)[component], as_lanes(queues.probability)[component]
    x, pooled, observed = as_lanes(scratch.means), as_lanes(scratch.pooled), filled(values.shape[1])
    u[factors] = filled(1)
    for a in range(size):
        pooled[a] = filled(0)
    has_gaps = gaps is not None and any_gap(gaps.first, rows)
    if gaps is not None and has_gaps:
        drop_gaps(gaps, layer.precision, layer.floor, component, rows)
        observed = as_lanes(gaps.observed)[0]

    for subpath in range(subpaths):
        r = scaled = probability[subpath]
        if layer.degrees < np.inf:  # times E[omega]
            scaled = r * (layer.degrees + observed) / (layer.degrees + as_lanes(queues.energy)[component, subpath])
        products, spread, weight = sums.products[component, subpath], sums.spread[component, subpath], lane_sum(r)
        sums.size[component, subpath] += weight
        if gaps is not None and has_gaps:
            covariance, second = as_lanes(scratch.covariance), as_lanes(scratch.second)
            whiten(as_lanes(gaps.gram), gaps.terms.below[subpath], u, as_lanes(gaps.root))
            factor_moments(as_lanes(gaps.root), x, covariance)
            for a in range(size):
                for b in range(a + 1):
                    spread[a, b] = spread[b, a] = spread[a, b] + lane_sum(r * covariance[a, b])
                    second[a, b] += scaled * x[a] * x[b] + r * covariance[a, b]
        else:
            multiply(layer.gain[component, subpath], None, 0, u, x)
            for a in range(factors):
                for b in range(factors):
                    spread[a, b] += weight * layer.covariance[component, subpath, a, b]
        for a in range(size):
            weighted = scaled * x[a]
            pooled[a] += weighted
            for b in range(a + 1):
                products[a, b] = products[b, a] = products[a, b] + lane_sum(weighted * x[b])

    if gaps is not None and has_gaps:
        _add_lacking(gaps, rows, component, queues.probability[component], scratch, lacking)
    _add_features(layer.floor, values, rows, scratch, sums.cross[component], sums.squares[component])
    for subpath in range(subpaths):
        probability[subpath] = filled(0)
    queues.length[component] = 0


@kernel
def _add_features(
    floor: np.ndarray, values: np.ndarray, rows: np.ndarray, scratch: Scratch, cross: np.ndarray, squares: np.ndarray
) -> None:
    """Add to one component's `T` and `Q`. Here a lane holds a feature, and the sums run over the queue."""
    strip, size = as_lanes(scratch.strip)[: len(rows)], len(scratch.pooled)
    for number in range(len(squares)):
        own_floor, own_squares = lanes_from(floor, number * WIDTH), filled(0)
        for slot in range(len(rows)):
            y = lanes_from(values[rows[slot]], number * WIDTH)
            strip[slot] = zero_if_nan(y)
            own_squares += scratch.pooled[size - 1, slot] * zero_if_nan(y * y + own_floor)
        as_lanes(squares)[number] += own_squares
        multiply(scratch.pooled, None, 0, strip, as_lanes(scratch.cross))
        for a in range(size):
            as_lanes(cross)[number, a] += as_lanes(scratch.cross)[a]


@kernel
def _add_lacking(
    gaps: Gaps, rows: np.ndarray, component: int, probability: np.ndarray, scratch: Scratch, lacking: Lacking
) -> None:
    """Add each row's part of `N` and `S` at every one of its gaps, and clear `scratch.second`."""
    size, own = len(scratch.second), scratch.own_second
    for lane in range(len(rows)):
        weight = 0.0
        for subpath in range(len(probability)):
            weight += probability[subpath, lane]
        for a in range(size):
            for b in range(a + 1):
                own[a * size + b] = own[b * size + a] = scratch.second[a, b, lane]
        for gap in range(gaps.first[rows[lane]], gaps.first[rows[lane] + 1]):
            place = lacking.place[gaps.feature[gap]]
            lacking.size[component, place] += weight
            for entry in range(len(own)):
                lacking.second[component, place, entry] += own[entry]
    for a in range(size):
        for b in range(a + 1):
            as_lanes(scratch.second)[a, b] = filled(0)
