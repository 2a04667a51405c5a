"""The paper's real data, which the user fetches. `conf/data/` says where from."""

from pathlib import Path

import numpy as np

from dmfa_lightning import DMFAError
from dmfa_lightning.cli.configuration import about_data
from dmfa_lightning.datamodules.table import TableSource


def find(folder: Path, name: str, config: str) -> Path:
    for path in sorted(folder.rglob(f"{name}*.csv")):
        return path
    raise DMFAError(f"There is no {name}*.csv under --data {folder}.\n{about_data(config)}")


def load(folder: Path, name: str) -> tuple[np.ndarray, np.ndarray]:
    source = TableSource(str(find(folder, name, name)), label="label", standardize_rows=name == "yeast")
    chunks = list(source.read().chunks)
    return np.concatenate([chunk.values for chunk in chunks]), np.concatenate(
        [np.array(chunk.labels, str) for chunk in chunks]
    )
