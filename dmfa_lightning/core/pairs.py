"""Rows meet the first layer: the score of every path, for pairs of a row and a component.

Pairs are laid out as [group, slot], with one component in each group, so that every product is batched. Three layouts
share all the arithmetic:

- dense: a group for each component, holding every row;
- tiles: only the pairs that matter, sorted by component and cut into groups of one length;
- gaps: a group for each pair, because a row's missing values change its conditional.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import linear, pad

from dmfa_lightning.core import tails
from dmfa_lightning.core.estimates import Estimate
from dmfa_lightning.core.messages import (
    Conditional,
    DeepLayer,
    Message,
    condition_layer,
    integrate_deep_layers,
    integrate_factors,
)
from dmfa_lightning.core.trees import map_tensors


class Components(NamedTuple):
    """First-layer components, one for each group."""

    projection: Tensor  # V'  [group, factor + 1, feature]
    precision: Tensor  # lam  [group, 1, feature]
    observed: Tensor  # how many features count  [group, 1, 1]
    conditional: Conditional  # [group, subpath, ...]

    def select(self, index: Tensor) -> "Components":
        return map_tensors(lambda tensor: tensor.index_select(0, index), self)


class Network(NamedTuple):
    """A model with all that does not depend on the rows worked out."""

    first: Estimate
    components: Components
    below: Message
    deep_layers: tuple[DeepLayer, ...]
    floor: Tensor  # [feature]: the variance of each value's rounding
    tail_degrees: float | None

    @classmethod
    def of(cls, estimates: Sequence[Estimate], floor: Tensor, tail_degrees: float | None) -> "Network":
        first = estimates[0]
        below, deep_layers = integrate_deep_layers(estimates)
        observed = floor.new_full((len(first.mean), 1, 1), len(floor))
        precision = first.precision[:, None].contiguous()
        components = Components(first.projection(), precision, observed, condition_layer(first, below))
        return cls(first, components, below, tuple(deep_layers), floor, tail_degrees)


class Pairs(NamedTuple):
    component: Tensor  # [group]
    row: Tensor  # [group, slot]; a slot that only fills its tile holds `rows`, one past the last
    rows: int
    values: Tensor  # y, zero in a gap  [group, slot, feature], or [slot, feature] for all groups
    squares: Tensor  # y^2 + floor, zero in a gap; like `values`
    components: Components
    present: Tensor | None = (
        None  # [row, feature]: one where observed. Only with gaps, whose groups are [component, row]
    )

    def by_slot(self, by_row: Tensor, fill: float) -> Tensor:
        """From [row] to [group, 1, slot]."""
        return pad(by_row, (0, 1), value=fill)[self.row][:, None]

    def by_component(self, by_slot: Tensor, components: int, fill: float) -> Tensor:
        """From [group, slot] to [component, row]; `fill` stands for the pairs that were left out."""
        table = by_slot.new_full((components, self.rows + 1), fill)
        return table.index_put_((self.component[:, None], self.row), by_slot)[:, :-1]


class Scores(NamedTuple):
    projected: Tensor  # u  [group, factor + 1, slot]
    magnitude: Tensor  # y' diag(lam) y, the size of the terms that cancel in `energy`  [group, 1, slot]
    energy: Tensor  # m  [group, subpath, slot]
    log_evidence: Tensor  # [group, subpath, slot]


def score(pairs: Pairs, tail_degrees: float | None) -> Scores:
    projection, precision, observed, conditional = pairs.components
    projected = _times_rows(projection, pairs.values)
    magnitude = _times_rows(precision, pairs.squares)
    own = torch.add(magnitude, projected[:, -1:], alpha=-2)
    projected[:, -1] = 1
    whitened = conditional.whitener.flatten(1, 2) @ projected
    explained = whitened.square_().unflatten(1, conditional.whitener.shape[1:3]).sum(2)
    energy = (own - explained).add_(conditional.offset[..., None]).clamp_min_(0)
    log_evidence = tails.log_evidence(conditional.log_scale[..., None], energy, observed, tail_degrees)
    return Scores(projected, magnitude, energy, log_evidence)


def factor_means(pairs: Pairs, scores: Scores) -> Tensor:
    """`E[x | y, path]`, as [group, subpath, factor + 1, slot]."""
    gain = pairs.components.conditional.gain
    return (gain.flatten(1, 2) @ scores.projected).unflatten(1, gain.shape[1:3])


def _times_rows(matrices: Tensor, rows: Tensor) -> Tensor:
    if rows.dim() == 3:
        return matrices @ rows.mT
    stacked = matrices.flatten(0, 1)  # rows that all groups share take one large product
    # Only the screen is in float32. oneDNN uses AVX-512 on AMD's processors too, which pays for its copies.
    if rows.dtype == torch.float32 and len(stacked) >= 256 and torch.backends.mkldnn.is_available():
        return linear(stacked.to_mkldnn(), rows).to_dense().unflatten(0, matrices.shape[:2])
    return (stacked @ rows.T).unflatten(0, matrices.shape[:2])


def dense_pairs(components: Components, values: Tensor, floor: Tensor) -> Pairs:
    component = torch.arange(len(components.projection), device=values.device)
    row = torch.arange(len(values), device=values.device).expand(len(component), -1)
    return Pairs(component, row, len(values), values, torch.addcmul(floor, values, values), components)


def tiled_pairs(network: Network, values: Tensor, keep: Tensor, length: int) -> Pairs:
    """The pairs marked in `keep` [component, row], in tiles of `length` slots."""
    component, row = keep.nonzero(as_tuple=True)
    pairs = torch.bincount(component, minlength=len(keep))
    tiles = (pairs + length - 1) // length
    unused = tiles * length - pairs
    slot = torch.arange(len(row)) + (unused.cumsum(0) - unused)[component]
    tile_component = torch.repeat_interleave(tiles)
    tile_row = row.new_full((len(tile_component) * length,), len(values)).index_copy_(0, slot, row)
    gathered = values.index_select(0, tile_row.clamp_max(len(values) - 1)).unflatten(0, (-1, length))
    squares = torch.addcmul(network.floor, gathered, gathered)
    components = network.components.select(tile_component)
    return Pairs(tile_component, tile_row.view(-1, length), len(values), gathered, squares, components)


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
    return Pairs(component, row[:, None], rows, values[row, None], squares[row, None], components, present)
