"""Holding rows to their clusters while a mixture trains.

Left free, components with factors slide from places to directions and noise levels. So `q(path)` ranges only over the
paths of the row's own group, which a frozen copy of the start supplies. A restricted `q` is still a variational family:
the ELBO stays a bound, and the statistics still add over any split of the rows.
"""

from typing import NamedTuple

from torch import Tensor

from dmfa_lightning.core.density import Density
from dmfa_lightning.core.estimates import Estimate
from dmfa_lightning.core.statistics import Batch, Groups


class Hold(NamedTuple):
    guide: tuple[Estimate, ...]  # the frozen mixture, layer by layer
    guide_groups: Tensor  # the group of each of its paths  [component, subpath]
    path_groups: Tensor  # the same for the mixture that trains
    blur: Tensor  # added to the rounding floor, so that finer detail does not decide a row's path  [feature]

    def applied_to(self, batch: Batch, tail_degrees: float | None) -> Batch:
        """Each row is held to the group of its most probable path under the guide."""
        paths = Density(self.guide, tail_degrees).best_paths(batch)
        return batch._replace(groups=Groups(self.guide_groups.flatten()[paths], self.path_groups))
