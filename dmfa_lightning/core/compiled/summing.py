"""The first layer's sums over rows: `accumulate.sum_pairs`, for the pairs of a row and a component that matter.

Most rows belong to one or two components. So each component has a queue of the rows that belong to it, and adds them to
its sums whenever they fill the lanes.
"""

from typing import NamedTuple

import numpy as np

from dmfa_lightning.core.compiled.arithmetic import exp, kernel, log, multiply
from dmfa_lightning.core.compiled.lanes import WIDTH, as_lanes, at_least, filled, lane_sum, lanes_from
from dmfa_lightning.core.compiled.scoring import FirstLayer, Panel, score

NEGLIGIBLE = 1e-10  # a component's probability, below which a row is left out of its sums. The bound leaves out nothing


class Sums(NamedTuple):
    """As `accumulate.Sums`, with the features cut into strips of `WIDTH`."""

    size: np.ndarray  # [component, subpath]
    products: np.ndarray  # [component, subpath, factor + 1, factor + 1]
    cross: np.ndarray  # [component, strip, factor + 1, lane]
    squares: np.ndarray  # [component, strip, lane]


class Queues(NamedTuple):
    length: np.ndarray  # [component]
    row: np.ndarray  # [component, lane]
    projected: np.ndarray  # u, ending in one  [component, factor + 1, lane]
    probability: np.ndarray  # r, times the row's weight  [component, subpath, lane]
    energy: np.ndarray  # m, kept only for Student-t tails  [component, subpath, lane]


class Scratch(NamedTuple):
    odds: np.ndarray  # of each component, against the row's best path  [component, lane]
    by_row: np.ndarray  # the total odds, and the log evidence  [2, lane]
    means: np.ndarray  # E[x]  [subpath * (factor + 1), lane]
    pooled: np.ndarray  # sum r E[omega] E[x] over the subpaths  [factor + 1, lane]
    strip: np.ndarray  # some features of each row in the queue  [row, lane]
    cross: np.ndarray  # [factor + 1, lane]


def add_rows(
    layer: FirstLayer, rows: np.ndarray, weights: np.ndarray, panel: Panel, queues: Queues, scratch: Scratch, sums: Sums
) -> float:
    """Add the rows to `sums`, and return their part of the ELBO."""
    components, subpaths, factors, size = layer.whitener.shape
    total, log_evidence, bound = scratch.by_row[0], scratch.by_row[1], 0.0
    for start in range(0, len(rows), WIDTH):
        score(layer, rows, start, panel)
        _exponentiate(panel, scratch)
        lanes = min(WIDTH, len(rows) - start)
        for lane in range(lanes):
            bound += weights[start + lane] * log_evidence[lane]
        for component in range(components):
            for lane in range(lanes):
                if scratch.odds[component, lane] < NEGLIGIBLE * total[lane]:
                    continue
                slot, scale = queues.length[component], weights[start + lane] / total[lane]
                queues.length[component], queues.row[component, slot] = slot + 1, start + lane
                for a in range(factors):
                    queues.projected[component, a, slot] = panel.projected[component * size + a, lane]
                for subpath in range(subpaths):
                    queues.probability[component, subpath, slot] = scale * panel.log_evidence[component, subpath, lane]
                for subpath in range(subpaths if layer.degrees < np.inf else 0):
                    queues.energy[component, subpath, slot] = panel.energy[component, subpath, lane]
                if slot + 1 == WIDTH:
                    _empty_queue(layer, rows, component, queues, scratch, sums)
    for component in range(components):
        if queues.length[component]:
            _empty_queue(layer, rows, component, queues, scratch, sums)
    return bound


@kernel
def _exponentiate(panel: Panel, scratch: Scratch) -> None:
    """Turn each path's log evidence, in place, into its odds against the row's best path."""
    paths, odds, by_row = as_lanes(panel.log_evidence), as_lanes(scratch.odds), as_lanes(scratch.by_row)
    components, subpaths = paths.shape
    best, total = paths[0, 0], filled(0)
    for component in range(components):
        for subpath in range(subpaths):
            best = at_least(best, paths[component, subpath])
    for component in range(components):
        own = filled(0)
        for subpath in range(subpaths):
            paths[component, subpath] = exp(paths[component, subpath] - best)
            own += paths[component, subpath]
        odds[component] = own
        total += own
    by_row[0], by_row[1] = total, best + log(total)


@kernel
def _empty_queue(
    layer: FirstLayer, rows: np.ndarray, component: int, queues: Queues, scratch: Scratch, sums: Sums
) -> None:
    """Lanes beyond the queue's length hold earlier rows, with a probability of zero."""
    _, subpaths, factors, size = layer.whitener.shape
    u, probability = as_lanes(queues.projected)[component], as_lanes(queues.probability)[component]
    means, pooled = as_lanes(scratch.means), as_lanes(scratch.pooled)
    u[factors] = filled(1)
    multiply(layer.gain[component], 0, u, means)
    for a in range(size):
        pooled[a] = filled(0)
    for subpath in range(subpaths):
        scaled, x, products = probability[subpath], means[subpath * size :], sums.products[component, subpath]
        probability[subpath] = filled(0)
        sums.size[component, subpath] += lane_sum(scaled)
        if layer.degrees < np.inf:  # times E[omega]
            scaled *= (layer.degrees + rows.shape[1]) / (layer.degrees + as_lanes(queues.energy)[component, subpath])
        for a in range(size):
            weighted = scaled * x[a]
            pooled[a] += weighted
            for b in range(a + 1):
                products[a, b] = products[b, a] = products[a, b] + lane_sum(weighted * x[b])

    # From here on a lane holds a feature, and the sums run over the queue.
    strip, cross = as_lanes(scratch.strip), as_lanes(scratch.cross)
    total_cross, total_squares = as_lanes(sums.cross)[component], as_lanes(sums.squares)[component]
    for number in range(len(total_squares)):
        floor, squares = lanes_from(layer.floor, number * WIDTH), filled(0)
        for slot in range(WIDTH):
            y = strip[slot] = lanes_from(rows[queues.row[component, slot]], number * WIDTH)
            squares += scratch.pooled[factors, slot] * (y * y + floor)
        total_squares[number] += squares
        multiply(scratch.pooled, 0, strip, cross)
        for a in range(size):
            total_cross[number, a] += cross[a]
    queues.length[component] = 0
