"""Holding rows to their clusters while a mixture trains.

Left free, components with factors slide from places to directions and noise levels. So `q(path)` ranges only over the
paths of the row's own group, which a frozen copy of the start supplies. A restricted `q` is still a variational family:
the ELBO stays a bound, and the statistics still add over any split of the rows.
"""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from dmfa_lightning.core.density import Density
from dmfa_lightning.core.estimates import Estimate
from dmfa_lightning.core.statistics import Batch, Groups

UNKNOWN = -1
ODD_MULTIPLIER = 0x2545F4914F6CDD1D


class KnownGroups(NamedTuple):
    """The groups that the user gave for some rows. A batch has no row numbers, so a row is known by its values."""

    fingerprints: Tensor  # [row], in ascending order
    groups: Tensor  # [row]

    @classmethod
    def of(cls, fingerprints: Tensor, groups: Tensor) -> Self:
        """Equal rows go together, to the group that has the largest share of its known rows among them."""
        pairs, counts = torch.stack([fingerprints, groups]).unique(dim=1, return_counts=True)
        pairs = pairs[:, (counts / groups.bincount()[pairs[1]]).argsort(descending=True, stable=True)]
        return cls(*pairs[:, pairs[0].argsort(stable=True)])

    def of_rows(self, batch: Batch) -> Tensor:
        """[row], in the batch's order: its group, or `UNKNOWN`."""
        wanted = fingerprints(batch.values)
        places = torch.searchsorted(self.fingerprints, wanted).clamp_max(len(self.groups) - 1)
        return self.groups[places].where(self.fingerprints[places] == wanted, UNKNOWN)


class Hold(NamedTuple):
    guide: tuple[Estimate, ...]  # the frozen mixture, layer by layer
    guide_groups: Tensor  # the group of each of its paths  [component, subpath]
    path_groups: Tensor  # the same for the mixture that trains
    blur: Tensor  # added to the rounding floor, so that finer detail does not decide a row's path  [feature]
    known: KnownGroups | None = None  # these overrule the guide

    def applied_to(self, batch: Batch, tail_degrees: float | None) -> Batch:
        """Each row is held to its known group, or else to the group of its most probable path under the guide."""
        groups = self.guide_groups.flatten()[Density(self.guide, tail_degrees).best_paths(batch)]
        if self.known:
            known = self.known.of_rows(batch)
            groups = known.where(known != UNKNOWN, groups)
        return batch._replace(groups=Groups(groups, self.path_groups))


def fingerprints(values: Tensor) -> Tensor:
    """64 bits for each row. Integer sums are exact, so they depend on neither the batch nor the device."""
    bits = (values.double().nan_to_num(nan=torch.inf) + 0.0).view(torch.int64)  # one NaN, and one zero
    bits = bits + ODD_MULTIPLIER * torch.arange(values.shape[1], device=values.device)
    for _ in range(2):
        bits = (bits ^ ((bits >> 32) & 0xFFFFFFFF)) * ODD_MULTIPLIER
    return (bits ^ ((bits >> 32) & 0xFFFFFFFF)).sum(1)
