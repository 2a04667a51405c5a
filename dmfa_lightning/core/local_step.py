"""The structured local step: the optimal `q(path) q(factors | path)` of every row, exactly and with no iteration."""

from collections.abc import Iterator

import torch
from torch import Tensor

from dmfa_lightning.core import accumulate
from dmfa_lightning.core.blocks import CPU_BLOCK, blocks, compiled_rows, stretches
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
    """`local_step(...).bound`, without the work for the statistics."""
    network = Network.of([expectations(layer) for layer in posterior], floor, model.tail_degrees)
    evidence = [accumulate.normalise(by_component)[1] for by_component, _ in component_evidence(network, batch)]
    return torch.cat(evidence) @ batch.weights


def component_evidence(network: Network, batch: Batch) -> Iterator[tuple[Tensor, Tensor]]:
    """Block by block, each component's log evidence and its most probable subpath, both as [component, row]."""
    if leading := compiled_rows(batch):
        from dmfa_lightning.core.compiled import calls

        for rows in stretches(0, leading, max(256, CPU_BLOCK // len(network.first.mean))):
            yield calls.component_evidence(network, batch.values[rows])
    for _, pairs in blocks(network, batch, start=leading):
        log_evidence = pairs.by_component(score(pairs, network.tail_degrees).log_evidence)
        yield log_evidence.logsumexp(1), log_evidence.max(1).indices


def _sums_by_block(
    network: Network, batch: Batch
) -> Iterator[tuple[LayerStatistics, accumulate.FactorMoments, Tensor]]:
    if leading := compiled_rows(batch):
        from dmfa_lightning.core.compiled import calls

        sums, bound = calls.sum_rows(network, batch.values[:leading], batch.weights[:leading])
        yield *accumulate.first_layer(sums, network.components.conditional), bound
    for rows, pairs in blocks(network, batch, start=leading):
        weights, scores = batch.weights[rows], score(pairs, network.tail_degrees)
        probability, evidence = accumulate.normalise(pairs.by_component(scores.log_evidence))
        sums = accumulate.sum_pairs(network, pairs, scores, probability * weights)
        yield *accumulate.first_layer(sums, pairs.components.conditional, pairs.present), evidence @ weights
