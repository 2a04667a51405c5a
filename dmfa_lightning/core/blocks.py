"""Cutting a batch into blocks of bounded memory."""

from collections.abc import Iterator

from dmfa_lightning.core.pairs import Network, Pairs, dense_pairs, gapped_pairs
from dmfa_lightning.core.statistics import Batch

CPU_BLOCK = 2**20  # numbers in a block's largest tensor
GPU_BLOCK = 2**26


def blocks(network: Network, batch: Batch) -> Iterator[tuple[slice, Pairs]]:
    """Consecutive rows of the batch, with their pairs. An empty batch gives one empty block."""
    values, (projection, _, _, conditional) = batch.values, network.components
    size = CPU_BLOCK if values.device.type == "cpu" else GPU_BLOCK
    if not len(values):
        yield slice(0), dense_pairs(network, values)
    per_row = max(conditional.gain.shape[:3].numel(), values.shape[1])
    for rows in stretches(0, batch.complete, max(16, size // per_row)):
        yield rows, dense_pairs(network, values[rows])
    if batch.complete < len(values):
        gram_by_input, per_row = network.first.gram_by_input(), conditional.gain.numel() + projection.numel()
        for rows in stretches(batch.complete, len(values), max(1, size // per_row)):
            yield rows, gapped_pairs(network, gram_by_input, values[rows])


def stretches(start: int, stop: int, length: int) -> list[slice]:
    return [slice(first, min(first + length, stop)) for first in range(start, stop, length)]
