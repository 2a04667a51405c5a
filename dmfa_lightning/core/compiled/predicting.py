"""What a density says of each row: the loops behind `density.Density`. Each writes at the rows' own places."""

from typing import NamedTuple

import numpy as np

from dmfa_lightning.core.compiled.arithmetic import NEGLIGIBLE, exp, kernel, log, multiply, out_of_lanes
from dmfa_lightning.core.compiled.gaps import Gaps, any_gap, drop_gaps, factor_moments, whiten
from dmfa_lightning.core.compiled.lanes import WIDTH, all_less, as_lanes, at_least, filled
from dmfa_lightning.core.compiled.machine_code import allocates_nothing
from dmfa_lightning.core.compiled.scoring import FirstLayer, Panel, Rows, exponentiate, score, weigh_paths
from dmfa_lightning.core.compiled.screening import Sieve


class Clusters(NamedTuple):
    deciding: np.ndarray  # [component]
    reported: np.ndarray  # [component]
    odds: np.ndarray  # scratch, of each deciding cluster  [cluster, lane]


class Assignment(NamedTuple):
    path: np.ndarray  # a component and its subpath, as one number  [row]
    probability: np.ndarray  # of the reported cluster  [row]
    log_density: np.ndarray  # [row]
    bound: np.ndarray  # [row], or empty if it is not wanted


class Readout(NamedTuple):
    matrices: np.ndarray  # [component, output, factor + 1]
    # The rest is scratch.
    means: np.ndarray  # E[x] on one path  [factor + 1, lane]
    pooled: np.ndarray  # sum r E[x] over the subpaths  [factor + 1, lane]
    covariance: np.ndarray  # [factor + 1, factor + 1, lane]
    part: np.ndarray  # of one component  [output, lane]
    total: np.ndarray  # [output, lane]


@allocates_nothing
def assign_rows(
    layer: FirstLayer,
    gaps: Gaps | None,
    sieve: Sieve | None,
    batch: Rows,
    panel: Panel,
    point: FirstLayer,
    point_gaps: Gaps | None,
    clusters: Clusters,
    result: Assignment,
) -> None:
    """Where the ELBO's bound is wanted, `layer` gives it, and `point` gives the rest from the same projection."""
    for start in range(0, len(batch.order), WIDTH):
        rows = batch.order[start : start + WIDTH]
        count = score(layer, gaps, sieve, batch, rows, panel)
        exponentiate(panel, count)
        if len(result.bound):
            for lane in range(len(rows)):
                result.bound[rows[lane]] = panel.by_row[1, lane]
            weigh_paths(point, point_gaps, rows, panel, range(count))
            exponentiate(panel, count)
        _decide(panel, count, clusters, rows, result)


@kernel
def _decide(panel: Panel, count: int, clusters: Clusters, rows: np.ndarray, result: Assignment) -> None:
    """The most probable cluster, its most probable component, and that one's subpath. Ties go to the lowest number."""
    listed, odds, paths, deciding, reported = panel.listed, panel.odds, panel.log_evidence, *clusters[:2]
    for place in range(count):
        as_lanes(clusters.odds)[deciding[listed[place]]] = filled(0)
    for place in range(count):
        as_lanes(clusters.odds)[deciding[listed[place]]] += as_lanes(odds)[place]
    for lane in range(len(rows)):
        chosen, best, own, subpath = 0, (0.0, 0, 0.0, 0), 0.0, 0
        for place in range(count):
            cluster = deciding[listed[place]]
            merit = clusters.odds[cluster, lane], -cluster, odds[place, lane], -listed[place]
            if merit[0] >= best[0] and merit > best:
                chosen, best = place, merit
        for place in range(count):
            own += odds[place, lane] * (reported[listed[place]] == reported[listed[chosen]])
        for other in range(paths.shape[1]):
            if paths[chosen, other, lane] > paths[chosen, subpath, lane]:
                subpath = other
        result.path[rows[lane]] = listed[chosen] * paths.shape[1] + subpath
        result.probability[rows[lane]] = own / panel.by_row[0, lane]
        result.log_density[rows[lane]] = panel.by_row[1, lane]


@allocates_nothing
def weigh_components(
    layer: FirstLayer, gaps: Gaps | None, sieve: None, batch: Rows, panel: Panel, evidence: np.ndarray
) -> None:
    """Write every component's log evidence, however small, as [row, component]."""
    log_evidence = as_lanes(panel.log_evidence)
    for start in range(0, len(batch.order), WIDTH):
        rows = batch.order[start : start + WIDTH]
        for component in range(score(layer, gaps, sieve, batch, rows, panel)):
            best, odds = log_evidence[component, 0], filled(0)
            for subpath in range(1, log_evidence.shape[1]):
                best = at_least(best, log_evidence[component, subpath])
            for subpath in range(log_evidence.shape[1]):
                odds += exp(log_evidence[component, subpath] - best)
            as_lanes(panel.odds)[component] = best + log(odds)
        out_of_lanes(panel.odds, evidence, rows)


@allocates_nothing
def read_out(
    layer: FirstLayer,
    gaps: Gaps | None,
    sieve: Sieve | None,
    batch: Rows,
    panel: Panel,
    readout: Readout,
    result: np.ndarray,
) -> None:
    """Write `E[matrices[component] x | y]`, as [row, output]."""
    _, subpaths, factors, size = layer.whitener.shape
    x, pooled, total = as_lanes(readout.means), as_lanes(readout.pooled), as_lanes(readout.total)
    for start in range(0, len(batch.order), WIDTH):
        rows = batch.order[start : start + WIDTH]
        count = score(layer, gaps, sieve, batch, rows, panel)
        exponentiate(panel, count)
        scale, has_gaps = 1 / as_lanes(panel.by_row)[0], gaps is not None and any_gap(gaps.first, rows)
        for output in range(len(total)):
            total[output] = filled(0)
        for place in range(count):
            if all_less(scale * as_lanes(panel.odds)[place], NEGLIGIBLE / count):
                continue
            component, u = panel.listed[place], as_lanes(panel.projected)[place * size : (place + 1) * size]
            u[factors] = filled(1)
            for a in range(size):
                pooled[a] = filled(0)
            if gaps is not None and has_gaps:
                drop_gaps(gaps, layer.precision, layer.floor, component, rows)
            for subpath in range(subpaths):
                if gaps is not None and has_gaps:
                    whiten(as_lanes(gaps.gram), gaps.terms.below[subpath], u, as_lanes(gaps.root))
                    factor_moments(as_lanes(gaps.root), x, as_lanes(readout.covariance))
                else:
                    multiply(layer.gain[component, subpath], None, 0, u, x)
                for a in range(size):
                    pooled[a] += scale * as_lanes(panel.log_evidence)[place, subpath] * x[a]
            multiply(readout.matrices[component], None, 0, pooled, as_lanes(readout.part))
            for output in range(len(total)):
                total[output] += as_lanes(readout.part)[output]
        out_of_lanes(readout.total, result, rows)
