"""From tensors to the compiled loops and back, on as many threads as torch has."""

import itertools
import math
from functools import reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dmfa_lightning.core import accumulate, tails
from dmfa_lightning.core.compiled import scoring, solving, summing
from dmfa_lightning.core.compiled.lanes import WIDTH
from dmfa_lightning.core.compiled.machine_code import run
from dmfa_lightning.core.compiled.threads import in_threads, shares
from dmfa_lightning.core.pairs import Network

THREAD_WORK = 2**23  # multiplications: less does not pay for a thread


def sum_rows(network: Network, values: Tensor, weights: Tensor) -> tuple[accumulate.Sums, Tensor]:
    """The sums over complete rows, and their part of the ELBO."""
    layer, rows, row_weights = _first_layer(network), _array(values), _array(weights)
    components, subpaths, _, size = layer.whitener.shape
    features = rows.shape[1]
    strips = math.ceil(features / WIDTH)

    def add_up(part: slice) -> tuple[Any, ...]:
        lengths, members = np.zeros(components, np.intp), np.zeros((components, WIDTH), np.intp)
        queues = summing.Queues(lengths, members, *_lanes([components, size], *[[components, subpaths]] * 2))
        scratch = summing.Scratch(*_lanes([components], [2], [subpaths * size], [size], [WIDTH], [size]))
        by_path = np.zeros((components, subpaths)), np.zeros((components, subpaths, size, size))
        sums = summing.Sums(*by_path, *_lanes([components, strips, size], [components, strips]))
        bound = run(summing.add_rows, layer, rows[part], row_weights[part], _panel(layer), queues, scratch, sums)
        return *sums, np.array(bound)

    parts = in_threads(add_up, _row_shares(layer, rows))
    totals = (torch.as_tensor(reduce(np.add, each)) for each in zip(*parts, strict=True))
    sizes, products, cross, squares, bound = totals
    cross = cross.mT.flatten(1, 2)[:, :features]
    return accumulate.Sums(sizes, products, cross, squares.flatten(1)[:, :features]), bound


def component_evidence(network: Network, values: Tensor) -> tuple[Tensor, Tensor]:
    """The log evidence of each component for complete rows, and its most probable subpath, as [component, row]."""
    layer, rows = _first_layer(network), _array(values)

    def weigh(part: slice) -> list[Tensor]:
        results = _lanes(*[[len(layer.precision), math.ceil(len(rows[part]) / WIDTH)]] * 2)
        run(scoring.weigh_components, layer, rows[part], _panel(layer), *results)
        return [torch.from_numpy(result).flatten(1)[:, : len(rows[part])] for result in results]

    parts = in_threads(weigh, _row_shares(layer, rows))
    evidence, subpath = (torch.cat(each, dim=1) for each in zip(*parts, strict=True))
    return evidence, subpath.long()


def solve(precision: Tensor, shift: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The means, covariances and their log determinants, of Gaussians given by their natural parameters."""
    size = shift.shape[-1]
    results = shift.new_empty(shift.shape), precision.new_empty(precision.shape), shift.new_empty(shift.shape[:-1])
    shapes = (size, size), (size,), (size,), (size, size), (1,)
    tensors = precision, shift, *results
    arrays = [_array(tensor).reshape(-1, *shape) for tensor, shape in zip(tensors, shapes, strict=True)]

    def solve_part(part: slice) -> None:
        own = solving.Gaussians(*(array[part] for array in arrays))
        run(solving.solve, own, solving.Gaussians(*_lanes(*shapes)))

    in_threads(solve_part, _shares(len(arrays[0]), 10 * size**3))
    return results


def _first_layer(network: Network) -> scoring.FirstLayer:
    projection, precision, observed, conditional = network.components
    log_peak = tails.log_evidence(conditional.log_scale, observed.new_zeros(()), observed[0, 0], network.tail_degrees)
    by_path = log_peak, conditional.offset, conditional.whitener, conditional.gain.flatten(1, 2)
    arrays = map(_array, (projection.flatten(0, 1), precision[:, 0], network.floor, *by_path))
    return scoring.FirstLayer(*arrays, degrees=float(network.tail_degrees or math.inf))  # type: ignore[misc, arg-type]


def _panel(layer: scoring.FirstLayer) -> scoring.Panel:
    by_path = layer.offset.shape
    return scoring.Panel(*_lanes([scoring.PIECE], [len(layer.projection)], by_path[:1], by_path, by_path))


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.contiguous().numpy()


def _lanes(*shapes: Any) -> list[np.ndarray]:
    """Zeros [*shape, lane] for each shape. Torch starts them on a cache line, which NumPy does not."""
    edges = [0, *itertools.accumulate(map(math.prod, shapes))]
    memory = torch.empty(edges[-1], WIDTH, dtype=torch.float64, device="cpu").numpy()
    memory.fill(0)
    return [memory[edges[number] : edges[number + 1]].reshape(*shape, WIDTH) for number, shape in enumerate(shapes)]


def _row_shares(layer: scoring.FirstLayer, rows: np.ndarray) -> list[slice]:
    return _shares(len(rows), layer.projection.size + layer.whitener.size)


def _shares(items: int, work_for_each: int) -> list[slice]:
    return shares(items, most=min(items // WIDTH, items * work_for_each // THREAD_WORK))
