"""The one reading layer: files as people save them, turned into Arrow batches.

for file in find_files(path):
    table, row = open_table(file), 0
    for batch in table.batches(["id", "x", "y"]):
        ids, values = to_text(batch["id"]), table.floats(batch, ["x", "y"], first_row=row)
        row += len(batch)
"""

from dmfa_lightning.datamodules.formats.columns import (
    as_tuple,
    find_column,
    join_ids,
    list_names,
    require_column,
    to_text,
)
from dmfa_lightning.datamodules.formats.dialect import Dialect
from dmfa_lightning.datamodules.formats.files import InputFile
from dmfa_lightning.datamodules.formats.finding import find_files
from dmfa_lightning.datamodules.formats.opening import open_table
from dmfa_lightning.datamodules.formats.raw_table import RawTable

__all__ = [
    "Dialect",
    "InputFile",
    "RawTable",
    "as_tuple",
    "find_column",
    "find_files",
    "join_ids",
    "list_names",
    "open_table",
    "require_column",
    "to_text",
]
