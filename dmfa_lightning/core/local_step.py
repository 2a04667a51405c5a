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
    network = averaged_network(posterior, model, floor)
    first, moments, bound = add_trees(_sums_by_block(network, batch))
    deep = accumulate.deep_layers(network, moments, correlated=True)
    return Statistics((first, *deep), bound, batch.weights.sum())


def row_bound(posterior: Posterior, model: Model, batch: Batch, floor: Tensor) -> Tensor:
    """`local_step(...).bound` of rows in no groups, without the work for the statistics."""
    return row_evidence(averaged_network(posterior, model, floor), batch) @ batch.weights


def averaged_network(posterior: Posterior, model: Model, floor: Tensor) -> Network:
    """With the parameters averaged over the posterior, as the ELBO has them."""
    return Network.of([expectations(layer) for layer in posterior], floor, model.tail_degrees)


def row_evidence(network: Network, batch: Batch) -> Tensor:
    """[row], in the batch's order: the `logsumexp` over all paths."""
    if compiled_rows.suit(network, batch):
        return compiled_rows.assign(network, batch, torch.arange(len(network.gram)).expand(2, -1))[2]
    return torch.cat([log_evidence.logsumexp((0, 1)) for log_evidence in path_evidence(network, batch)])


def path_evidence(network: Network, batch: Batch) -> Iterator[Tensor]:
    """Block by block and in torch, the log evidence [component, subpath, row]."""
    for _, pairs in blocks(network, batch):
        yield pairs.by_component(score(pairs, network.tail_degrees).log_evidence)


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
