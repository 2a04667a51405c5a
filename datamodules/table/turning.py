"""Which columns of a file with a row for each feature are its records."""

from collections.abc import Sequence

from dmfa_lightning.datamodules.formats import RawTable, find_column, list_names
from dmfa_lightning.datamodules.formats.columns import loose
from dmfa_lightning.datamodules.formats.transposed import TransposedTable
from dmfa_lightning.datamodules.table.roles import Column
from dmfa_lightning.datamodules.table.survey import survey

_DESCRIBING = ("text", "names", "dates", "id", "code")


def turned(table: RawTable, naming: Column | None, drop: Sequence[Column], as_is: bool) -> TransposedTable:
    """Unless it is taken as it is, a first column of ids names the features, and what describes them is passed over."""
    dropped = {find_column(table.names, str(name)) for name in drop}
    names = None if naming is None else find_column(table.names, str(naming))
    columns = [name for name in table.names if name not in dropped]
    if as_is or not columns:
        return TransposedTable(table, columns, names)
    kinds = {} if table.has_features_in_rows else survey(table, columns)
    if names is None and kinds.get(columns[0]) in ("id", "code"):
        names = columns[0]
    # featureCounts and its like put each gene's length and place before the samples.
    of_genes = {"length", "genelength"} | ({"chr", "start", "end"} if find_column(table.names, "chr") else set())
    about = [name for name, kind in kinds.items() if kind in _DESCRIBING or loose(name) in of_genes] + table.annotations
    if about := [name for name in about if name not in {names or columns[0], *dropped, *table.index}]:
        table.notes.append(f"passed over {list_names(about)} as describing the features")
    return TransposedTable(table, [name for name in columns if name not in about], names)
