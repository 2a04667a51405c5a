"""The paper's real data, which the user fetches. `conf/data/` says where from."""

from importlib.resources import files
from pathlib import Path

import numpy as np

from dmfa_lightning import DMFAError
from dmfa_lightning.datamodules.table import TableSource


def find(folder: Path, name: str, config: str) -> Path:
    for path in sorted(folder.rglob(f"{name}*.csv")):
        return path
    lines = files("dmfa_lightning.conf").joinpath(f"data/{config}.yaml").read_text().splitlines()
    source = "\n".join(line.removeprefix("# ") for line in lines[:2] if line.startswith("#"))
    raise DMFAError(f"There is no {name}*.csv under --data {folder}.\n{source}\ndocs/results.md says how to save it.")


def load(folder: Path, name: str) -> tuple[np.ndarray, np.ndarray]:
    source = TableSource(str(find(folder, name, name)), label="label", standardize_rows=name == "yeast")
    chunks = list(source.read().chunks)
    return np.concatenate([chunk.values for chunk in chunks]), np.concatenate(
        [np.array(chunk.labels, str) for chunk in chunks]
    )
