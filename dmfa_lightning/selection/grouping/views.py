"""A sample as the grouping looks at it: points, and the graphs of their neighbours in three views."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.settings import MODELS
from dmfa_lightning.model.tree import build_tree, cut_tree
from dmfa_lightning.selection.candidates import most_first_factors
from dmfa_lightning.selection.grouping.columns import comparable
from dmfa_lightning.selection.grouping.graph import MOST_NEIGHBOURS, Neighbours, links_between, membership
from dmfa_lightning.selection.grouping.points import Points
from dmfa_lightning.selection.sample import Sample
from dmfa_lightning.selection.trials import Subsample

FILLING_PASSES = 8
CLEAN_CUT = 0.002  # of the graph's weight


class Views:
    """Each is worked out when it is first asked for, and kept."""

    def __init__(self, subsample: Subsample, standardize: bool | None, *, tame: bool = True) -> None:
        self.subsample, self.seed = subsample, subsample.seed
        self._standardize, self._tame = standardize, tame
        self.filled = _filled(subsample)
        self.points = Points.of(self.comparable(), self.sample.weights)

    def comparable(self) -> np.ndarray:
        """Not kept, since it is as large as the sample."""
        centre, scale = self.sample.scaling.centre.numpy(), self.sample.scaling.scale.numpy()
        return comparable(self.filled, centre, scale, self._standardize, tame=self._tame)

    @property
    def sample(self) -> Sample:
        return self.subsample.sample

    @cached_property
    def by_place(self) -> Neighbours:
        return Neighbours.of(self.points.coordinates, MOST_NEIGHBOURS)

    @cached_property
    def by_direction(self) -> Neighbours:
        return Neighbours.of(self.points.directions(), MOST_NEIGHBOURS)

    @cached_property
    def graph(self) -> csr_array:
        """The three views' graphs added up. What holds in all of them is seldom an accident of one."""
        leading = self.points.leading()
        is_all = leading.shape == self.points.coordinates.shape
        views = self.by_place, self.by_direction, self.by_place if is_all else Neighbours.of(leading, MOST_NEIGHBOURS)
        first, *others = (view.graph(self.points.weights) for view in views)
        return sum(others, first)

    def are_islands(self, parts: np.ndarray) -> bool:
        """Whether next to no edge joins two of the parts."""
        if not parts.any():
            return False
        links = links_between(self.graph, parts)
        return links.trace() >= (1 - CLEAN_CUT) * links.sum()

    def centres(self, parts: np.ndarray, count: int = 0) -> np.ndarray:
        """[part, axis], for at least `count` parts."""
        weighted = membership(parts, count).T * self.points.weights
        return weighted @ self.points.coordinates / weighted.sum(1).clip(min=1e-300)[:, None]

    def tree(
        self, parts: np.ndarray, graph: csr_array | None, clusters: np.ndarray | None = None, balance: float = 0.5
    ) -> np.ndarray:
        """Over these parts of the rows: by the links of `graph`, or else by place."""
        count = 0 if clusters is None else len(clusters)
        links = None if graph is None else links_between(graph, parts, count)
        return build_tree(
            np.bincount(parts, self.points.weights, count), self.centres(parts, count), links, clusters, balance
        )

    def merged(self, parts: np.ndarray, number: int, graph: csr_array | None, balance: float = 0.5) -> np.ndarray:
        return cut_tree(self.tree(parts, graph, balance=balance), number)[parts]


def _filled(subsample: Subsample) -> np.ndarray:
    """With what a brief fit expects in each gap. Column means would put rows between the clusters, and join them."""
    sample, filled = subsample.sample, subsample.sample.filled()
    is_missing = np.isnan(sample.values)
    if not is_missing.any():
        return filled
    components = int(np.clip(np.sqrt(sample.rows) / 2, 1, 20))
    architecture = Architecture((components,), (min(3, most_first_factors(sample.features)),))
    trial = subsample.race(architecture, MODELS["robust"], FILLING_PASSES, methods=["k-means"])[0]
    expected = trial.density().reconstruct(sample.whole).numpy()
    return np.where(is_missing, expected.clip(filled.min(0), filled.max(0)), filled)
