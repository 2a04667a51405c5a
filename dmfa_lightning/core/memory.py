"""Averaging the statistics of batches, where a held component may get only a few rows from each."""

import torch
from torch import Tensor

from dmfa_lightning.core.statistics import LayerStatistics
from dmfa_lightning.core.trees import map_tensors

REMEMBERED_ROWS = 50

Sums = tuple[LayerStatistics, ...]


def steadied(averaged: Sums, batch: Sums, size: float, batch_rows: Tensor | int, rows: int) -> Sums:
    """The batch's statistics, drawn towards the average for each first-layer component that has few rows in a batch.

    A step of `size` towards the result remembers some dozens of each component's rows, or else a whole pass. A cluster
    of 200 rows in a million has three in a batch, and one large step would otherwise fit it to those three alone.
    """
    expected = batch_rows * averaged[0].size / averaged[0].size.sum()
    shares = ((expected / REMEMBERED_ROWS).clamp(min=batch_rows / rows) / size).clamp(max=1)
    first = map_tensors(
        lambda old, new: torch.lerp(old, new, shares.view(-1, *[1] * (old.ndim - 1))), averaged[0], batch[0]
    )
    return first, *batch[1:]
