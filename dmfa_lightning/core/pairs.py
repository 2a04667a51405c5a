"""Rows meet the first layer: the score of every path, for pairs of a row and a component.

Pairs are laid out as [group, slot], with one component in each group, so that every product is batched. Two layouts
share all the arithmetic:

- dense: a group for each component, holding every row;
- gaps: a group for each pair, because a row's missing values change its conditional.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from dmfa_lightning.core import tails
from dmfa_lightning.core.estimates import Estimate
from dmfa_lightning.core.messages import Conditional, DeepLayer, Message, integrate_deep_layers, integrate_factors


class Components(NamedTuple):
    """First-layer components, one for each group."""

    projection: Tensor  # V'  [group, factor + 1, feature]
    precision: Tensor  # lam  [group, 1, feature]
    observed: Tensor  # how many features count  [group, 1, 1]
    conditional: Conditional  # [group, subpath, ...]


class Network(NamedTuple):
    """A model with all that does not depend on the rows worked out."""

    first: Estimate
    gram: Tensor  # its G  [component, factor + 1, factor + 1]
    components: Components
    below: Message
    deep_layers: tuple[DeepLayer, ...]
    floor: Tensor  # [feature]: the variance of each value's rounding
    tail_degrees: float | None

    @classmethod
    def of(cls, estimates: Sequence[Estimate], floor: Tensor, tail_degrees: float | None) -> "Network":
        first, projection = estimates[0], estimates[0].projection()
        gram = first.gram(projection)
        below, deep_layers = integrate_deep_layers(estimates)
        observed = floor.new_full((len(first.mean), 1, 1), len(floor))
        precision = first.precision[:, None].contiguous()
        conditional = integrate_factors(first.log_normaliser(), gram, below)
        components = Components(projection, precision, observed, conditional)
        return cls(first, gram, components, below, tuple(deep_layers), floor, tail_degrees)


class Pairs(NamedTuple):
    values: Tensor  # y, zero in a gap  [slot, feature] for all groups, or [group, slot, feature]
    squares: Tensor  # y^2 + floor, zero in a gap; like `values`
    components: Components
    present: Tensor | None = None  # one where observed  [row, feature]. Only with gaps: groups are [component, row]

    def by_component(self, by_group: Tensor) -> Tensor:
        """From [group, any, slot] to [component, any, row]."""
        return by_group if self.present is None else by_group[..., 0].unflatten(0, (-1, len(self.present))).mT

    def by_group(self, by_component: Tensor) -> Tensor:
        """The inverse of `by_component`."""
        return by_component if self.present is None else by_component.mT.flatten(0, 1)[..., None]


class Scores(NamedTuple):
    projected: Tensor  # u  [group, factor + 1, slot]
    energy: Tensor  # m  [group, subpath, slot]
    log_evidence: Tensor  # [group, subpath, slot]


def score(pairs: Pairs, tail_degrees: float | None) -> Scores:
    projection, precision, observed, conditional = pairs.components
    projected = _times_rows(projection, pairs.values)
    own = _times_rows(precision, pairs.squares).sub_(projected[:, -1:], alpha=2)
    projected[:, -1] = 1
    whitened = conditional.whitener.flatten(1, 2) @ projected
    explained = whitened.square_().unflatten(1, conditional.whitener.shape[1:3]).sum(2)
    energy = (own - explained).add_(conditional.offset[..., None]).clamp_min_(0)
    log_evidence = tails.log_evidence(conditional.log_scale[..., None], energy, observed, tail_degrees)
    return Scores(projected, energy, log_evidence)


def factor_means(pairs: Pairs, scores: Scores) -> Tensor:
    """`E[x | y, path]`, as [group, subpath, factor + 1, slot]."""
    gain = pairs.components.conditional.gain
    return (gain.flatten(1, 2) @ scores.projected).unflatten(1, gain.shape[1:3])


def _times_rows(matrices: Tensor, rows: Tensor) -> Tensor:
    if rows.dim() == 3:
        return matrices @ rows.mT
    return (matrices.flatten(0, 1) @ rows.T).unflatten(0, matrices.shape[:2])  # shared rows take one large product


def dense_pairs(network: Network, values: Tensor) -> Pairs:
    return Pairs(values, torch.addcmul(network.floor, values, values), network.components)


def gapped_pairs(network: Network, gram_by_input: Tensor, values: Tensor) -> Pairs:
    """A missing value drops its term from every sum over the features."""
    first, rows = network.first, len(values)
    present = (~values.isnan()).to(values.dtype)
    values = values.nan_to_num(nan=0.0)
    squares = torch.addcmul(network.floor, values, values) * present
    gram = (present @ gram_by_input.flatten(2)).flatten(0, 1).unflatten(1, gram_by_input.shape[2:])
    log_normaliser = first.log_weight[:, None] + first.log_normaliser_by_input() @ present.T

    group = torch.arange(len(gram), device=values.device)
    component, row = group // rows, group % rows
    components = Components(
        network.components.projection[component],
        network.components.precision[component],
        present.sum(1)[row, None, None],
        integrate_factors(log_normaliser.flatten(), gram, network.below),
    )
    return Pairs(values[row, None], squares[row, None], components, present)
