"""The parts of the benchmark that time the command line."""

import csv
from collections import defaultdict
from itertools import islice, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import peers
from benchmarks.bench import Bench, summary
from dmfa_lightning.core.settings import BATCH_ROWS

PAPER = "10x5-10x2"
FULL, VAMM = "scikit-learn, full", "vamm, 5 factors"
SIXTEEN = [f"{first}x{factors}-{deep}" for first in (5, 10) for factors in (3, 5, 6, 8) for deep in ("3x1", "5x2")]


def passes(bench: Bench) -> None:
    """One training pass, with 100 features and 100 components"""
    rounds = [_pass_speeds(bench) for _ in range(bench.rounds)]
    references = [name for name in (FULL, VAMM) if name in rounds[0]]
    lines = [
        (
            name,
            summary((speeds[name] for speeds in rounds), ",.0f"),
            *(summary((speeds[name] / speeds[other] for speeds in rounds), ".2f") for other in references),
        )
        for name in rounds[0]
    ]
    bench.table(("", "Rows/s", *(f"Times {name}" for name in references)), *lines)


def _pass_speeds(bench: Bench) -> dict[str, float]:
    speeds = {"scikit-learn, diagonal": peers.scikit_learn(bench.rows(100_000), "diag")}
    if peers.is_installed("torchgmm"):
        speeds["torchgmm, full"] = peers.torchgmm(bench.rows(10_000))
    if peers.is_installed("vamm"):
        speeds[VAMM] = peers.vamm(bench.rows(100_000))
    speeds[FULL], archs = bench.yardstick(), [PAPER, "100x5"]
    ours = bench.speeds(bench.data, archs, BATCH_ROWS, 125)
    return speeds | {f"ours, `{arch}`": speed for arch, speed in zip(archs, ours, strict=True)}


def many_components(bench: Bench) -> None:
    """One training pass with 1,000 components, against 100 and against vamm"""
    measured = defaultdict(list)
    for _ in range(bench.rounds):
        theirs = peers.vamm(bench.rows(100_000), 1000) if peers.is_installed("vamm") else np.nan
        measured["vamm, 1,000 components"].append((theirs, 1.0, np.nan))
        for model in ("gaussian", "robust"):
            few, many = bench.speeds(bench.data, ["100x5", "1000x5"], BATCH_ROWS, 75, f"model={model}")
            measured[f"ours, `1000x5`, {model}"].append((many, many / theirs, few / many))
    lines = [(name, *map(summary, np.transpose(runs), (",.0f", ".2f", ".2f"))) for name, runs in measured.items()]
    bench.table(("", "Rows/s", "Times vamm's", "Times the cost of `100x5`"), *lines)


def growth(bench: Bench) -> None:
    """How the cost of a row grows"""
    archs = [PAPER, "10x40", "20x8-10x3-5x1", "100x5"]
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
    paper = [f"arch={PAPER}", "goal=density"]
    cases = {
        "Defaults": (bench.trips, [], False),
        "Defaults, compiling first": (bench.trips, [], True),
        f"`{' '.join(paper)}`": (bench.trips, paper, False),
        "The same, on a tenth": (_first_tenth(bench.trips, bench.scratch), paper, False),
    }
    measured = defaultdict(list)
    for _ in range(bench.rounds):
        yardstick = bench.yardstick()
        for name, (path, keys, compiles) in cases.items():
            with TemporaryDirectory(dir=bench.scratch) as cache:
                variables = {"DMFA_CACHE": cache} | ({"NUMBA_CACHE_DIR": cache} if compiles else {})
                run = bench.train("data=porto", f"data.path={path}", *keys, **variables)
            if not (result := run.result())["converged"]:
                bench.say(f"{name} did not converge.")
            share = run.seconds * yardstick / result["rows"]
            measured[name].append((result["records"], result["steps"], run.seconds, share, run.peak_gib))
    lines = [
        (name, f"{runs[0][0]:,}", runs[0][1], *map(summary, np.transpose(runs)[2:], (".0f", ".2f", ".2f")))
        for name, runs in measured.items()
    ]
    bench.table(("", "Trips", "Steps", "Seconds", "scikit-learn passes over as many rows", "Peak GiB"), *lines)


def sweep(bench: Bench) -> None:
    """A sweep of 16 architectures on the prepared data, without the refit"""
    words = ["-m", *bench.data, f"arch={','.join(SIXTEEN)}", "goal=density", "sweep.refit=false"]
    winners, measured = {}, defaultdict(list)
    for _ in range(bench.rounds):
        allowed = bench.cache.manifest.rows / 10 / bench.yardstick()
        for halving in ("sweep.halving=auto", "sweep.halving=false"):
            run = bench.train(*words, halving)
            with (run.folder / "ranking.csv").open() as file:
                winners[halving] = next(csv.DictReader(file))["arch"]
            measured[halving].append((run.seconds, run.seconds / allowed))
    lines = [
        (f"`{key}`", f"`{winners[key]}`", *map(summary, np.transpose(runs), (".0f", ".2f")))
        for key, runs in measured.items()
    ]
    bench.table(("", "Winner", "Seconds", "scikit-learn passes over a tenth of the rows"), *lines)


def ranks(bench: Bench) -> None:
    """Two single-thread ranks against one, with batches of 65,536"""
    words = [*bench.data, f"arch={PAPER}", "goal=density", "inference.batch_size=65536", "trainer.max_steps=75"]

    def speeds(devices: int) -> list[float]:
        on_cpus = ["trainer.accelerator=cpu", f"trainer.devices={devices}"]
        run = bench.train(*words, *on_cpus, "logger=csv", OMP_NUM_THREADS="1")
        return [run.logged("rows_per_second"), run.logged("assigned_rows_per_second")]

    by_stage = np.transpose([[speeds(1), speeds(2)] for _ in range(bench.rounds)])
    lines = [
        (name, summary(one, ",.0f"), summary(two, ",.0f"), summary(two / one, ".2f"))
        for name, (one, two) in zip(("Training", "Final pass"), by_stage, strict=True)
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
