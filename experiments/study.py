"""Running many small fits in parallel, keeping each result so that an interrupted experiment continues."""

import itertools
import json
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from tqdm import tqdm

from dmfa_lightning.support.atomic import write_json


@dataclass(frozen=True)
class Study:
    folder: Path
    data: Path
    repeats: int | None
    jobs: int
    quick: bool

    def seeds(self, usual: int) -> range:
        return range(self.repeats or (1 if self.quick else usual))

    def measure(self, task: Callable[..., dict[str, Any]], **axes: Sequence[Any]) -> pd.DataFrame:
        """`task(study, **point)` for every point of the grid, as one row each."""
        points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
        paths = [
            self.folder / "fits" / f"{'_'.join(map(str, [task.__name__, *point.values()]))}.json" for point in points
        ]
        (self.folder / "fits").mkdir(parents=True, exist_ok=True)
        pending = [
            delayed(self._one)(task, point, path)
            for point, path in zip(points, paths, strict=True)
            if not path.exists()
        ]
        for _ in tqdm(Parallel(self.jobs, return_as="generator_unordered")(pending), total=len(pending), disable=None):
            pass
        return pd.DataFrame([json.loads(path.read_text()) for path in paths])

    def table(self, name: str, table: pd.DataFrame) -> None:
        table.to_csv(self.folder / f"{name}.csv")
        print(f"\n{name}\n{table.to_string(float_format='{:.3f}'.format, na_rep='-')}")

    def figure(self, name: str, figure: Figure) -> None:
        figure.savefig(self.folder / f"{name}.png", dpi=130)

    def _one(self, task: Callable[..., dict[str, Any]], point: dict[str, Any], path: Path) -> None:
        began = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            result = task(self, **point)
        write_json(path, point | result | {"cpu_seconds": time.process_time() - began})
