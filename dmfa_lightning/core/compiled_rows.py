"""The first layer's work in the compiled loops: its tensors go in as arrays, and come back as statistics.

Numba is imported inside the functions, so that small data and GPUs never wait for it.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dmfa_lightning.core import accumulate, compiled, tails
from dmfa_lightning.core.compiled import as_array
from dmfa_lightning.core.distributions import LOG_2PI
from dmfa_lightning.core.pairs import Network
from dmfa_lightning.core.screen import Screen, places_on_curve
from dmfa_lightning.core.statistics import Batch, LayerStatistics

# Less than both of these is quick in torch, and should not wait for the compiler.
FEWEST_ROWS = 256
LEAST_GAP_WORK = 2**19  # numbers that torch would gather for the rows with gaps

# Below either of these, making a screen costs more than it saves.
FEWEST_SCREENED_COMPONENTS, FEWEST_SCREENED_ROWS = 64, 512
MOST_DIRECTIONS = 32


def suit(network: Network, batch: Batch) -> bool:
    gap_work = (len(batch.values) - batch.complete) * network.components.projection.numel()
    return (len(batch.values) >= FEWEST_ROWS or gap_work >= LEAST_GAP_WORK) and compiled.can_take(batch.values)


def sum_rows(network: Network, batch: Batch) -> tuple[LayerStatistics, accumulate.FactorMoments, Tensor]:
    """The first layer's statistics, the moments of its factors, and the rows' part of the ELBO."""
    from dmfa_lightning.core.compiled import calls

    totals = calls.sum_rows(_task(network, batch, screened=network))
    first, moments = accumulate.first_layer(accumulate.Sums(*map(torch.from_numpy, totals.sums)))
    if batch.complete < len(batch.values):
        # The differences lose digits to a row that lies a million deviations out. Training masks such wild values.
        first, gapped = first.by_input(), torch.from_numpy(totals.gapped)
        first = first._replace(
            observed=first.observed.index_add(1, gapped, torch.from_numpy(totals.lacking_size), alpha=-1).clamp_min_(0),
            second=first.second.index_add(1, gapped, torch.from_numpy(totals.lacking_second), alpha=-1),
        )
    return first, moments, torch.from_numpy(totals.bound)


def assign(network: Network, batch: Batch, clusters: Tensor, averaged: Network | None = None) -> tuple[Tensor, ...]:
    """Each row's path as one number, its cluster's probability, its log evidence, and that under `averaged`.

    `clusters` is [deciding or reported, component]. `averaged` is the same posterior with its expectations. It has the
    same projection, and by Jensen's inequality no more evidence on any path, so one screen serves both.
    """
    from dmfa_lightning.core.compiled import calls

    task = _task(averaged or network, batch._replace(groups=None), screened=network)
    point = averaged and (_first_layer(network), _gap_terms(network, batch))
    return tuple(map(torch.from_numpy, calls.assign(task, as_array(clusters), point)))


def component_evidence(network: Network, batch: Batch) -> Tensor:
    """[row, component]."""
    from dmfa_lightning.core.compiled import calls

    return torch.from_numpy(calls.component_evidence(_task(network, batch._replace(groups=None), screened=None)))


def read_out(network: Network, batch: Batch, matrices: Tensor) -> Tensor:
    """`E[matrices[component] x | y]`, from [component, output, factor + 1] to [row, output]."""
    from dmfa_lightning.core.compiled import calls

    task = _task(network, batch._replace(groups=None), screened=network)
    return torch.from_numpy(calls.read_out(task, as_array(matrices)))


def _task(network: Network, batch: Batch, screened: Network | None) -> Any:
    """The rows are put in an order where neighbours need the same components."""
    from dmfa_lightning.core.compiled import calls

    order, bounds = np.arange(len(batch.values)), screened and _bounds(screened, batch)
    groups, path_groups = (as_array(each.double()) for each in batch.groups or (torch.empty(0), torch.empty(0, 0)))
    if keys := ([places_on_curve(bounds.sketches)] if bounds else []) + ([groups] if batch.groups else []):
        order = np.lexsort((*keys, order >= batch.complete))
    rows = calls.Rows(as_array(batch.values), as_array(batch.weights), groups, path_groups, order)
    return calls.Task(_first_layer(network), _gap_terms(network, batch), bounds, rows)


def _bounds(network: Network, batch: Batch) -> Any:
    """The screen in the form that the loops take, if it is worth making."""
    from dmfa_lightning.core.compiled import calls

    (components, features, size), stage = network.first.mean.shape, calls.STAGE
    choices = components // (len(batch.groups.of_paths.unique()) if batch.groups else 1)
    # At worst the bound is worked out in full and rules out nothing, which should add no more than a quarter.
    directions = min(math.isqrt(features * (size + 1) // 2), features, MOST_DIRECTIONS) // stage * stage
    if choices < FEWEST_SCREENED_COMPONENTS or batch.complete < FEWEST_SCREENED_ROWS or directions < 2 * stage:
        return None

    screen, log_peak = Screen.of(network, directions), _log_peak(network).logsumexp(1)
    top, degrees = float(log_peak.max()), network.tail_degrees
    if degrees is None:
        power, whitener, least = math.inf, screen.whitener, screen.least - 2 * log_peak
    else:
        power = (degrees + features) / 2
        scale = ((top - log_peak) / power).exp() / degrees
        whitener, least = screen.whitener * scale.sqrt()[:, None, None], scale * (degrees + screen.least)
    order = least.argsort()
    ends = range(stage, directions + 1, stage)
    by_stage = torch.cat([whitener[order, end - stage : end, : 1 + end].mT.flatten() for end in ends])
    sketches = (screen.directions.T @ batch.values.T).T  # a third sooner than the product in the usual order
    return calls.Bounds._make([*map(as_array, (sketches, order.argsort(), by_stage, least)), top, power])


def _log_peak(network: Network) -> Tensor:
    """The log evidence at an energy of zero, as [component, subpath]."""
    _, _, observed, conditional = network.components
    return tails.log_evidence(conditional.log_scale, observed.new_zeros(()), observed[0, 0], network.tail_degrees)


def _first_layer(network: Network) -> Any:
    from dmfa_lightning.core.compiled.calls import FirstLayer

    projection, precision, _, conditional = network.components
    by_input = projection.flatten(0, 1), precision[:, 0], network.floor, precision[:, 0] @ network.floor
    by_path = _log_peak(network), conditional.offset, conditional.whitener, conditional.gain, conditional.covariance
    arrays = map(as_array, (*by_input, *by_path))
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
