import argparse
import os
import platform
import tempfile
from pathlib import Path

from benchmarks import density, labelled, many_rows, measures, steps
from benchmarks.bench import Bench
from dmfa_lightning.support.workers import cores

PARTS = {
    "passes": measures.passes,
    "many": measures.many_components,
    "screen": steps.screen,
    "growth": measures.growth,
    "gaps": steps.gaps,
    "borders": steps.dark_borders,
    "final": steps.final_pass,
    "whole": measures.whole_run,
    "sweep": measures.sweep,
    "ranks": measures.ranks,
    "density": density.density,
    "rare": many_rows.rare,
    "rows": many_rows.rows,
    "start": many_rows.start,
    "images": labelled.images,
    "thinned": labelled.thinned,
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description="Runs us and the installed peers side by side, and writes results.md and a plot.",
        epilog="\n".join(f"{name:8} {part.__doc__}" for name, part in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="all of them by default")
    parser.add_argument("--trips", type=Path, help="a large Porto-style CSV file; by default, simulated trips")
    parser.add_argument("--real", type=Path, help="a CSV file of real Porto trips, for the density")
    parser.add_argument("--labelled", type=Path, help="a folder with Fashion-MNIST and cyto_himc.npz")
    parser.add_argument("--rounds", type=int, default=3, help="of each comparison; its median and range are shown")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    parser.add_argument("--cache", type=Path, help="keeps the prepared trips, for parts that are run one by one")
    options = parser.parse_args(arguments)
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"no part is called {unknown.pop()}")

    options.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=options.out) as scratch:
        os.environ.update(
            DMFA_CACHE=str(options.cache or f"{scratch}/cache"), WANDB_MODE="offline", WANDB_ERROR_REPORTING="false"
        )
        bench = Bench(options.trips, options.real, options.labelled, Path(scratch), options.out, options.rounds)
        bench.say(f"{cores()} threads on {platform.machine()}, Python {platform.python_version()}.")
        for name in options.parts or PARTS:
            bench.say(f"\n## {PARTS[name].__doc__}\n")
            PARTS[name](bench)


if __name__ == "__main__":
    main()
