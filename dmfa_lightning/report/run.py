"""A finished run, and the summaries of it that several parts of the report share."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dmfa_lightning.model.fitted import FittedModel
from dmfa_lightning.report.groups import Group, tree_groups
from dmfa_lightning.report.means import expected_in_components, expected_on_paths, sample_means


class Rows(NamedTuple):
    """Rows of the data, with what the model says of them."""

    numbers: np.ndarray  # `row` in assignments.parquet
    ids: np.ndarray  # text, or None
    labels: np.ndarray
    values: np.ndarray  # [row, feature] in the data's units; NaN marks a gap
    backward: np.ndarray  # 1 for a trip that was reversed, 0 for one that was not, and NaN if that is not known
    clusters: np.ndarray
    paths: np.ndarray  # [row, layer]: a component of each
    probability: np.ndarray  # of the cluster
    log_density: np.ndarray

    def take(self, indices: np.ndarray) -> "Rows":
        return Rows(*(column[indices] for column in self))

    def as_travelled(self) -> np.ndarray:
        """The values of trips, with those that were reversed turned back."""
        turned = self.values.reshape(-1, self.values.shape[1] // 2, 2)[:, ::-1].reshape(self.values.shape)
        return np.where(self.backward[:, None] == 1, turned, self.values)


class Standardized(NamedTuple):
    """The sample in standard deviations from its mean, whether or not the model was fitted so."""

    values: np.ndarray  # [row, feature]; a gap or a wild value is zero
    present: np.ndarray  # [row, feature]
    centre: np.ndarray  # [feature], in the data's units
    spread: np.ndarray


@dataclass(frozen=True)
class Run:
    result: dict[str, Any]
    model: FittedModel
    sample: Rows  # uniform, in random order
    unusual: Rows  # lowest density first
    examples: Rows  # of the clusters that are too rare for the sample
    descriptors: dict[str, np.ndarray] = field(default_factory=dict)  # left out of the model: text for each sampled row

    def with_examples_first(self) -> "Run":
        """For a picture, in which every cluster should be seen. Its sample is no longer uniform."""
        if not len(self.examples.numbers):
            return self
        others = self.sample.take(np.flatnonzero(~np.isin(self.sample.numbers, self.examples.numbers)))
        return replace(self, sample=Rows(*map(np.concatenate, zip(self.examples, others, strict=True))), descriptors={})

    @property
    def is_trips(self) -> bool:
        return self.model.is_trips

    @property
    def noun(self) -> str:
        return "trip" if self.is_trips else "row"

    @property
    def feature_names(self) -> list[str]:
        return self.result["feature_names"]

    @cached_property
    def sizes(self) -> np.ndarray:
        """[cluster], over all the data."""
        return np.array(self.result["sizes"])

    @cached_property
    def clusters(self) -> np.ndarray:
        """Those that hold rows, largest first: the order of the whole report."""
        return np.argsort(-self.sizes, kind="stable")[: np.count_nonzero(self.sizes)]

    @cached_property
    def ranks(self) -> np.ndarray:
        """[cluster]: its place in that order."""
        return np.argsort(np.argsort(-self.sizes, kind="stable"))

    @property
    def components(self) -> int:
        """Of the first layer, and so the number of clusters in the finest cut."""
        return self.model.architecture.components[0]

    @cached_property
    def paths(self) -> np.ndarray:
        """[path, layer]: a component of each, for the paths that hold rows, largest first."""
        # In the first release each component was a cluster, and its entries name only that.
        return np.array([[each.get("component", each["path"][0]), *each["path"][1:]] for each in self._path_entries])

    @cached_property
    def path_sizes(self) -> np.ndarray:
        return np.array([entry["rows"] for entry in self._path_entries])

    @cached_property
    def path_clusters(self) -> np.ndarray:
        return self.model.component_cluster[self.paths[:, 0]]

    @property
    def has_subclusters(self) -> bool:
        return self.paths.shape[1] > 1 or self.components > len(self.sizes)

    @cached_property
    def sample_paths(self) -> np.ndarray:
        """[row]: its path's place in `paths`. A near tie can fall on one that training left empty, which gives -1."""
        places = {tuple(path): place for place, path in enumerate(self.paths.tolist())}
        return np.array([places.get(tuple(path), -1) for path in self.sample.paths.tolist()])

    @cached_property
    def groups(self) -> list[Group]:
        return tree_groups(self.model.hierarchy, self._component_sizes)

    @cached_property
    def finest_cut(self) -> int:
        """That the page reaches."""
        return max(group.last for group in self.groups)

    @cached_property
    def finest_groups(self) -> np.ndarray:
        """[component]: the place in `groups` of its cluster in that cut."""
        places = np.zeros(self.components, int)
        for place, group in enumerate(self.groups):
            if group.is_in(self.finest_cut):
                places[group.components] = place
        return places

    @cached_property
    def group_rows(self) -> list[np.ndarray]:
        """[group]: the places of its rows in the sample."""
        return [np.flatnonzero(np.isin(self.sample.paths[:, 0], group.components)) for group in self.groups]

    @cached_property
    def path_rows(self) -> list[np.ndarray]:
        return [np.flatnonzero(self.sample_paths == place) for place in range(len(self.paths))]

    @cached_property
    def group_means(self) -> np.ndarray:
        """[group, feature]."""
        totals = expected_in_components(self.model, self.paths, self.path_sizes) * self._component_sizes[:, None]
        expected = np.array([totals[group.components].sum(0) / max(group.size, 1) for group in self.groups])
        return sample_means(self._usable_values, self.group_rows, [group.size for group in self.groups], expected)

    @cached_property
    def cluster_means(self) -> np.ndarray:
        """[cluster, feature], in the order of `clusters`."""
        return self.group_means[[group.is_in(len(self.sizes)) and group.size > 0 for group in self.groups]]

    @cached_property
    def path_means(self) -> np.ndarray:
        """[path, feature], in the order of `paths`."""
        expected = expected_on_paths(self.model, self.paths)
        return sample_means(self._usable_values, self.path_rows, self.path_sizes.tolist(), expected)

    @cached_property
    def standardized(self) -> Standardized:
        scaling = self.model.scaling
        values = scaling.standardize(self.sample.values).numpy()
        present = ~(np.isnan(values) | scaling.is_wild(self.sample.values))
        counts = np.maximum(present.sum(0), 1)
        values[~present] = 0
        mean = values.sum(0) / counts
        values -= mean
        values *= present
        spread = np.sqrt(np.einsum("rf,rf->f", values, values) / counts)
        spread[spread <= 1e-12 * np.abs(mean)] = 1  # constant, but for rounding
        values /= spread
        scale = scaling.scale.numpy()
        return Standardized(values, present, scaling.centre.numpy() + mean * scale, spread * scale)

    @cached_property
    def _component_sizes(self) -> np.ndarray:
        return np.bincount(self.paths[:, 0], self.path_sizes, self.components).astype(int)

    @cached_property
    def _usable_values(self) -> np.ndarray:
        """A table's wild values count as gaps, as in training. A trip stays whole, or its mean would have a kink."""
        return self.sample.values if self.is_trips else np.where(self.standardized.present, self.sample.values, np.nan)

    @cached_property
    def _path_entries(self) -> list[dict[str, Any]]:
        return sorted(self.result["paths"], key=lambda entry: (-entry["rows"], entry["path"]))
