"""The rows of one table as records."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from pathlib import PurePath
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dmfa_lightning.datamodules.formats import RawTable, join_ids, to_text
from dmfa_lightning.datamodules.formats.columns import plain, quote
from dmfa_lightning.datamodules.formats.grid import Grid
from dmfa_lightning.datamodules.formats.numbers import MISSING, without_gaps
from dmfa_lightning.datamodules.records import Records
from dmfa_lightning.datamodules.table.hints import hints
from dmfa_lightning.datamodules.table.roles import Roles, match_features
from dmfa_lightning.datamodules.table.transforms import preprocess_rows
from dmfa_lightning.support.errors import DMFAError

_TOTAL = re.compile(r"\s*((grand )?totals?|sum|summe|gesamt|totale)\s*:?\s*", re.IGNORECASE)
_MISSING_TEXT = MISSING - {"none", "nil"}  # which are answers, in a column of text
_LONGEST_DESCRIPTION = 200


def read_records(
    table: RawTable,
    roles: Roles,
    recipe: dict[str, Any],
    has_labels: bool = False,
    names_file: bool = False,
    is_training: bool = True,
    gives_hints: bool = False,
) -> Iterator[Records]:
    """With the recipe's preprocessing. `names_file` makes the file's name one more descriptor."""
    # With no id or label, an empty row is how a record with no values is written, and only its place identifies it.
    table.keeps_empty_rows = not (roles.id or roles.label)
    spelled = dict(zip(roles.descriptors, match_features(roles.descriptors, table.names), strict=True))
    others = list(dict.fromkeys(filter(None, (roles.label, *roles.id, roles.weight, *spelled.values()))))
    row, totals = 0, _Totals(len(roles.features))
    advice = "Mend the cell or leave it empty" + ", or leave the column out with data.drop" * is_training + "."

    def where(place: int, column: int) -> str:
        return table.where(row + place, roles.features[column])

    for part, following in pairwise(chain(table.value_batches(roles.features, others, advice), [None])):
        assert part is not None
        values, batch = np.ascontiguousarray(part[0]), part[1]
        absent = pa.nulls(len(values), pa.string())
        skipped = pc.if_else(np.isnan(values).all(axis=1), "all_missing", absent)
        ids = join_ids([batch[name] for name in roles.id]) if roles.id else absent
        labels = to_text(batch[roles.label]) if roles.label else absent
        descriptors = {name: _description(batch[own]) if own else absent for name, own in spelled.items()}
        if isinstance(table, Grid):  # typed formats are written by programs, which add no totals
            totals.add(values if following is not None else values[:-1])
            title = ids if roles.id else descriptors.get(table.names[0], absent)
            if following is None and totals.match(values[-1], title[-1].as_py()):
                skipped = pa.concat_arrays([skipped[:-1], pa.array(["total"])])
        if recipe.get("transform") == "counts":
            skipped = pc.coalesce(skipped, pc.if_else(~((values > 0) | (values < 0)).any(axis=1), "no_counts", absent))
            descriptors["(total)"] = pa.array(np.nansum(values, axis=1)).cast(pa.string())
        is_skipped = skipped.is_valid().to_numpy(zero_copy_only=False)
        values[is_skipped] = np.nan
        if gives_hints and not row:
            table.warnings += hints(table, values)
        if names_file:
            descriptors["(file)"] = pa.repeat(_short_name(table), len(values))
        yield Records(
            preprocess_rows(values, recipe, where),
            skipped,
            ids,
            labels if has_labels else None,
            table.weights(batch, roles.weight, row, is_skipped) if roles.weight else None,
            descriptors=pa.record_batch(descriptors) if descriptors else None,
        )
        row += len(values)


def check_units(table: RawTable, columns: Sequence[str], features: Sequence[str], known: dict[str, str]) -> None:
    """A feature has one unit in all the files of training and prediction. Those found here are added to `known`."""
    for column, feature in zip(columns, features, strict=True) if table.units else ():
        if unit := table.units.get(column):
            if known.setdefault(feature, unit) != unit:
                raise DMFAError(
                    f"{table.file.name}, column {quote(column)} is in {quote(unit)}, and the rows before or those of "
                    f"training are in {quote(known[feature])}.\nConvert it to that unit."
                )
            if (note := f"{quote(column)} is in {quote(unit)}") not in table.notes and len(table.notes) < 15:
                table.notes.append(note)


def _description(cells: pa.Array) -> pa.StringArray:
    cells = plain(cells)
    text = cells.cast(pa.string()) if pa.types.is_floating(cells.type) else to_text(cells)
    return pc.utf8_slice_codeunits(without_gaps(text, _MISSING_TEXT), 0, _LONGEST_DESCRIPTION)


def _short_name(table: RawTable) -> str:
    """10x's files all have one name, so their folder tells them apart."""
    path = PurePath(table.file.name)
    return path.parent.name if path.name.startswith("matrix.mtx") else path.name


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
