"""Cutting a batch into blocks of pairs that fit the cache, and leaving out the pairs that do not matter.

Most rows belong to one or two first-layer components. On a CPU, a float32 pass over all pairs finds those, and only
they are worked out in float64. No float32 number reaches a result.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from dmfa_lightning.core.pairs import Components, Network, Pairs, dense_pairs, gapped_pairs, score, tiled_pairs
from dmfa_lightning.core.statistics import Batch
from dmfa_lightning.core.trees import map_tensors

NEGLIGIBLE = 23.0  # nats below the row's best path, so a probability under 1e-10
FLOAT32_ERROR = 1e-5  # allowance on an energy, relative to the terms that cancel in it: about 80 roundings
CPU_BLOCK = 2**20  # numbers in a block's largest tensor
GPU_BLOCK = 2**26
SCREENED_ROWS = 4096
FEWEST_SCREENED_PAIRS = 8192  # below this the screen costs more than it saves

# glibc returns large freed blocks to the system, and every step would then spend a third of its time on page faults.
# Freeing one block of nearly 32 MiB raises the size that it keeps, for good. This one is never touched, so it is free.
torch.empty(2**25 - 2**16, dtype=torch.uint8)


def blocks(network: Network, batch: Batch, *, screen: bool = True) -> Iterator[tuple[slice, Pairs]]:
    """Yield consecutive rows of the batch with their pairs. An empty batch gives one empty block."""
    start = 0
    for pairs in _all_pairs(network, batch, screen):
        yield slice(start, start + pairs.rows), pairs
        start += pairs.rows


def _all_pairs(network: Network, batch: Batch, screen: bool) -> Iterator[Pairs]:
    complete, gapped = batch.values[: batch.complete], batch.values[batch.complete :]
    components, features, _ = network.first.mean.shape
    # The screen's shapes depend on the data, which would make a GPU wait for the host.
    if (
        screen
        and complete.device.type == "cpu"
        and components > 3
        and len(complete) * components >= FEWEST_SCREENED_PAIRS
    ):
        rough = map_tensors(Tensor.float, network.components)
        for values in complete.split(max(256, min(SCREENED_ROWS, 4 * CPU_BLOCK // max(features, components)))):
            yield from _kept_pairs(network, values, _screen(network, rough, values))
    elif len(complete) or not len(gapped):
        yield from _dense_blocks(network, complete)

    if len(gapped):
        gram_by_input = network.first.gram_by_input()
        per_row = network.components.conditional.gain.numel() + network.components.projection.numel()
        for values in gapped.split(max(1, _block_size(gapped) // per_row)):
            yield gapped_pairs(network, gram_by_input, values)


def _block_size(values: Tensor) -> int:
    return CPU_BLOCK if values.device.type == "cpu" else GPU_BLOCK


def _dense_rows(network: Network, values: Tensor) -> int:
    per_row = max(network.components.conditional.gain.shape[:3].numel(), values.shape[1])
    return max(16, _block_size(values) // per_row)


def _dense_blocks(network: Network, values: Tensor) -> Iterator[Pairs]:
    for block in values.split(_dense_rows(network, values)):
        yield dense_pairs(network.components, block, network.floor)


def _screen(network: Network, rough: Components, values: Tensor) -> Tensor:
    """Mark, as [component, row], the pairs that may come within `NEGLIGIBLE` of their row's best."""
    floor, degrees = network.floor.float(), network.tail_degrees
    offset = rough.conditional.offset.amax(1, keepdim=True)
    marks = []
    for block in values.split(_dense_rows(network, values)):
        scores = score(dense_pairs(rough, block.float(), floor), degrees)
        best = scores.log_evidence.amax(1)
        error = (scores.magnitude[:, 0] + offset).mul_(FLOAT32_ERROR)
        if degrees is not None:  # the evidence is then logarithmic in the energy, and steepest at the lowest
            lowest = (scores.energy.amin(1) - error).clamp_min_(0)
            error = (error / (degrees + lowest)).log1p_().mul_((degrees + len(floor)) / 2)
        # Negated, so that a row which overflows float32 compares as NaN and keeps every pair.
        marks.append(~(best + error < (best - error).amax(0) - NEGLIGIBLE))
    return torch.cat(marks, dim=1)


def _kept_pairs(network: Network, values: Tensor, keep: Tensor) -> Iterator[Pairs]:
    kept = int(keep.count_nonzero())
    per_pair = max(network.components.conditional.gain.shape[1:3].numel(), values.shape[1])
    if kept > keep.numel() / 2:
        yield from _dense_blocks(network, values)
    elif kept * per_pair > 2 * CPU_BLOCK and len(values) > 64:
        for half, keep_half in zip(values.chunk(2), keep.chunk(2, dim=1), strict=True):
            yield from _kept_pairs(network, half, keep_half)
    else:
        # Longer tiles multiply faster, but each component leaves half a tile unused.
        yield tiled_pairs(network, values, keep, length=8 * min(16, 1 + kept // (32 * len(keep))))
