"""Reading a finished run from its folder."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dmfa_lightning.model.file import load_model
from dmfa_lightning.model.fitted import FittedModel
from dmfa_lightning.report.run import Rows, Run
from dmfa_lightning.support.errors import DMFAError

NEWEST_RESULT_FORMAT = 2
NEEDED_KEYS = {"format_version", "arch", "rows", "skipped", "feature_names", "steps", "elbo", "sizes", "paths"}


def read_run(folder: Path, result: dict[str, Any] | None = None) -> Run:
    _check_finished(folder, ["model.pt", "sample.parquet"] + (["result.json"] if result is None else []))
    if result is None:
        result = _read_result(folder / "result.json")
    model = load_model(folder / "model.pt")
    if (len(result["sizes"]), len(result["feature_names"])) != (len(model.cluster_sizes), len(model.scaling.scale)):
        raise DMFAError(f"In {folder}, result.json and model.pt come from different runs. Train again with a new out.")
    rows, is_unusual, is_example, descriptors = _read_sample(folder / "sample.parquet", model)

    distinct = np.unique(rows.numbers, return_index=True)[1]
    # Where nearly all records were skipped, the uniform draw can miss every usable one.
    is_drawn = ~(is_unusual | is_example)
    uniform = distinct if len(distinct) == result["rows"] or not is_drawn.any() else np.flatnonzero(is_drawn)
    unusual = np.flatnonzero(is_unusual)
    uniform = np.random.default_rng(0).permutation(uniform)  # so that no cluster is drawn over the others
    return Run(
        result,
        model,
        sample=rows.take(uniform),
        unusual=rows.take(unusual[np.argsort(rows.log_density[unusual], kind="stable")]),
        examples=rows.take(np.flatnonzero(is_example)),
        descriptors={name: cells[uniform] for name, cells in descriptors.items()},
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


def _read_sample(path: Path, model: FittedModel) -> tuple[Rows, np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    try:
        with pq.ParquetFile(path) as file:
            table = file.read()
        flat = table["values"].combine_chunks().flatten()
        # Arrow's own `to_numpy` would import pandas wherever it is installed.
        values = np.from_dlpack(flat).astype(np.float64).reshape(len(table), len(model.scaling.scale))
        numbers, ids, labels, unusual = (table[name].to_pylist() for name in ("row", "id", "label", "unusual"))
        # The first release did not record which trips it had reversed.
        unrecorded = [0 if model.recipe.get("keep_direction") else None] * len(table)
        backward = table["reversed"].to_pylist() if "reversed" in table.column_names else unrecorded
        example = table["example"].to_pylist() if "example" in table.column_names else [False] * len(table)
        texts = (
            pa.Table.from_struct_array(table["descriptors"]).to_pydict() if "descriptors" in table.column_names else {}
        )
    except (OSError, ValueError, KeyError, pa.ArrowException) as error:
        raise _damaged(path) from error
    assigned = model.assign(values)
    rows = Rows(
        numbers=np.array(numbers),
        ids=np.array(ids, object),
        labels=np.array(labels, object),
        values=values,
        backward=np.array(backward, float),
        clusters=assigned.path[:, 0],
        paths=np.column_stack([assigned.component, assigned.path[:, 1:]]),
        probability=assigned.probability,
        log_density=assigned.log_density,
    )
    return rows, np.array(unusual), np.array(example), {name: np.array(cells, object) for name, cells in texts.items()}


def _damaged(path: Path) -> DMFAError:
    return DMFAError(f"{path} is damaged, or is not from this run. Copy it again, or train again with a new out.")
