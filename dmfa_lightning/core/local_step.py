"""The structured local step: the optimal `q(path) q(factors | path)` of every row, exactly and with no iteration."""

from collections.abc import Iterator

import torch
from torch import Tensor

from dmfa_lightning.core import accumulate, compiled_rows
from dmfa_lightning.core.blocks import blocks
from dmfa_lightning.core.estimates import expectations
from dmfa_lightning.core.model import Posterior
from dmfa_lightning.core.pairs import Network, score
from dmfa_lightning.core.settings import Model
from dmfa_lightning.core.statistics import Batch, LayerStatistics, Statistics
from dmfa_lightning.core.trees import add_trees


def local_step(posterior: Posterior, model: Model, batch: Batch, floor: Tensor) -> Statistics:
    """The batch's statistics. A row's whole part of the ELBO is the `logsumexp` of its paths' log evidence."""
    network = Network.of([expectations(layer) for layer in posterior], floor, model.tail_degrees)
    first, moments, bound = add_trees(_sums_by_block(network, batch))
    deep = accumulate.deep_layers(network, moments, correlated=True)
    return Statistics((first, *deep), bound, batch.weights.sum())


def row_bound(posterior: Posterior, model: Model, batch: Batch, floor: Tensor) -> Tensor:
    """`local_step(...).bound` of rows in no groups, without the work for the statistics."""
    network = Network.of([expectations(layer) for layer in posterior], floor, model.tail_degrees)
    evidence = [accumulate.normalise(by_component)[1] for by_component, _ in component_evidence(network, batch)]
    return torch.cat(evidence) @ batch.weights


def component_evidence(network: Network, batch: Batch) -> Iterator[tuple[Tensor, Tensor]]:
    """Block by block, each component's log evidence and its most probable subpath, both as [component, row]."""
    if compiled_rows.suit(network, batch):
        yield from compiled_rows.component_evidence(network, batch)
        return
    for _, pairs in blocks(network, batch):
        log_evidence = pairs.by_component(score(pairs, network.tail_degrees).log_evidence)
        yield log_evidence.logsumexp(1), log_evidence.max(1).indices


def _sums_by_block(
    network: Network, batch: Batch
) -> Iterator[tuple[LayerStatistics, accumulate.FactorMoments, Tensor]]:
    if compiled_rows.suit(network, batch):
        yield compiled_rows.sum_rows(network, batch)
        return
    for rows, pairs in blocks(network, batch):
        weights, scores = batch.weights[rows], score(pairs, network.tail_degrees)
        log_evidence = pairs.by_component(scores.log_evidence)
        if batch.groups:
            log_evidence = batch.groups.restrict(log_evidence, rows)
        probability, evidence = accumulate.normalise(log_evidence)
        sums = accumulate.sum_pairs(network, pairs, scores, probability * weights)
        yield *accumulate.first_layer(sums, pairs.present), evidence @ weights
