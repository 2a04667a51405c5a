import argparse
import sys
from pathlib import Path

from dmfa_lightning import DMFAError
from experiments import cluster_count, held_out, imputation, known_labels, scoreboard, simulations, table1, trips, yeast
from experiments.study import Study

EXPERIMENTS = {
    "scoreboard": scoreboard.run,
    "simulations": simulations.run,
    "unknown-k": cluster_count.run,
    "table1": table1.run,
    "yeast": yeast.run,
    "held-out": held_out.run,
    "tuning": held_out.run_on_tuning_sets,
    "imputation": imputation.run,
    "known-labels": known_labels.run,
    "trips": trips.run,
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m experiments",
        description="Each experiment writes its tables and figures. Repeat an interrupted one to continue it.",
        epilog="\n".join(f"{name:13} {run.__doc__}" for name, run in EXPERIMENTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("name", choices=EXPERIMENTS, metavar="NAME")
    parser.add_argument(
        "--data", type=Path, default=Path("data"), help="a folder that holds the real sets, at any depth"
    )
    parser.add_argument("--out", type=Path, default=Path("runs/experiments"))
    parser.add_argument("--repeats", type=int, help="replicates or seeds, in place of the experiment's own number")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: one for each core)")
    parser.add_argument("--quick", action="store_true", help="a few brief fits, only to show that it runs")
    options = parser.parse_args(arguments)
    folder = options.out / (options.name + "-quick" * options.quick)
    try:
        EXPERIMENTS[options.name](Study(folder, options.data, options.repeats, options.jobs, options.quick))
    except DMFAError as error:
        sys.exit(f"Error: {error}")
    print(f"The tables and figures are in {folder}")


if __name__ == "__main__":
    main()
