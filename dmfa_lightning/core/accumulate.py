"""From the probabilities of the paths to the statistics of every layer."""

from typing import NamedTuple

from torch import Tensor

from dmfa_lightning.core import tails
from dmfa_lightning.core.distributions import diagonal
from dmfa_lightning.core.pairs import Network, Pairs, Scores, factor_means
from dmfa_lightning.core.statistics import LayerStatistics

# An exponential that underflows is slow, and leaves subnormal numbers that slow every product after it.
LEAST_LOG_ODDS = -200


class Sums(NamedTuple):
    """Sums over the rows of each group, where `r` is a path's probability times the row's weight."""

    size: Tensor  # sum r  [group, subpath]
    products: Tensor  # sum r E[omega] E[x] E[x]'  [group, subpath, factor + 1, factor + 1]
    spread: Tensor  # sum r Cov[x]  [group, subpath, factor + 1, factor + 1]
    cross: Tensor  # sum r E[omega] y E[x]'  [group, feature, factor + 1]
    squares: Tensor  # sum r E[omega] (y^2 + floor)  [group, feature]


class FactorMoments(NamedTuple):
    """Sums over rows of a layer's `x = [z; 1]`, for each subpath below it: all that deeper layers need of the data."""

    size: Tensor  # sum r  [subpath]
    means: Tensor  # sum r E[omega] E[x] E[x]'  [subpath, factor + 1, factor + 1]
    spread: Tensor  # sum r Cov[x]; `omega` cancels, since it divides the covariance


def normalise(log_evidence: Tensor) -> tuple[Tensor, Tensor]:
    """From [..., row], the probabilities of each row's alternatives, and its total log evidence [row]."""
    alternatives = tuple(range(log_evidence.dim() - 1))
    best = log_evidence.amax(alternatives)
    odds = (log_evidence - best).clamp_min_(LEAST_LOG_ODDS).exp_()
    total = odds.sum(alternatives)
    return odds.div_(total), best + total.log()


def sum_pairs(network: Network, pairs: Pairs, scores: Scores, probability: Tensor) -> Sums:
    """`probability` [component, subpath, row] includes the rows' weights."""
    scaled = probability = pairs.by_group(probability)
    if network.tail_degrees is not None:
        scaled = probability * tails.row_weight(scores.energy, pairs.components.observed, network.tail_degrees).mean
    means = factor_means(pairs, scores)
    weighted = means * scaled[:, :, None]
    pooled = weighted.sum(1)
    cross, squares = pooled @ pairs.values, pooled[:, -1:] @ pairs.squares
    size = probability.sum(-1)
    spread = size[..., None, None] * pairs.components.conditional.covariance
    return Sums(size, weighted @ means.mT, spread, cross.mT, squares[:, 0])


def first_layer(sums: Sums, present: Tensor | None = None) -> tuple[LayerStatistics, FactorMoments]:
    """`present` is that of `Pairs`. Without it, each group is a component."""

    def total(by_group: Tensor) -> Tensor:
        return by_group if present is None else by_group.unflatten(0, (-1, len(present))).sum(1)

    def total_by_input(by_group: Tensor) -> Tensor:
        if present is None:
            return by_group[:, None]
        by_row = by_group.reshape(-1, len(present), by_group[0].numel())
        return (present.T @ by_row).reshape(len(by_row), -1, *by_group.shape[1:])

    size = sums.size.sum(1)
    statistics = LayerStatistics(
        size=total(size),
        observed=total_by_input(size),
        second=total_by_input((sums.products + sums.spread).sum(1)),
        cross=total(sums.cross),
        squares=total(sums.squares),
    )
    return statistics, FactorMoments(sums.size.sum(0), sums.products.sum(0), sums.spread.sum(0))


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
