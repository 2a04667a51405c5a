"""One pass over all the rows, which draws a second sample that leans towards those that the start explains worst."""

from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from dmfa_lightning.core.density import Density
from dmfa_lightning.core.scaling import Scaling
from dmfa_lightning.core.statistics import Batch
from dmfa_lightning.core.trees import to_device
from dmfa_lightning.datamodules.cache import RowSource, ordered_group_rows
from dmfa_lightning.fitting.progress import Progress
from dmfa_lightning.fitting.runner import Runner
from dmfa_lightning.selection.grouping.rare import OddRows
from dmfa_lightning.selection.sample import distinct_rows
from dmfa_lightning.support.bar import Bar

TINY_CLUSTER = 0.003  # of the rows


class _Drawn(NamedTuple):
    priority: np.ndarray
    oddness: np.ndarray  # one over the share of the rows that are explained as badly
    values: np.ndarray
    weights: np.ndarray

    def first(self, rows: int) -> "_Drawn":
        """Those of the highest priority."""
        kept = np.argsort(-self.priority, kind="stable")[:rows]
        return _Drawn(*(column[kept] for column in self))


def draw_odd_rows(
    data: RowSource, start: Progress, scaling: Scaling, rows: int, seed: int, runner: Runner
) -> OddRows | None:
    """On rank 0. A row's chance is in proportion to its oddness, up to one (Duffield, Lund and Thorup, 2007).

    Keeping only the very worst would lose a rare group behind a few thousand outliers, and would cut the tails of the
    large clusters off as if they were groups. The draw does not depend on the number of ranks.
    """
    assert start.hold
    manifest, team, device = data.manifest, runner.team, runner.device
    density = Density.of(to_device(start.state.posterior, device), start.model)
    cluster_of_component = start.hold.path_groups[:, 0].numpy()
    groups = range(-(-manifest.rows // manifest.group_rows))
    at_once = ordered_group_rows(len(manifest.features)) // manifest.group_rows

    def draw_from(first_group: int) -> _Drawn:
        values, weights = data.shuffled_groups(groups[first_group : first_group + at_once])
        batch = to_device(Batch.of(scaling.for_scoring(values)), device)
        paths, _, log_density = (result.cpu().numpy() for result in density.assign(batch))
        if manifest.has_gaps:
            log_density = _as_if_complete(log_density, (~np.isnan(values)).sum(1))
        clusters = cluster_of_component[paths[:, 0]]
        rank, sharing = rankdata(log_density) - 0.5, np.bincount(clusters)[clusters]
        # A few sampled rows of a rare group may have made a cluster, which then explains the group well.
        oddness = len(values) / np.where(sharing < TINY_CLUSTER * len(values), np.minimum(rank, sharing), rank)
        luck = 1 - np.random.default_rng([seed, first_group]).random(len(values))
        return _Drawn(oddness / luck, oddness, values, weights).first(rows + 1)

    kept: list[_Drawn] = []
    with Bar.counting("Looking for rare clusters", manifest.rows, "rows", runner.show_progress) as bar:
        for first in groups[:: at_once * team.count]:
            own = first + at_once * team.rank
            kept += [drawn for drawn in team.gather(draw_from(own) if own in groups else None) if drawn]
            kept = kept and [_Drawn(*map(np.concatenate, zip(*kept, strict=True))).first(rows + 1)]
            bar.update(min(at_once * team.count * manifest.group_rows, manifest.rows - bar.n))
    if not kept:
        return None
    priority, oddness, values, weights = kept[0]
    chances = np.minimum(oddness / priority[rows], 1) if len(priority) > rows else np.ones(len(priority))
    return OddRows(*distinct_rows(values[:rows].astype(float), (weights / chances)[:rows]))


def _as_if_complete(log_density: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Less what is usual for so many observed values, or the rows with the fewest gaps would all seem odd."""
    return log_density - np.median(log_density / observed) * observed
