"""Rows as the local step takes them, and the sums that it gives back."""

from typing import NamedTuple, Self

import torch
from torch import Tensor


class Groups(NamedTuple):
    """A row may take only the paths of its own group."""

    of_rows: Tensor  # [row], in the batch's order
    of_paths: Tensor  # [component, subpath]

    def restrict(self, log_evidence: Tensor, rows: slice) -> Tensor:
        """Of these rows, as [component, subpath, row]."""
        return log_evidence.masked_fill(self.of_paths[..., None] != self.of_rows[rows], -torch.inf)


class Batch(NamedTuple):
    """Standardised rows. Those with gaps are found on the host and put last, so that a GPU never has to report back."""

    values: Tensor  # [row, feature], float64; NaN marks a gap
    weights: Tensor  # [row]
    complete: int  # how many leading rows have no gap
    order: Tensor  # [row]: where each row stood before
    groups: Groups | None = None  # for training; a density takes no notice of them

    @classmethod
    def of(cls, values: Tensor, weights: Tensor | None = None) -> Self:
        weights = values.new_ones(len(values)) if weights is None else weights
        has_gap = values.sum(1).isnan()
        if not has_gap.any():
            return cls(values, weights, len(values), torch.arange(len(values), device=values.device))
        order = has_gap.argsort(stable=True)
        return cls(values[order], weights[order], int((~has_gap).sum()), order)

    def restore_order(self, results: Tensor) -> Tensor:
        """Put one result for each row back in the order that `of` was given."""
        return torch.empty_like(results).index_copy_(0, self.order, results)


class LayerStatistics(NamedTuple):
    """Sums over rows, with `r` the probability that a row uses the component.

    Without gaps, `observed` and `second` are the same for every input, and that axis has length one.
    """

    size: Tensor  # N = sum r              [component]
    observed: Tensor  # N over rows that have input j  [component, input]
    second: Tensor  # S = sum r E[x x']    [component, input, factor + 1, factor + 1]
    cross: Tensor  # T = sum r E[t_j x]    [component, input, factor + 1]
    squares: Tensor  # Q = sum r E[t_j^2]  [component, input]

    def by_input(self) -> Self:
        """With every axis at full length, as a batch with gaps has them."""
        inputs = self.squares.shape[1]
        return self._replace(observed=self.observed.expand(-1, inputs), second=self.second.expand(-1, inputs, -1, -1))


class Statistics(NamedTuple):
    """All that passes from the data to the posterior, and all that ranks exchange. It adds over any split of rows."""

    layers: tuple[LayerStatistics, ...]
    bound: Tensor  # the rows' part of the ELBO
    rows: Tensor  # their total weight

    def by_input(self) -> Self:
        """The one shape that batches with and without gaps can both take, for an all-reduce."""
        return self._replace(layers=(self.layers[0].by_input(), *self.layers[1:]))
