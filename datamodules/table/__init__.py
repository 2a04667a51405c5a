"""Tables of numbers as a source of records."""

from dmfa_lightning.datamodules.table.prediction import source_from_recipe
from dmfa_lightning.datamodules.table.source import TableSource

__all__ = ["TableSource", "source_from_recipe"]
