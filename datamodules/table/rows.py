"""The rows of one table as records."""

import re
from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dmfa_lightning.datamodules.formats import RawTable, join_ids, list_names, to_text
from dmfa_lightning.datamodules.formats.columns import quote
from dmfa_lightning.datamodules.formats.grid import Grid
from dmfa_lightning.datamodules.records import Records
from dmfa_lightning.datamodules.table.roles import Roles, text_columns
from dmfa_lightning.datamodules.table.transforms import standardize_rows as standardize_rows
from dmfa_lightning.support.errors import DMFAError

_BAD_CELL_ADVICE = "Mend the cell or leave it empty, or leave the column out with data.drop."
_TOTAL = re.compile(r"\s*((grand )?totals?|sum|summe|gesamt|totale)\s*:?\s*", re.IGNORECASE)


def read_records(table: RawTable, roles: Roles, has_labels: bool) -> Iterator[Records]:
    # With no id or label, an empty row is how a record with no values is written, and only its place identifies it.
    table.keeps_empty_rows = not (roles.id or roles.label)
    row, totals = 0, _Totals(len(roles.features))
    for batch, following in pairwise(chain(table.batches(roles.columns()), [None])):
        assert batch is not None
        values = _values(table, batch, roles.features, row)
        is_skipped = np.isnan(values).all(axis=1)
        absent = pa.nulls(len(batch), pa.string())
        skipped = pc.if_else(is_skipped, "all_missing", absent)
        ids = join_ids([batch[name] for name in roles.id]) if roles.id else absent
        labels = to_text(batch[roles.label]) if roles.label else absent
        if isinstance(table, Grid):  # typed formats are written by programs, which add no totals
            totals.add(values if following is not None else values[:-1])
            if following is None and totals.match(values[-1], ids[-1].as_py()):
                values[-1], is_skipped[-1] = np.nan, True
                skipped = pa.concat_arrays([skipped[:-1], pa.array(["total"])])
        weights = table.weights(batch, roles.weight, row, is_skipped) if roles.weight else None
        yield Records(values, skipped, ids, labels if has_labels else None, weights)
        row += len(batch)


def _values(table: RawTable, batch: pa.RecordBatch, features: list[str], row: int) -> np.ndarray:
    try:
        return np.ascontiguousarray(table.floats(batch, features, row, _BAD_CELL_ADVICE))
    except DMFAError:
        if row == 0 and (texts := text_columns(batch.select(features))):
            raise _text_column_error(table, texts) from None
        raise


class _Totals:
    """Recognises the last row of a spreadsheet that only adds up the others."""

    def __init__(self, features: int) -> None:
        self._rows, self._sums, self._largest = 0, np.zeros(features), np.zeros(features)

    def add(self, values: np.ndarray) -> None:
        self._rows += len(values)
        self._largest = np.fmax(self._largest, np.fmax.reduce(values, axis=0, initial=0))
        with np.errstate(over="ignore", invalid="ignore"):
            self._sums += np.nansum(values, axis=0)

    def match(self, row: np.ndarray, name: str | None) -> bool:
        if self._rows > 1 and _TOTAL.fullmatch(name or ""):
            return True
        # Small counts can add up by chance, but seldom to more than any row above in two columns.
        if self._rows < 5 or (row > self._largest).sum() < 2:
            return False
        with np.errstate(over="ignore", invalid="ignore"):
            return bool((np.isclose(row, self._sums, rtol=1e-5, atol=0) | np.isnan(row)).all())


def _text_column_error(table: RawTable, texts: dict[str, str]) -> DMFAError:
    name, example = next(iter(texts.items()))
    others = f" So do {list_names(list(texts)[1:])}." if len(texts) > 1 else ""
    keys = [name if re.fullmatch(r"[\w.-]+", name, re.ASCII) else f'"{quote(name)}"' for name in list(texts)[:12]]
    return DMFAError(
        f"{table.file.name}, column {quote(name)} holds text, such as {quote(example)}.{others}\n"
        f"Features must be numbers. Set data.label={keys[0]} for known classes, data.id={keys[0]} for row names, "
        f"or data.drop=[{','.join(keys)}]."
    )
