"""A run's files of rows: `assignments.parquet`, and `sample.parquet` with the rows that the report shows."""

import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dmfa_lightning.datamodules.cache import Manifest
from dmfa_lightning.datamodules.export import write_batches
from dmfa_lightning.datamodules.records import Records
from dmfa_lightning.fitting.assignments import SCHEMA, assignment_lines
from dmfa_lightning.fitting.shown_rows import Examples, least_likely, uniform_rows
from dmfa_lightning.model.fitted import Assignment, FittedModel
from dmfa_lightning.support.atomic import atomic_write


class Part(NamedTuple):
    lines: pa.RecordBatch
    confusion: Counter[tuple[str, int]]  # rows, by label and cluster
    shown: pa.Table
    unusual: pa.Table
    examples: pa.Table
    example_clusters: np.ndarray


class RowFiles:
    """The output of the final pass. `confusion`, `sample` and `seconds` are there once it has ended."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder, self._shown = folder, uniform_rows(manifest.records, len(manifest.features))
        self.confusion: Counter[tuple[str, int]] = Counter()
        self._records = manifest.records

    def begin(self, fitted: FittedModel) -> None:
        self._own_examples, self._examples = Examples(fitted, self._records), Examples(fitted, self._records)

    def part(self, records: Records, first_row: int, assigned: Assignment) -> Part:
        lines, usable = assignment_lines(records, first_row, assigned), np.flatnonzero(records.usable())
        labels = pa.nulls(len(records.values), pa.string()) if records.labels is None else records.labels
        confusion: Counter[tuple[str, int]] = Counter()
        if records.labels is not None:
            pairs = zip(labels.take(usable).to_pylist(), assigned.path[:, 0].tolist(), strict=True)
            confusion.update(pair for pair in pairs if pair[0] is not None)

        def pick(among_usable: np.ndarray) -> pa.Table:
            index = usable[among_usable]
            values = pa.FixedSizeListArray.from_arrays(records.values[index].ravel(), records.values.shape[1])
            columns = {"row": first_row + index, "id": records.ids.take(index), "label": labels.take(index)}
            if "reversed" in lines.schema.names:
                columns["reversed"] = lines["reversed"].take(index)
            if records.descriptors is not None:
                columns["descriptors"] = records.descriptors.take(index).to_struct_array()
            return pa.table(columns | {"values": values, "log_density": assigned.log_density[among_usable]})

        shown = pick(np.flatnonzero(np.isin(first_row + usable, self._shown)))
        examples, unusual = self._own_examples.among(assigned.path[:, 0]), least_likely(assigned.log_density)
        return Part(lines, confusion, shown, pick(unusual), pick(examples), assigned.path[examples, 0])

    def keep(self, parts: Iterator[Part]) -> None:
        shown, examples, unusual, began = list[pa.Table](), list[pa.Table](), list[pa.Table](), time.perf_counter()

        def lines() -> Iterator[pa.RecordBatch]:
            for part in parts:
                self.confusion += part.confusion
                shown[:] = [_joined(*shown, part.shown)]
                examples[:] = [_joined(*examples, part.examples.take(self._examples.among(part.example_clusters)))]
                candidates = _joined(*unusual, part.unusual)
                unusual[:] = [candidates.take(least_likely(candidates["log_density"].to_numpy()))]
                yield part.lines

        write_batches(self.folder / "assignments.parquet", SCHEMA, lines())
        kept = pa.concat_tables(shown + examples + unusual).drop_columns("log_density")
        kinds = np.repeat(["shown", "example", "unusual"], [sum(map(len, each)) for each in (shown, examples, unusual)])
        self.sample = kept.append_column("unusual", pa.array(kinds == "unusual"))
        self.sample = self.sample.append_column("example", pa.array(kinds == "example"))
        with atomic_write(self.folder / "sample.parquet") as partial:
            pq.write_table(self.sample, partial)
        self.seconds = time.perf_counter() - began


def _joined(*tables: pa.Table) -> pa.Table:
    """As a copy. A small table kept from each group splits the heap's large free blocks, and costs a megabyte."""
    return pa.concat_tables(tables).combine_chunks()
