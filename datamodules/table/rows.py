"""The rows of one table as records."""

import re
from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dmfa_lightning.datamodules.formats import RawTable, list_names, to_text
from dmfa_lightning.datamodules.formats.columns import quote
from dmfa_lightning.datamodules.formats.grid import Grid
from dmfa_lightning.datamodules.records import Records
from dmfa_lightning.datamodules.table.roles import Roles, text_columns
from dmfa_lightning.errors import DMFAError

_BAD_CELL_ADVICE = "Mend the cell or leave it empty, or leave the column out with data.drop."
_TOTAL = re.compile(r"\s*((grand )?totals?|sum|summe|gesamt|totale)\s*:?\s*", re.IGNORECASE)


def read_records(table: RawTable, roles: Roles, has_labels: bool) -> Iterator[Records]:
    # With no id or label, an empty row is how a record with no values is written, and only its place identifies it.
    table.keeps_empty_rows = not (roles.id or roles.label)
    row, sums = 0, np.zeros(len(roles.features))
    for batch, following in pairwise(chain(table.batches(roles.columns()), [None])):
        assert batch is not None
        values = _values(table, batch, roles.features, row)
        is_skipped = np.isnan(values).all(axis=1)
        absent = pa.nulls(len(batch), pa.string())
        skipped = pc.if_else(is_skipped, "all_missing", absent)
        ids, labels = (to_text(batch[name]) if name else absent for name in (roles.id, roles.label))
        if isinstance(table, Grid):
            with np.errstate(over="ignore", invalid="ignore"):
                sums += np.nansum(values, axis=0)
                ends_in_total = following is None and _is_total(values, sums, ids[-1].as_py(), row + len(batch))
            if ends_in_total:
                values[-1], is_skipped[-1] = np.nan, True
                skipped = pa.concat_arrays([skipped[:-1], pa.array(["total"])])
        weights = _weights(table, batch, roles.weight, row, is_skipped) if roles.weight else None
        yield Records(values, skipped, ids, labels if has_labels else None, weights)
        row += len(batch)


def _values(table: RawTable, batch: pa.RecordBatch, features: list[str], row: int) -> np.ndarray:
    try:
        return np.ascontiguousarray(table.floats(batch, features, row, _BAD_CELL_ADVICE))
    except DMFAError:
        if row == 0 and (texts := text_columns(batch.select(features))):
            raise _text_column_error(table, texts) from None
        raise


def _is_total(values: np.ndarray, sums: np.ndarray, name: str | None, rows: int) -> bool:
    """Whether the last of `values` adds up the rows above it. `sums` include it."""
    if rows > 2 and _TOTAL.fullmatch(name or ""):
        return True
    present = ~np.isnan(values[-1])
    total = values[-1, present]
    # Small counts can add up by chance, so several cells must each have several rows to thank.
    is_telling = rows > 5 and ((np.abs(values[:-1, present]) > 0).sum(axis=0) >= 5).sum() >= 2
    return bool(is_telling and total.any() and np.allclose(sums[present], 2 * total, rtol=1e-5, atol=0))


def _text_column_error(table: RawTable, texts: dict[str, str]) -> DMFAError:
    name, example = next(iter(texts.items()))
    others = f" So do {list_names(list(texts)[1:])}." if len(texts) > 1 else ""
    keys = [name if re.fullmatch(r"[\w.-]+", name, re.ASCII) else f'"{quote(name)}"' for name in list(texts)[:12]]
    return DMFAError(
        f"{table.file.name}, column {quote(name)} holds text, such as {quote(example)}.{others}\n"
        f"Features must be numbers. Set data.label={keys[0]} for known classes, data.id={keys[0]} for row names, "
        f"or data.drop=[{','.join(keys)}]."
    )


def _weights(table: RawTable, batch: pa.RecordBatch, column: str, row: int, is_skipped: np.ndarray) -> np.ndarray:
    weights = table.floats(batch, [column], row, "data.weight must name a column of numbers.")[:, 0]
    weights[is_skipped & np.isnan(weights)] = 0.0
    if len(wrong := np.flatnonzero(~(weights >= 0))):
        found = "missing" if np.isnan(weights[wrong[0]]) else f"{weights[wrong[0]]:g}"
        raise DMFAError(
            f"{table.where(row + wrong[0], column)}: the weight is {found}.\n"
            "Give each row a weight of 0 or more; 0 leaves it out of the fit."
        )
    return weights


def standardize_rows(values: np.ndarray) -> np.ndarray:
    """Mean 0 and sample standard deviation 1 over the cells that are present. A flat row becomes zeros."""
    count = (~np.isnan(values)).sum(axis=1, keepdims=True)
    values = values - np.fmin.reduce(values, axis=1, keepdims=True)  # exactly 0 in a flat row
    values -= np.nansum(values, axis=1, keepdims=True) / np.maximum(count, 1)
    spread = np.sqrt(np.nansum(values**2, axis=1, keepdims=True) / np.maximum(count - 1, 1))
    return values / np.where(spread > 0, spread, 1.0)
