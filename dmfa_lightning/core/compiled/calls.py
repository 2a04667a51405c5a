"""The seam: the compiled loops as functions of arrays, on as many threads as torch has."""

import itertools
import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import torch

from dmfa_lightning.core.compiled import predicting, scoring, solving, summing
from dmfa_lightning.core.compiled.gaps import Gaps, Terms
from dmfa_lightning.core.compiled.lanes import WIDTH
from dmfa_lightning.core.compiled.machine_code import run
from dmfa_lightning.core.compiled.paper_run import paper_steps as paper_steps
from dmfa_lightning.core.compiled.scoring import FirstLayer, Rows
from dmfa_lightning.core.compiled.screening import STAGE, STRETCH, Bounds, Sieve
from dmfa_lightning.core.compiled.threads import in_threads, shares

THREAD_WORK = 2**23  # multiplications: less does not pay for a thread
TURNS = 8  # stretches of rows for each thread, since costly rows lie together

Found = tuple[np.ndarray, np.ndarray]  # `Gaps.first` and `Gaps.feature`, which threads share


class Task(NamedTuple):
    """Rows, and the model that they meet."""

    layer: FirstLayer
    terms: Terms | None  # which rows with gaps need
    bounds: Bounds | None  # without them, every component is scored
    rows: Rows


class Totals(NamedTuple):
    sums: summing.Sums  # with `cross` and `squares` by feature, and not in strips
    gapped: np.ndarray  # the features that have gaps  [place]
    lacking_size: np.ndarray  # [component, place]
    lacking_second: np.ndarray  # [component, place, factor + 1, factor + 1]
    bound: np.ndarray


def sum_rows(task: Task) -> Totals:
    """The sums over rows, and their part of the ELBO."""
    components, subpaths, _, size = task.layer.whitener.shape
    features, found = len(task.layer.floor), _find_gaps(task)
    strips, square = math.ceil(features / WIDTH), [size, size] if found else [0, 0]
    is_gapped = np.bincount(found[1] if found else [], minlength=features) > 0
    gapped, place = np.flatnonzero(is_gapped), is_gapped.cumsum() - 1

    def add_up(*scorer: Any) -> tuple[Any, ...]:
        lengths, members = np.zeros(components, np.intp), np.zeros((components, WIDTH), np.intp)
        queues = summing.Queues(lengths, members, *_lanes([components, size], *[[components, subpaths]] * 2))
        by_lane = _lanes([size], [size], [WIDTH], [size], square, square)
        scratch = summing.Scratch._make([*by_lane, np.zeros(size**2)])
        by_path = np.zeros((components, subpaths)), *np.zeros((2, components, subpaths, size, size))
        sums = summing.Sums._make([*by_path, *_lanes([components, strips, size], [components, strips])])
        by_place = components, len(gapped)
        lacking = summing.Lacking(place, np.zeros(by_place), np.zeros((*by_place, size**2)))
        bound = run(summing.add_rows, *scorer, queues, scratch, sums, lacking)
        return *sums, lacking.size, lacking.second.reshape(*by_place, size, size), bound

    parts = _share_out(add_up, task, found)
    *by_path, cross, squares, lacking_size, lacking_second, bound = (
        reduce(np.add, each) for each in zip(*parts, strict=True)
    )
    cross = cross.swapaxes(2, 3).reshape(components, -1, size)[:, :features]
    sums = summing.Sums._make([*by_path, cross, squares.reshape(components, -1)[:, :features]])
    return Totals(sums, gapped, lacking_size, lacking_second, np.array(bound))


def assign(task: Task, clusters: np.ndarray, point: tuple[FirstLayer, Terms | None] | None) -> predicting.Assignment:
    """`clusters` is [deciding or reported, component]. With a `point`, the task's own layer gives the bound alone."""
    rows, found, (layer, terms) = len(task.rows.values), _find_gaps(task), point or task[:2]
    result = predicting.Assignment(np.empty(rows, np.intp), *map(np.empty, (rows, rows, rows if point else 0)))

    def assign_part(*scorer: Any) -> None:
        own = predicting.Clusters(clusters[0], clusters[1], *_lanes([clusters[0].max() + 1]))
        run(predicting.assign_rows, *scorer, layer, _gaps(found, terms), own, result)

    _share_out(assign_part, task, found)
    return result


