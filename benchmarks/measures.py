"""The parts of the benchmark that time the command line."""

import csv
from itertools import islice, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import peers
from benchmarks.bench import Bench
from dmfa_lightning.core.settings import BATCH_ROWS

PAPER = "10x5-10x2"
SIXTEEN = [f"{first}x{factors}-{deep}" for first in (5, 10) for factors in (3, 5, 6, 8) for deep in ("3x1", "5x2")]


def passes(bench: Bench) -> None:
    """One training pass, with 100 features and 100 components"""
    speeds = {"scikit-learn, full": bench.yardstick}
    speeds["scikit-learn, diagonal"] = peers.scikit_learn(bench.rows(100_000), "diag")
    if peers.is_installed("torchgmm"):
        speeds["torchgmm, full"] = peers.torchgmm(bench.rows(10_000))
    if peers.is_installed("vamm"):
        speeds["vamm, 5 factors"] = peers.vamm(bench.rows(100_000))
    archs = [PAPER, "100x5"]
    speeds |= zip((f"ours, `{arch}`" for arch in archs), bench.speeds(bench.data, archs, BATCH_ROWS, 125), strict=True)
    lines = [(name, f"{speed:,.0f}", f"{speed / bench.yardstick:.1f}") for name, speed in speeds.items()]
    bench.table(("", "Rows/s", "Times scikit-learn's full pass"), *lines)


def growth(bench: Bench) -> None:
    """How the cost of a row grows"""
    archs = [PAPER, "10x40", "20x8-10x3-5x1", "100x5", "1000x5"]
    speeds = bench.speeds(bench.data, archs, BATCH_ROWS, 25)
    lines = [
        (f"`{arch}`", f"{speed:,.0f}", f"{speeds[0] / speed:.1f}") for arch, speed in zip(archs, speeds, strict=True)
    ]
    bench.table(("Architecture", "Rows/s", f"Times the cost of `{PAPER}`"), *lines)

    widths = (100, 1000, 10_000)
    speeds = [bench.speeds(_wide_table(bench.scratch, width), [PAPER], 1024, 50)[0] for width in widths]
    steps = ["", *(f"{narrow / wide:.1f}" for narrow, wide in pairwise(speeds))]
    lines = [(f"{width:,}", f"{speed:,.0f}", step) for width, speed, step in zip(widths, speeds, steps, strict=True)]
    bench.table(("Features (simulated; batches of 1,024)", "Rows/s", "Times the cost of the line above"), *lines)


def whole_run(bench: Bench) -> None:
    """From the raw file to the report"""
    if bench.trips is None:
        bench.say("Not run: it needs --trips.")
        return
    lines = []
    first_use = {"NUMBA_CACHE_DIR": str(bench.scratch / "machine code")}
    for path, variables in (
        (_first_tenth(bench.trips, bench.scratch), {}),
        (bench.trips, {}),
        (bench.trips, first_use),
    ):
        with TemporaryDirectory(dir=bench.scratch) as cache:
            run = bench.train("data=porto", f"data.path={path}", f"arch={PAPER}", DMFA_CACHE=cache, **variables)
        result = run.result()
        share = run.seconds * bench.yardstick / result["rows"]
        steps = f"{result['steps']}" + ", not converged" * (not result["converged"])
        trips = f"{result['records']:,}" + ", compiling first" * bool(variables)
        lines.append((trips, steps, f"{run.seconds:.0f}", f"{share:.2f}", f"{run.peak_gib:.2f}"))
    bench.table(("Trips", "Steps", "Seconds", "scikit-learn passes over as many rows", "Peak GiB"), *lines)


def sweep(bench: Bench) -> None:
    """A sweep of 16 architectures on the prepared data, without the refit"""
    allowed, lines = bench.cache.manifest.rows / 10 / bench.yardstick, []
    for words in ([], ["sweep.halving=true"], ["sweep.halving=true", "logger=none"]):
        run = bench.train("-m", *bench.data, f"arch={','.join(SIXTEEN)}", "sweep.refit=false", *words)
        with (run.folder / "ranking.csv").open() as file:
            winner = next(csv.DictReader(file))["arch"]
        lines.append(
            (" ".join(words) or "defaults", f"`{winner}`", f"{run.seconds:.0f}", f"{run.seconds / allowed:.2f}")
        )
    bench.table(("Keys", "Winner", "Seconds", "scikit-learn passes over a tenth of the rows"), *lines)


def ranks(bench: Bench) -> None:
    """Two single-thread ranks against one, with batches of 65,536"""
    speeds = []
    for devices in (1, 2):
        words = [f"arch={PAPER}", "inference.batch_size=65536", "trainer.max_steps=50", f"trainer.devices={devices}"]
        run = bench.train(*bench.data, *words, "trainer.accelerator=cpu", "logger=csv", OMP_NUM_THREADS="1")
        speeds.append([run.logged("rows_per_second"), run.logged("assigned_rows_per_second")])
    lines = [
        (name, f"{one:,.0f}", f"{two:,.0f}", f"{two / one:.2f}")
        for name, one, two in zip(("Training", "Final pass"), *speeds, strict=True)
    ]
    bench.table(("", "One rank, rows/s", "Two ranks", "Ratio"), *lines)


def _first_tenth(path: Path, folder: Path) -> Path:
    with path.open("rb") as whole, (folder / "tenth.csv").open("wb") as tenth:
        lines = sum(1 for _ in whole)
        whole.seek(0)
        tenth.writelines(islice(whole, 1 + lines // 10))
    return folder / "tenth.csv"


def _wide_table(folder: Path, features: int, rows: int = 3000) -> list[str]:
    random = np.random.default_rng(0)
    latent = np.hstack([np.eye(10)[random.integers(10, size=rows)], random.normal(size=(rows, 5))])
    values = latent @ random.normal(size=(15, features)) + random.normal(size=(rows, features))
    np.save(folder / f"{features}.npy", values.astype("float32"))
    return ["data=table", f"data.path={folder / f'{features}.npy'}"]
