"""`dmfa prepare`: only build the cache."""

from pathlib import Path

from dmfa_lightning.cli import terminal
from dmfa_lightning.cli.configuration import Command, source_of
from dmfa_lightning.datamodules.prepare import prepare


def prepare_only(words: list[str], config_dir: Path | None) -> None:
    command = Command.parse(words, config_dir)
    for varying in command.swept:
        cache = prepare(source_of(command.compose(varying)[0]))
        terminal.show_data(cache.manifest)
        print(f"The prepared data is in {cache.folder}")
