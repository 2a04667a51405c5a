"""The `dmfa` command."""

import argparse
import sys
import warnings
from pathlib import Path

from dmfa_lightning.commands.terminal import explain
from dmfa_lightning.errors import DMFAError
from dmfa_lightning.imports import quick_imports
from dmfa_lightning.training.signals import watch

TRAIN_HELP = """\
Fit a deep mixture of factor analyzers, or rank several with -m and fit the best.

examples:
  %(prog)s data=table data.path=wine.csv data.label=label arch=3x3-2x1 out=runs/wine
  %(prog)s data=table data.path=wine.csv arch=auto clusters=3
  %(prog)s -m data=porto arch=10x5-10x2,10x8-5x3,20x5-5x2 out=runs/porto
  %(prog)s experiment=porto trainer.devices=2

main keys:
  data        digits (default), table, trips, porto, city, s1, s2, wine, olive, ecoli, vehicle, satellite, yeast
  data.path   a file, folder or glob
  data.label  a column that only scores the result; data.id names the rows
  arch        KxD for each layer: 10x5-10x2 is 10 components with 5 factors, then 10 with 2.
              auto (default) searches on a budget, and grid sweeps all of the paper's candidates
  clusters    with arch=auto or grid: a number, auto (default), or overfitted (the paper's way)
  model       gaussian or robust. By default a fixed arch is gaussian, and arch=auto chooses
  inference   structured (default) or paper
  logger      wandb (default; offline unless you are logged in), csv or none
  experiment  porto, or the path of a YAML file of your own
  seed        an integer
  out         the output folder. Repeating an interrupted command with the same out resumes it
  trainer.devices, trainer.num_nodes, trainer.accelerator, trainer.max_steps: as in Lightning

--cfg job shows every key with its value.
"""


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    command = argparse.ArgumentParser("dmfa", description="Bayesian deep mixtures of factor analyzers.")
    commands = command.add_subparsers(dest="command", required=True)
    parsers = {name: declare(commands) for name, declare in DECLARATIONS.items()}
    if not arguments or (name := arguments[0]) not in parsers:
        command.parse_args(arguments[:1])  # exits, with the help or the mistake
    options = parsers[name].parse_intermixed_args(arguments[1:])  # so that -m may stand between keys

    watch.install()
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        _run(name, options)
    except (DMFAError, OSError) as error:
        sys.exit(f"Error: {explain(error)}")


def _run(name: str, options: argparse.Namespace) -> None:
    # Each command imports only what it needs: Lightning alone takes seconds.
    if name == "train":
        with quick_imports():
            from dmfa_lightning.commands.train import train

        train(options.keys, options.multirun, options.config_dir, show_config=bool(options.cfg))
    elif name == "prepare":
        with quick_imports():
            from dmfa_lightning.commands.prepare import prepare_only

        prepare_only(options.keys, options.config_dir)
    elif name == "predict":
        with quick_imports():
            from dmfa_lightning.commands.predict import predict

        predict(options.model, options.data, options.output, options.keys)
    else:
        with quick_imports():
            from dmfa_lightning.report import write_report

        write_report(options.run)
        print(f"Wrote {options.run / 'report.html'}")


def _train(commands: argparse._SubParsersAction) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        "train",
        help="fit a model, or sweep over several",
        usage="%(prog)s [-m] [KEY=VALUE ...]",
        description=TRAIN_HELP,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("keys", nargs="*", help=argparse.SUPPRESS)
    parser.add_argument("-m", "--multirun", action="store_true", help="sweep over values separated by commas")
    parser.add_argument("-c", "--cfg", choices=["job"], help="show the configuration and stop")
    parser.add_argument("-cd", "--config-dir", type=Path, help="a folder of your own Hydra config groups")
    return parser


def _prepare(commands: argparse._SubParsersAction) -> argparse.ArgumentParser:
    parser = commands.add_parser("prepare", help="only build the Parquet cache")
    parser.add_argument("keys", nargs="*", metavar="KEY=VALUE", help="as for train, such as data=porto")
    parser.add_argument("-cd", "--config-dir", type=Path, help="a folder of your own Hydra config groups")
    return parser


def _predict(commands: argparse._SubParsersAction) -> argparse.ArgumentParser:
    parser = commands.add_parser("predict", help="assign the rows of a new file")
    parser.add_argument("model", type=Path, help="model.pt")
    parser.add_argument("data", help="a file, folder or glob")
    parser.add_argument("keys", nargs="*", metavar="data.KEY=VALUE", help="how to read it, such as data.decimal=,")
    parser.add_argument("-o", "--output", type=Path, required=True, help="a .parquet or .csv file to write")
    return parser


def _report(commands: argparse._SubParsersAction) -> argparse.ArgumentParser:
    parser = commands.add_parser("report", help="write a finished run's report.html again")
    parser.add_argument("run", type=Path, help="the folder that holds result.json")
    return parser


DECLARATIONS = {"train": _train, "prepare": _prepare, "predict": _predict, "report": _report}