def component_evidence(task: Task) -> np.ndarray:
    """The log evidence [row, component], of a task without bounds."""
    evidence = np.empty((len(task.rows.values), len(task.layer.precision)))
    _share_out(lambda *scorer: run(predicting.weigh_components, *scorer, evidence), task, _find_gaps(task))
    return evidence


def read_out(task: Task, matrices: np.ndarray) -> np.ndarray:
    """`E[matrices[component] x | y]`, from [component, output, factor + 1] to [row, output]."""
    _, outputs, size = matrices.shape
    result = np.empty((len(task.rows.values), outputs))

    def read_part(*scorer: Any) -> None:
        readout = predicting.Readout(matrices, *_lanes([size], [size], [size, size], [outputs], [outputs]))
        run(predicting.read_out, *scorer, readout, result)

    _share_out(read_part, task, _find_gaps(task))
    return result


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


def inverse_cholesky(matrices: np.ndarray) -> np.ndarray:
    """Of [matrix, size, size]."""
    roots = np.empty(matrices.shape)
    run(solving.invert_roots, matrices, np.arange(len(matrices)), *_lanes(matrices.shape[1:]), roots)
    return roots


def _share_out(work: Callable[..., Any], task: Task, found: Found | None) -> list[Any]:
    """Call `work` in each thread, with the arguments that every loop over rows starts with."""
    layer, terms, bounds, rows = task

    def work_on(order: np.ndarray) -> Any:
        return work(layer, _gaps(found, terms), _sieve(bounds), rows._replace(order=order), _panel(layer, bounds))

    threads = len(_shares(len(rows.order), layer.projection.size + layer.whitener.size))
    stretches = np.array_split(rows.order, threads * TURNS)
    return in_threads(work_on, [np.concatenate(stretches[thread::threads]) for thread in range(threads)])


def _find_gaps(task: Task) -> Found | None:
    if task.terms is None or not len(cells := np.flatnonzero(np.isnan(task.rows.values))):
        return None
    rows, features = task.rows.values.shape
    return cells.searchsorted(np.arange(rows + 1) * features), cells % features


def _gaps(found: Found | None, terms: Terms | None) -> Gaps | None:
    if found is None or terms is None:
        return None
    size = terms.gram.shape[1]
    scratch = _lanes([2], [1], [size], [math.ceil(size**2 / WIDTH)], [size, size], [size, size])
    return Gaps._make([*found, terms, *scratch])


def _sieve(bounds: Bounds | None) -> Sieve | None:
    if bounds is None:
        return None
    directions = bounds.sketches.shape[1]
    is_listed, left = np.zeros(len(bounds.least), bool), np.zeros((directions // STAGE + 1, STRETCH), np.uintp)
    return Sieve(bounds, is_listed, left, *_lanes([STRETCH], [directions], [3]))


def _panel(layer: FirstLayer, bounds: Bounds | None) -> scoring.Panel:
    """With bounds, rows meet the components in several rounds, and so are kept whole."""
    by_path, lines = layer.offset.shape, len(layer.projection)
    allowed, kept = (bounds.rank.argsort(), len(layer.floor)) if bounds else (np.arange(by_path[0]), scoring.PIECE)
    by_lane = _lanes([kept], [kept], [lines], by_path[:1], by_path, by_path, by_path[:1], [3])
    return scoring.Panel(allowed, np.arange(by_path[0]), np.arange(lines), *by_lane)


def _lanes(*shapes: Any) -> list[np.ndarray]:
    """Zeros [*shape, lane] for each shape. Torch starts them on a cache line, which NumPy does not."""
    edges = [0, *itertools.accumulate(map(math.prod, shapes))]
    memory = torch.empty(edges[-1], WIDTH, dtype=torch.float64, device="cpu").numpy()
    memory.fill(0)
    return [memory[edges[number] : edges[number + 1]].reshape(*shape, WIDTH) for number, shape in enumerate(shapes)]


def _shares(items: int, work_for_each: int) -> list[slice]:
    return shares(items, most=min(items // WIDTH, items * work_for_each // THREAD_WORK))
