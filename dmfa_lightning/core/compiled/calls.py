"""The seam: the compiled loops as functions of arrays, on as many threads as torch has."""

import itertools
import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import torch

from dmfa_lightning.core.compiled import scoring, solving, summing
from dmfa_lightning.core.compiled.gaps import Gaps, Terms
from dmfa_lightning.core.compiled.lanes import WIDTH
from dmfa_lightning.core.compiled.machine_code import run
from dmfa_lightning.core.compiled.scoring import FirstLayer
from dmfa_lightning.core.compiled.summing import Rows
from dmfa_lightning.core.compiled.threads import in_threads, shares

THREAD_WORK = 2**23  # multiplications: less does not pay for a thread


class Totals(NamedTuple):
    sums: summing.Sums  # with `cross` and `squares` by feature, and not in strips
    gapped: np.ndarray  # the features that have gaps  [place]
    lacking_size: np.ndarray  # [component, place]
    lacking_second: np.ndarray  # [component, place, factor + 1, factor + 1]
    bound: np.ndarray


def sum_rows(layer: FirstLayer, terms: Terms | None, rows: Rows) -> Totals:
    """The sums over rows, and their part of the ELBO. Rows with gaps need `terms`."""
    components, subpaths, _, size = layer.whitener.shape
    features, found = rows.values.shape[1], _find_gaps(terms, rows.values)
    strips, square = math.ceil(features / WIDTH), [size, size] if found else [0, 0]
    is_gapped = np.bincount(found[1] if found else [], minlength=features) > 0
    gapped, place = np.flatnonzero(is_gapped), is_gapped.cumsum() - 1

    def add_up(part: slice) -> tuple[Any, ...]:
        lengths, members = np.zeros(components, np.intp), np.zeros((components, WIDTH), np.intp)
        queues = summing.Queues(lengths, members, *_lanes([components, size], *[[components, subpaths]] * 2))
        by_lane = _lanes([components], [3], [size], [size], [WIDTH], [size], square, square)
        scratch = summing.Scratch._make([*by_lane, np.zeros(size**2)])
        by_path = np.zeros((components, subpaths)), *np.zeros((2, components, subpaths, size, size))
        sums = summing.Sums._make([*by_path, *_lanes([components, strips, size], [components, strips])])
        by_place = components, len(gapped)
        lacking = summing.Lacking(place, np.zeros(by_place), np.zeros((*by_place, size**2)))
        own = rows._replace(order=rows.order[part])
        bound = run(summing.add_rows, layer, _gaps(found), own, _panel(layer), queues, scratch, sums, lacking)
        return *sums, lacking.size, lacking.second.reshape(*by_place, size, size), bound

    parts = in_threads(add_up, _row_shares(layer, rows.values))
    *by_path, cross, squares, lacking_size, lacking_second, bound = (
        reduce(np.add, each) for each in zip(*parts, strict=True)
    )
    cross = cross.swapaxes(2, 3).reshape(components, -1, size)[:, :features]
    sums = summing.Sums._make([*by_path, cross, squares.reshape(components, -1)[:, :features]])
    return Totals(sums, gapped, lacking_size, lacking_second, np.array(bound))


def component_evidence(layer: FirstLayer, terms: Terms | None, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log evidence of each component, and its most probable subpath, as [component, row]."""
    components, found = len(layer.precision), _find_gaps(terms, values)

    def weigh(part: slice) -> list[np.ndarray]:
        order = np.arange(part.start, part.stop)
        results = _lanes(*[[components, math.ceil(len(order) / WIDTH)]] * 2)
        run(scoring.weigh_components, layer, _gaps(found), values, order, _panel(layer), *results)
        return [result.reshape(components, -1)[:, : len(order)] for result in results]

    evidence, subpath = zip(*in_threads(weigh, _row_shares(layer, values)), strict=True)
    return np.concatenate(evidence, axis=1), np.concatenate(subpath, axis=1, dtype=np.int64, casting="unsafe")


def solve(precision: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, ...]:
    """The means, covariances and their log determinants, of Gaussians given by their natural parameters."""
    size = shift.shape[-1]
    results = np.empty(shift.shape), np.empty(precision.shape), np.empty(shift.shape[:-1])
    shapes = (size, size), (size,), (size,), (size, size), (1,)
    arrays = [array.reshape(-1, *shape) for array, shape in zip((precision, shift, *results), shapes, strict=True)]

    def solve_part(part: slice) -> None:
        order = np.arange(part.start, part.stop)
        run(solving.solve, solving.Gaussians(*arrays), order, solving.Gaussians(*_lanes(*shapes)))

    in_threads(solve_part, _shares(len(arrays[0]), 10 * size**3))
    return results


def _find_gaps(terms: Terms | None, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, Terms] | None:
    """The part of `Gaps` that threads share."""
    if terms is None or not len(cells := np.flatnonzero(np.isnan(values))):
        return None
    rows, features = values.shape
    return cells.searchsorted(np.arange(rows + 1) * features), cells % features, terms


def _gaps(found: tuple[np.ndarray, np.ndarray, Terms] | None) -> Gaps | None:
    if found is None:
        return None
    size = found[2].gram.shape[1]
    return Gaps._make([*found, *_lanes([2], [1], [size], [math.ceil(size**2 / WIDTH)], [size, size], [size, size])])


def _panel(layer: FirstLayer) -> scoring.Panel:
    by_path, lines = layer.offset.shape, len(layer.projection)
    by_lane = _lanes([scoring.PIECE], [lines], by_path[:1], by_path, by_path)
    return scoring.Panel(np.arange(by_path[0]), np.arange(lines), *by_lane)


def _lanes(*shapes: Any) -> list[np.ndarray]:
    """Zeros [*shape, lane] for each shape. Torch starts them on a cache line, which NumPy does not."""
    edges = [0, *itertools.accumulate(map(math.prod, shapes))]
    memory = torch.empty(edges[-1], WIDTH, dtype=torch.float64, device="cpu").numpy()
    memory.fill(0)
    return [memory[edges[number] : edges[number + 1]].reshape(*shape, WIDTH) for number, shape in enumerate(shapes)]


def _row_shares(layer: FirstLayer, values: np.ndarray) -> list[slice]:
    return _shares(len(values), layer.projection.size + layer.whitener.size)


def _shares(items: int, work_for_each: int) -> list[slice]:
    return shares(items, most=min(items // WIDTH, items * work_for_each // THREAD_WORK))
