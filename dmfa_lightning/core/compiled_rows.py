"""The first layer's work in the compiled loops: its tensors go in as arrays, and come back as statistics.

Numba is imported inside the functions, so that small data and GPUs never wait for it.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dmfa_lightning.core import accumulate, blocks, compiled, tails
from dmfa_lightning.core.compiled import as_array
from dmfa_lightning.core.distributions import LOG_2PI
from dmfa_lightning.core.pairs import Network
from dmfa_lightning.core.statistics import Batch, LayerStatistics

# Less than both of these is quick in torch, and should not wait for the compiler.
FEWEST_ROWS = 256
LEAST_GAP_WORK = 2**19  # numbers that torch would gather for the rows with gaps


def suit(network: Network, batch: Batch) -> bool:
    gap_work = (len(batch.values) - batch.complete) * network.components.projection.numel()
    return (len(batch.values) >= FEWEST_ROWS or gap_work >= LEAST_GAP_WORK) and compiled.can_take(batch.values)


def sum_rows(network: Network, batch: Batch) -> tuple[LayerStatistics, accumulate.FactorMoments, Tensor]:
    """The first layer's statistics, the moments of its factors, and the rows' part of the ELBO."""
    from dmfa_lightning.core.compiled import calls

    order = np.arange(len(batch.values))
    groups, path_groups = (as_array(each.double()) for each in batch.groups or (torch.empty(0), torch.empty(0, 0)))
    if batch.groups:
        order = np.lexsort((groups, order >= batch.complete))
    rows = calls.Rows(as_array(batch.values), as_array(batch.weights), groups, path_groups, order)
    totals = calls.sum_rows(_first_layer(network), _gap_terms(network, batch), rows)
    first, moments = accumulate.first_layer(accumulate.Sums(*map(torch.from_numpy, totals.sums)))
    if batch.complete < len(batch.values):
        # The differences lose digits to a row that lies a million deviations out. Training masks such wild values.
        first, gapped = first.by_input(), torch.from_numpy(totals.gapped)
        first = first._replace(
            observed=first.observed.index_add(1, gapped, torch.from_numpy(totals.lacking_size), alpha=-1).clamp_min_(0),
            second=first.second.index_add(1, gapped, torch.from_numpy(totals.lacking_second), alpha=-1),
        )
    return first, moments, torch.from_numpy(totals.bound)


def component_evidence(network: Network, batch: Batch) -> Iterator[tuple[Tensor, Tensor]]:
    """Block by block, each component's log evidence and its most probable subpath, both as [component, row]."""
    from dmfa_lightning.core.compiled import calls

    layer, terms = _first_layer(network), _gap_terms(network, batch)
    for rows in blocks.stretches(0, len(batch.values), max(FEWEST_ROWS, blocks.CPU_BLOCK // len(layer.precision))):
        evidence, subpath = calls.component_evidence(layer, terms, as_array(batch.values[rows]))
        yield torch.from_numpy(evidence), torch.from_numpy(subpath)


def _first_layer(network: Network) -> Any:
    from dmfa_lightning.core.compiled.calls import FirstLayer

    projection, precision, observed, conditional = network.components
    log_peak = tails.log_evidence(conditional.log_scale, observed.new_zeros(()), observed[0, 0], network.tail_degrees)
    by_path = log_peak, conditional.offset, conditional.whitener, conditional.gain, conditional.covariance
    arrays = map(as_array, (projection.flatten(0, 1), precision[:, 0], network.floor, *by_path))
    return FirstLayer._make([*arrays, float(network.tail_degrees or math.inf)])


def _gap_terms(network: Network, batch: Batch) -> Any:
    from dmfa_lightning.core.compiled.calls import Terms

    if batch.complete == len(batch.values):
        return None
    first, below = network.first, network.below
    _, features, size = first.mean.shape
    log_scale = first.log_normaliser()[:, None] + below.log_scale + (size - 1) * LOG_2PI / 2
    observed = torch.arange(features, -1, -1, dtype=log_scale.dtype, device=log_scale.device)
    tail_scale = tails.log_evidence(0 * observed, 0 * observed, observed, network.tail_degrees)
    covariance = first.mean.new_empty(0) if first.covariance is None else first.covariance.flatten()
    by_input = first.mean, covariance, first.log_normaliser_by_input()
    return Terms(*map(as_array, (*by_input, network.gram, below.energy, log_scale, tail_scale)))
