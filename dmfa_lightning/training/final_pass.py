"""The last pass over the data, in input order: every record's assignment, the exact ELBO, and what the report shows."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from tqdm import tqdm

from dmfa_lightning.assignments import SCHEMA, assign_records
from dmfa_lightning.atomic import atomic_write
from dmfa_lightning.core.trees import to_device
from dmfa_lightning.datamodules.cache import Cache
from dmfa_lightning.datamodules.export import write_batches
from dmfa_lightning.fitted import FittedModel
from dmfa_lightning.training.ranks import Ranks

SHOWN_ROWS, SHOWN_CELLS, UNUSUAL_ROWS = 10_000, 2_000_000, 20
TURNS = 4


class Tally:
    """Sums and picks over some records, small enough to send between ranks."""

    def __init__(self) -> None:
        self.bound = 0.0
        self.wild_values = 0
        self.paths: Counter[tuple[int, ...]] = Counter()
        self.confusion: Counter[tuple[str, int]] = Counter()  # by label and cluster
        self.shown: list[pa.Table] = []
        self.unusual: list[pa.Table] = []

    def add(self, other: "Tally") -> None:
        self.bound += other.bound
        self.wild_values += other.wild_values
        self.paths += other.paths
        self.confusion += other.confusion
        self.shown += other.shown
        if candidates := self.unusual + other.unusual:
            merged = pa.concat_tables(candidates)
            self.unusual = [merged.take(np.argsort(merged["log_density"], kind="stable")[:UNUSUAL_ROWS])]


class _Part(NamedTuple):
    group: int
    assignments: pa.RecordBatch
    tally: Tally


def final_pass(fitted: FittedModel, cache: Cache, ranks: Ranks, gaps: bool, folder: Path) -> Tally:
    """Ranks take row groups in turn. Rank 0 writes `assignments.parquet` and `sample.parquet`, and gets the tally."""
    manifest, total = cache.manifest, Tally()
    size = min(manifest.records, SHOWN_ROWS, max(200, SHOWN_CELLS // len(manifest.features)))
    shown = np.random.default_rng(0).choice(manifest.records, size, replace=False)
    groups = range(len(cache.first_records))
    # Between two exchanges, rank 0 has one turn fewer than the others, because it also writes.
    owners = [turn % ranks.count for turn in range(1, TURNS * ranks.count)]

    def batches() -> Iterator[pa.RecordBatch]:
        quiet = True if ranks.rank else None
        with tqdm(desc="Assigning", total=manifest.records, unit=" rows", delay=1, leave=False, disable=quiet) as bar:
            for start in range(0, len(groups), len(owners)):
                turns = zip(groups[start:], owners, strict=False)
                own = [_work_out(fitted, cache, group, shown, gaps) for group, rank in turns if rank == ranks.rank]
                for part in sorted(chain.from_iterable(ranks.gather(own)), key=lambda part: part.group):
                    total.add(part.tally)
                    bar.update(len(part.assignments))
                    yield part.assignments

    if ranks.rank:
        list(batches())
        return total
    write_batches(folder / "assignments.parquet", SCHEMA, batches())
    kept = pa.concat_tables(total.shown + total.unusual)
    is_unusual = np.arange(len(kept)) >= len(kept) - len(total.unusual[0])
    with atomic_write(folder / "sample.parquet") as partial:
        pq.write_table(kept.drop_columns("log_density").append_column("unusual", pa.array(is_unusual)), partial)
    return total


def _work_out(fitted: FittedModel, cache: Cache, group: int, shown: np.ndarray, gaps: bool) -> _Part:
    records, first_row = cache.ordered_group(group), cache.first_records[group]
    assignments, assigned = assign_records(fitted, records, first_row)
    usable, tally = np.flatnonzero(records.usable()), Tally()
    assert records.weights is not None
    counted = records.weights > 0
    trained_on = records.values[counted]
    batch = fitted.scaling.batch(trained_on, records.weights[counted], gaps=gaps)
    tally.bound = float(fitted.problem.bound(fitted.state.posterior, to_device(batch, fitted.problem.floor.device)))
    tally.wild_values = int(fitted.scaling.is_wild(trained_on).sum()) if gaps else 0

    components = fitted.architecture.components
    paths, counts = np.unique(np.ravel_multi_index(tuple(assigned.path.T), components), return_counts=True)
    as_tuples = map(tuple, np.column_stack(np.unravel_index(paths, components)).tolist())
    tally.paths.update(dict(zip(as_tuples, counts.tolist(), strict=True)))
    labels = pa.nulls(len(records.values), pa.string()) if records.labels is None else records.labels
    if records.labels is not None:
        pairs = zip(labels.take(usable).to_pylist(), assigned.path[:, 0].tolist(), strict=True)
        tally.confusion.update(pair for pair in pairs if pair[0] is not None)

    def pick(among_usable: np.ndarray) -> list[pa.Table]:
        index = usable[among_usable]
        values = pa.FixedSizeListArray.from_arrays(records.values[index].ravel(), records.values.shape[1])
        columns = {"row": first_row + index, "id": records.ids.take(index), "label": labels.take(index)}
        return [pa.table(columns | {"values": values, "log_density": assigned.log_density[among_usable]})]

    tally.shown = pick(np.flatnonzero(np.isin(first_row + usable, shown)))
    tally.unusual = pick(np.argsort(assigned.log_density, kind="stable")[:UNUSUAL_ROWS])
    return _Part(group, assignments, tally)
