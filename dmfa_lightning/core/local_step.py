"""The structured local step: the optimal `q(path) q(factors | path)` of every row, exactly and with no iteration."""

import torch
from torch import Tensor

from dmfa_lightning.core import accumulate
from dmfa_lightning.core.blocks import blocks
from dmfa_lightning.core.estimates import expectations
from dmfa_lightning.core.model import Model, Posterior
from dmfa_lightning.core.pairs import Network, score
from dmfa_lightning.core.statistics import Batch, Statistics
from dmfa_lightning.core.trees import map_tensors


def local_step(posterior: Posterior, model: Model, batch: Batch, floor: Tensor, *, screen: bool = True) -> Statistics:
    """The batch's statistics. A row's whole part of the ELBO is the `logsumexp` of its paths' log evidence."""
    network = Network.of([expectations(layer) for layer in posterior], floor, model.tail_degrees)
    sums = None
    for rows, pairs in blocks(network, batch, screen=screen):
        weights = batch.weights[rows]
        scores = score(pairs, model.tail_degrees)
        probability, evidence = accumulate.normalise(pairs, scores, len(network.first.mean))
        block = accumulate.first_layer(network, pairs, scores, probability * pairs.by_slot(weights, 0))
        block_sums = (*block, evidence @ weights)
        sums = block_sums if sums is None else map_tensors(torch.add, sums, block_sums)
    assert sums is not None
    first, moments, bound = sums
    deep = accumulate.deep_layers(network, moments, correlated=True)
    return Statistics((first, *deep), bound, batch.weights.sum())


def row_bound(posterior: Posterior, model: Model, batch: Batch, floor: Tensor) -> Tensor:
    """`local_step(...).bound`, without the work for the statistics."""
    network = Network.of([expectations(layer) for layer in posterior], floor, model.tail_degrees)
    evidence = [
        accumulate.normalise(pairs, score(pairs, model.tail_degrees), len(network.first.mean))[1]
        for _, pairs in blocks(network, batch)
    ]
    return torch.cat(evidence) @ batch.weights
