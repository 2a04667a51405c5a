"""Which columns of a file with a row for each feature are its records."""

from collections.abc import Sequence

from dmfa_lightning.datamodules.formats import RawTable, find_column, list_names
from dmfa_lightning.datamodules.formats.transposed import TransposedTable
from dmfa_lightning.datamodules.table.roles import Column
from dmfa_lightning.datamodules.table.survey import survey


def turned(table: RawTable, naming: Column | None, drop: Sequence[Column], as_is: bool) -> TransposedTable:
    """Unless it is taken as it is, a first column of ids names the features, and other text is passed over."""
    dropped = {find_column(table.names, str(name)) for name in drop}
    names = None if naming is None else find_column(table.names, str(naming))
    columns = [name for name in table.names if name not in dropped]
    if as_is or not columns:
        return TransposedTable(table, columns, names)
    kinds = {} if table.has_features_in_rows else survey(table, columns)
    if names is None and kinds.get(columns[0]) in ("id", "code"):
        names = columns[0]
    texts = [name for name, kind in kinds.items() if kind in ("text", "names", "dates")] + table.annotations
    if texts := [name for name in texts if name not in {names or columns[0], *dropped, *table.index}]:
        table.notes.append(f"passed over the text in {list_names(texts)}")
    return TransposedTable(table, [name for name in columns if name not in texts], names)
