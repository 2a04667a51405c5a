"""The `dmfa` command: its keys, its commands and the sweep."""

from dmfa_lightning.cli.arguments import main

__all__ = ["main"]
