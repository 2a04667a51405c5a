"""From the probabilities of the paths to the statistics of every layer."""

from typing import NamedTuple

import torch
from torch import Tensor

from dmfa_lightning.core import tails
from dmfa_lightning.core.distributions import diagonal
from dmfa_lightning.core.pairs import Network, Pairs, Scores, factor_means
from dmfa_lightning.core.statistics import LayerStatistics


class FactorMoments(NamedTuple):
    """Sums over rows of a layer's `x = [z; 1]`, for each subpath below it: all that deeper layers need of the data."""

    size: Tensor  # sum r  [subpath]
    means: Tensor  # sum r E[omega] E[x] E[x]'  [subpath, factor + 1, factor + 1]
    spread: Tensor  # sum r Cov[x]; `omega` cancels, since it divides the covariance


def first_layer(
    network: Network, pairs: Pairs, scores: Scores, probability: Tensor
) -> tuple[LayerStatistics, FactorMoments]:
    """Sum one block. `probability` [group, subpath, slot] includes the rows' weights."""
    components = len(network.first.mean)
    scaled = probability
    if network.tail_degrees is not None:
        scaled = probability * tails.row_weight(scores.energy, pairs.components.observed, network.tail_degrees).mean

    means = factor_means(pairs, scores)
    weighted = means * scaled[:, :, None]
    size = probability.sum(-1)
    products = weighted @ means.mT
    spread = size[..., None, None] * pairs.components.conditional.covariance
    pooled = weighted.sum(1)

    def total(by_group: Tensor) -> Tensor:
        return by_group.new_zeros(components, *by_group.shape[1:]).index_add_(0, pairs.component, by_group)

    def total_by_input(by_group: Tensor) -> Tensor:
        if pairs.present is None:
            return total(by_group)[:, None]
        by_row = by_group.reshape(components, pairs.rows, -1)
        return (pairs.present.T @ by_row).reshape(components, -1, *by_group.shape[1:])

    statistics = LayerStatistics(
        size=total(size.sum(1)),
        observed=total_by_input(size.sum(1)),
        second=total_by_input((products + spread).sum(1)),
        cross=total(pooled @ pairs.values).mT,
        squares=total(pooled[:, -1:] @ pairs.squares)[:, 0],
    )
    return statistics, FactorMoments(size.sum(0), products.sum(0), spread.sum(0))


def deep_layers(network: Network, above: FactorMoments, *, correlated: bool) -> list[LayerStatistics]:
    """A layer's factors are affine in its input, so their sums follow from the input's with no work for each row.

    Unless they are `correlated` with the input, as in the exact conditional, they follow its mean alone.
    """
    layers = []
    for gain, covariance in network.deep_layers:
        size, means, spread = (moment.unflatten(0, gain.shape[:2]) for moment in above)
        cross = gain @ (means + spread if correlated else means)
        own_means, own_spread = cross @ gain.mT, size[..., None, None] * covariance
        layers.append(
            LayerStatistics(
                size=size.sum(1),
                observed=size.sum(1, keepdim=True),
                second=(own_means + own_spread).sum(1, keepdim=True),
                cross=cross[..., :-1].sum(1).mT,
                squares=diagonal(means + spread)[..., :-1].sum(1),
            )
        )
        above = FactorMoments(size.sum(0), own_means.sum(0), own_spread.sum(0))
    return layers


def normalise(pairs: Pairs, scores: Scores, components: int) -> tuple[Tensor, Tensor]:
    """The probability of each path [group, subpath, slot], and each row's log evidence [row]."""
    best = pairs.by_component(scores.log_evidence.amax(1), components, -torch.inf).amax(0)
    # An exponential that underflows is slow, and leaves subnormal numbers that slow every product after it.
    odds = (scores.log_evidence - pairs.by_slot(best, torch.inf)).clamp_min_(-200).exp_()
    total = pairs.by_component(odds.sum(1), components, 0).sum(0)
    return odds / pairs.by_slot(total, torch.inf), best + total.log()


def most_probable(pairs: Pairs, by_component: Tensor, by_path: Tensor) -> tuple[Tensor, Tensor]:
    """Each row's best component under `by_component` [component, row], and its best subpath there under `by_path`."""
    component = by_component.max(0).indices
    subpath = pairs.by_component(by_path.max(1).indices, len(by_component), 0)
    return component, subpath.gather(0, component[None])[0]
