"""The `dmfa` command."""

import argparse
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

from dmfa_lightning.cli.help import TRAIN_HELP
from dmfa_lightning.cli.terminal import never_fail_to_print, print_whole_lines
from dmfa_lightning.support.allocator import keep_freed_memory
from dmfa_lightning.support.errors import DMFAError
from dmfa_lightning.training import lean_lightning
from dmfa_lightning.training.failure import explain
from dmfa_lightning.training.own_process import quick_imports
from dmfa_lightning.training.signals import watch

AddParser = Callable[..., argparse.ArgumentParser]


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:  # this is the program itself, and no caller's
        arguments = sys.argv[1:]
        lean_lightning.allow()
    never_fail_to_print()
    print_whole_lines()
    command = argparse.ArgumentParser("dmfa", description="Bayesian deep mixtures of factor analyzers.")
    commands = command.add_subparsers(dest="command", required=True)
    parsers = {name: declare(commands.add_parser) for name, declare in DECLARATIONS.items()}
    if not arguments or (name := arguments[0]) not in parsers:
        command.parse_args(arguments[:1])  # exits, with the help or the mistake
    options = parsers[name].parse_intermixed_args(arguments[1:])  # so that -m may stand between keys

    watch.install()
    keep_freed_memory()  # more than halves the page faults of preparing trips
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        _run(name, options)
    except (DMFAError, OSError) as error:
        sys.exit(f"Error: {explain(error)}")


def _run(name: str, options: argparse.Namespace) -> None:
    # Each command imports only what it needs: Lightning alone takes seconds.
    if name == "train":
        with quick_imports():
            from dmfa_lightning.cli.train import train

        train(options.keys, options.multirun, options.config_dir, show_config=bool(options.cfg))
    elif name == "prepare":
        with quick_imports():
            from dmfa_lightning.cli.prepare import prepare_only

        prepare_only(options.keys, options.config_dir)
    elif name == "predict":
        with quick_imports():
            from dmfa_lightning.cli.predict import predict

        predict(options.model, options.data, options.output, options.keys)
    else:
        with quick_imports():
            from dmfa_lightning.report import write_report

        write_report(options.run)
        print(f"Wrote {options.run / 'report.html'}")


def _train(add_parser: AddParser) -> argparse.ArgumentParser:
    parser = add_parser(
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


def _prepare(add_parser: AddParser) -> argparse.ArgumentParser:
    parser = add_parser("prepare", help="only build the Parquet cache")
    parser.add_argument("keys", nargs="*", metavar="KEY=VALUE", help="as for train, such as data=porto")
    parser.add_argument("-cd", "--config-dir", type=Path, help="a folder of your own Hydra config groups")
    return parser


def _predict(add_parser: AddParser) -> argparse.ArgumentParser:
    parser = add_parser("predict", help="assign the rows of a new file")
    parser.add_argument("model", type=Path, help="model.pt")
    parser.add_argument("data", help="a file, folder or glob")
    parser.add_argument(
        "keys",
        nargs="*",
        metavar="KEY=VALUE",
        help="clusters=8 cuts the tree; data.decimal=, and others say how to read",
    )
    parser.add_argument("-o", "--output", type=Path, required=True, help="a .parquet or .csv file to write")
    return parser


def _report(add_parser: AddParser) -> argparse.ArgumentParser:
    parser = add_parser("report", help="write a finished run's report.html again")
    parser.add_argument("run", type=Path, help="the folder that holds result.json")
    return parser


DECLARATIONS = {"train": _train, "prepare": _prepare, "predict": _predict, "report": _report}
