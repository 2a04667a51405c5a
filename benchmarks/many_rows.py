"""What very many rows cost, and whether the clusters that only they reveal are found."""

import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.bench import Bench, summary
from dmfa_lightning.datamodules.array import ArrayRows
from dmfa_lightning.fitting import driver
from dmfa_lightning.fitting.runner import Runner
from dmfa_lightning.selection.request import Request

COLUMNS, LARGE_CLUSTERS, RARE_CLUSTERS, RARE_ROWS = 20, 10, 3, 200
WRITTEN_ROWS = 100_000
OUTLIER = -1


def rare(bench: Bench) -> None:
    """Three clusters of 200 rows among a million"""
    lines = []
    for name, outliers, ranks in ("Plain", 0, 1), ("Two ranks", 0, 2), ("With 2,000 scattered outliers", 2000, 1):
        scores, spurious = [], []
        for seed in range(bench.rounds):
            path = bench.scratch / f"rare_{outliers}_{seed}.parquet"
            labels = _write_blobs(path, 1_000_000, seed, outliers)
            run = bench.train("data=table", f"data.path={path}", f"trainer.devices={ranks}", "logger=none")
            found = pq.read_table(run.folder / "assignments.parquet")["cluster"].to_numpy()
            scores += [best_f1(labels == LARGE_CLUSTERS + each, found) for each in range(RARE_CLUSTERS)]
            spurious.append(run.result()["clusters"] - LARGE_CLUSTERS - RARE_CLUSTERS)
        lines.append([name, summary(scores, ".2f"), summary(spurious, ".0f")])
    bench.table(["", "F1 of a rare cluster", "Spurious clusters"], *lines)


def rows(bench: Bench) -> None:
    """Ten times the rows, from a Parquet file to the report, with defaults"""
    runs = {}
    for count in 1_700_000, 17_000_000:
        path = bench.scratch / f"rows_{count}.parquet"
        _write_blobs(path, count, seed=0)
        runs[count] = bench.train("data=table", f"data.path={path}")
        path.unlink()
    few, many = runs.values()
    bench.table(
        ["Rows", "Clusters", "Seconds", "Peak GiB"],
        *([f"{n:,}", run.result()["clusters"], f"{run.seconds:.0f}", f"{run.peak_gib:.2f}"] for n, run in runs.items()),
        ["Ratio", "", f"{many.seconds / few.seconds:.1f}", f"{many.peak_gib / few.peak_gib:.2f}"],
    )


def start(bench: Bench) -> None:
    """Starting `1000x5` on 100,000 trips"""
    values = bench.rows(100_000)
    data, request = ArrayRows(values, np.ones(len(values)), {"kind": "table"}), Request.of(arch="1000x5")
    starts, passes = [], []
    for _ in range(bench.rounds):
        began = time.perf_counter()
        training = driver.train(data, driver.chooser_for(data, True, request.seed), request, Runner(max_steps=0))
        starts.append(time.perf_counter() - began)
        for training.max_steps in 6, 18:  # the first steps may compile
            began, steps = time.perf_counter(), training.max_steps - training.steps
            Runner(training.max_steps).take_steps(training, data, request.seed)
        passes.append((time.perf_counter() - began) * len(values) / (steps * training.problem.batch_rows))
    ratios = np.divide(starts, passes)
    bench.table(
        ["The start, seconds", "A pass, seconds", "The start in passes"],
        [summary(starts, ".1f"), summary(passes, ".2f"), summary(ratios, ".1f")],
    )


def best_f1(is_member: np.ndarray, found: np.ndarray) -> float:
    """Of the cluster that best matches these rows: the harmonic mean of its precision and its recall."""
    sizes = np.bincount(found)
    return float((2 * np.bincount(found[is_member], minlength=len(sizes)) / (sizes + is_member.sum())).max())


def _write_blobs(path: Path, count: int, seed: int, outliers: int = 0) -> np.ndarray:
    """Unit Gaussians whose centres lie about 19 apart, with outliers spread evenly over a box around them."""
    random = np.random.default_rng(seed)
    centres = 3 * random.normal(size=(LARGE_CLUSTERS + RARE_CLUSTERS, COLUMNS))
    few = np.r_[LARGE_CLUSTERS + np.arange(RARE_CLUSTERS).repeat(RARE_ROWS), np.full(outliers, OUTLIER)]
    labels = random.permutation(np.r_[random.integers(LARGE_CLUSTERS, size=count - len(few)), few].astype(np.int8))
    schema = pa.schema({f"x{column}": pa.float32() for column in range(COLUMNS)})
    with pq.ParquetWriter(path, schema) as writer:
        for own in np.array_split(labels, count // WRITTEN_ROWS):
            values = centres[own] + random.normal(size=(len(own), COLUMNS))
            values[own == OUTLIER] = random.uniform(-12, 12, ((own == OUTLIER).sum(), COLUMNS))
            writer.write_table(pa.table(list(values.astype(np.float32).T), schema=schema))
    return labels
