"""A finished run, read from its folder."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dmfa_lightning.errors import DMFAError
from dmfa_lightning.fitted import FittedModel
from dmfa_lightning.model_file import load_model

NEWEST_RESULT_FORMAT = 1
NEEDED_KEYS = {"format_version", "arch", "rows", "skipped", "feature_names", "steps", "elbo", "sizes", "paths"}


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
    def _path_entries(self) -> list[dict[str, Any]]:
        return sorted(self.result["paths"], key=lambda entry: (-entry["rows"], entry["path"]))


def read_run(folder: Path, result: dict[str, Any] | None = None) -> Run:
    _check_finished(folder, ["model.pt", "sample.parquet"] + (["result.json"] if result is None else []))
    if result is None:
        result = _read_result(folder / "result.json")
    model = load_model(folder / "model.pt")
    if (len(result["sizes"]), len(result["feature_names"])) != (len(model.sizes), len(model.scaling.scale)):
        raise DMFAError(f"In {folder}, result.json and model.pt come from different runs. Train again with a new out.")
    rows, is_unusual = _read_sample(folder / "sample.parquet", model)

    distinct = np.unique(rows.numbers, return_index=True)[1]
    uniform = distinct if len(distinct) == result["rows"] else np.flatnonzero(~is_unusual)
    unusual = np.flatnonzero(is_unusual)
    return Run(
        result,
        model,
        sample=rows.take(np.random.default_rng(0).permutation(uniform)),  # so that no cluster is drawn over the others
        unusual=rows.take(unusual[np.argsort(rows.log_density[unusual], kind="stable")]),
    )


def _check_finished(folder: Path, files: list[str]) -> None:
    advice = "Give the folder that holds a run's result.json: its out, or best/ inside a sweep's."
    if not folder.is_dir():
        raise DMFAError(f"{folder} is not a folder. {advice}")
    if missing := [name for name in files if not (folder / name).is_file()]:
        if (folder / "best" / "result.json").is_file():
            raise DMFAError(f"{folder} holds a sweep. For its winner, run: dmfa report {folder / 'best'}")
        raise DMFAError(
            f"{folder} is not a finished run: it has no {', '.join(missing)}. {advice}\n"
            "If training was interrupted, repeat its command to finish it."
        )


def _read_result(path: Path) -> dict[str, Any]:
    try:
        result = json.loads(path.read_bytes())
        newer = result["format_version"] > NEWEST_RESULT_FORMAT
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise _damaged(path) from error
    if newer:
        raise DMFAError(f"{path} was written by a newer dmfa-lightning. Upgrade the package to report on it.")
    if not result.keys() >= NEEDED_KEYS:
        raise _damaged(path)
    return result


def _read_sample(path: Path, model: FittedModel) -> tuple[Rows, np.ndarray]:
    try:
        with pq.ParquetFile(path) as file:
            table = file.read()
        flat = table["values"].combine_chunks().flatten()
        # Arrow's own `to_numpy` would import pandas wherever it is installed.
        values = np.from_dlpack(flat).astype(np.float64).reshape(len(table), len(model.scaling.scale))
        numbers, ids, labels, unusual = (table[name].to_pylist() for name in ("row", "id", "label", "unusual"))
    except (OSError, ValueError, KeyError, pa.ArrowException) as error:
        raise _damaged(path) from error
    assignment = model.assign(values)
    return Rows(np.array(numbers), ids, labels, values, assignment.path, assignment.log_density), np.array(unusual)


def _damaged(path: Path) -> DMFAError:
    return DMFAError(f"{path} is damaged, or is not from this run. Copy it again, or train again with a new out.")
