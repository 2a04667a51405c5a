"""Tables that need no file: scikit-learn's digits, and the paper's two simulated scenarios."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.records import Reading, Records
from dmfa_lightning.support.errors import DMFAError


class Labelled(NamedTuple):
    values: np.ndarray  # [row, feature]
    labels: np.ndarray  # [row]
    covariances: np.ndarray | None = None  # [cluster, feature, feature], where they are known


def sparse_scenario(seed: int) -> Labelled:
    """S1: five Gaussians with sparse covariances in 15 features, beside 15 features of noise."""
    from scipy.linalg import block_diag
    from sklearn.datasets import make_sparse_spd_matrix

    random = np.random.default_rng(seed)
    parts, covariances = [], []
    for cluster in range(1, 6):
        mean = np.r_[np.where(np.arange(1, 16) % cluster == 0, -1, 1), np.zeros(15)]
        sparse = make_sparse_spd_matrix(
            15, alpha=0.95, smallest_coef=0.4, largest_coef=0.7, random_state=int(random.integers(2**31))
        )
        covariances.append(block_diag(sparse, np.eye(15)))
        parts.append(random.multivariate_normal(mean, covariances[-1], random.integers(50, 201), method="cholesky"))
    labels = np.repeat(np.arange(5), [len(part) for part in parts])
    return Labelled(np.vstack(parts), labels, np.stack(covariances))


def cyclic_scenario(seed: int, spread: float = 0.5**0.5) -> Labelled:
    """S2: 235 genes that cycle over 24 conditions, in ten classes of Zipf sizes that differ by their phase.

    The amplitudes are `N(3, 0.5)` in the paper. `spread` is their standard deviation, so 0.5 is the other reading.
    """
    random = np.random.default_rng(seed)
    genes, conditions, classes = 235, 24, 10
    shares = 1 / np.arange(1, classes + 1)
    labels = random.choice(classes, genes, p=shares / shares.sum())
    phase = 2 * np.pi * np.arange(1, conditions + 1) / 8 - random.uniform(0, 2 * np.pi, classes)[labels, None]
    cycle = random.normal(3, spread, (genes, 1)) * np.sin(phase + random.normal(size=phase.shape))
    level = random.normal(size=(genes, 1))
    values = random.normal(size=conditions) + random.normal(3, spread, conditions) * (level + cycle)
    return Labelled((values - values.mean(1, keepdims=True)) / values.std(1, keepdims=True), labels)


def digits(seed: int) -> Labelled:
    from sklearn.datasets import load_digits

    return Labelled(*load_digits(return_X_y=True))


TABLES = {"digits": digits, "s1": sparse_scenario, "s2": cyclic_scenario}


@dataclass(frozen=True)
class BuiltInSource:
    name: str
    replicate: int = 0  # the seed of a simulation

    def fingerprint(self) -> dict[str, Any]:
        if self.name not in TABLES:
            raise DMFAError(f"data.name={self.name} is unknown. Choose the data with data={' or data='.join(TABLES)}.")
        if not (isinstance(self.replicate, int) and self.replicate >= 0):
            raise DMFAError(f"data.replicate={self.replicate} must be a whole number from 0.")
        return vars(self)

    def read(self) -> Reading:
        values, labels, _ = TABLES[self.name](self.replicate)
        features = [f"x{column}" for column in range(values.shape[1])]
        nulls = pa.nulls(len(values), pa.string())
        records = Records(values, nulls, nulls, pa.array(labels.astype(str)))
        return Reading(features, {"kind": "table", "features": features}, [], iter([records]))
