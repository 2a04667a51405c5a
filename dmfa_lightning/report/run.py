"""A finished run, and the summaries of it that several parts of the report share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dmfa_lightning.fitted import FittedModel
from dmfa_lightning.report.means import expected_in_clusters, expected_on_paths, group_means


class Rows(NamedTuple):
    """Rows of the data, with what the model says of them."""

    numbers: np.ndarray  # `row` in assignments.parquet
    ids: list[str | None]
    labels: list[str | None]
    values: np.ndarray  # [row, feature] in the data's units; NaN marks a gap
    paths: np.ndarray  # [row, layer]
    log_density: np.ndarray

    @property
    def clusters(self) -> np.ndarray:
        return self.paths[:, 0]

    def take(self, indices: np.ndarray) -> "Rows":
        ids, labels = ([texts[index] for index in indices] for texts in (self.ids, self.labels))
        values, paths = self.values[indices], self.paths[indices]
        return Rows(self.numbers[indices], ids, labels, values, paths, self.log_density[indices])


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

    @property
    def is_trips(self) -> bool:
        return self.model.recipe.get("kind") == "trips"

    @property
    def noun(self) -> str:
        return "trip" if self.is_trips else "row"

    @property
    def feature_names(self) -> list[str]:
        return self.result["feature_names"]

    @cached_property
    def sizes(self) -> np.ndarray:
        """[component], over all the data."""
        return np.array(self.result["sizes"])

    @cached_property
    def clusters(self) -> np.ndarray:
        """The components that hold rows, largest first: the order of the whole report."""
        return np.argsort(-self.sizes, kind="stable")[: np.count_nonzero(self.sizes)]

    @cached_property
    def ranks(self) -> np.ndarray:
        """[component]: its place in that order."""
        return np.argsort(np.argsort(-self.sizes, kind="stable"))

    @cached_property
    def paths(self) -> np.ndarray:
        """[path, layer]: those that hold rows, largest first."""
        return np.array([entry["path"] for entry in self._path_entries])

    @cached_property
    def path_sizes(self) -> np.ndarray:
        return np.array([entry["rows"] for entry in self._path_entries])

    @property
    def is_deep(self) -> bool:
        return self.paths.shape[1] > 1

    @cached_property
    def sample_paths(self) -> np.ndarray:
        """[row]: its path's place in `paths`. A near tie can fall on one that training left empty, which gives -1."""
        places = {tuple(path): place for place, path in enumerate(self.paths.tolist())}
        return np.array([places.get(tuple(path), -1) for path in self.sample.paths.tolist()])

    @cached_property
    def cluster_means(self) -> np.ndarray:
        """[cluster, feature], in the order of `clusters`."""
        expected = expected_in_clusters(self.model, self.paths, self.path_sizes)
        return group_means(self._tame_values(), self.sample.clusters, self.sizes, expected)[self.clusters]

    @cached_property
    def path_means(self) -> np.ndarray:
        """[path, feature], in the order of `paths`."""
        expected = expected_on_paths(self.model, self.paths)
        return group_means(self._tame_values(), self.sample_paths, self.path_sizes, expected)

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

    def _tame_values(self) -> np.ndarray:
        """A table's wild values count as gaps, as in training. A trip stays whole, or its mean would have a kink."""
        return self.sample.values if self.is_trips else np.where(self.standardized.present, self.sample.values, np.nan)

    @cached_property
    def _path_entries(self) -> list[dict[str, Any]]:
        return sorted(self.result["paths"], key=lambda entry: (-entry["rows"], entry["path"]))
