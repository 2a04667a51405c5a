"""Results as Parquet or CSV."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from dmfa_lightning.datamodules.formats.columns import plain
from dmfa_lightning.support.atomic import atomic_write
from dmfa_lightning.support.errors import DMFAError

_FORMULA = r"^(?:[\t\r\n]|[\s\p{Z}]*[-=+@\x{FF0D}\x{FF1D}\x{FF0B}\x{FF20}])"  # with the full-width forms
_PLAIN_NUMBER = r"^[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?$"


def check_output(path: Path) -> None:
    """Refuse a path that `write_batches` could not write."""
    if path.suffix.lower() not in (".parquet", ".csv"):
        raise DMFAError(f"Cannot write {path}: the name must end in .parquet or .csv.")
    if path.is_dir():
        raise DMFAError(f"Cannot write {path}: it is a folder. Name a file.")


def write_batches(path: Path, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
    """Stream to Parquet or CSV, by the suffix. The file appears only once it is whole.

    It takes the columns of the first batch, or those of `schema` if there is none.
    """
    check_output(path)
    batches = iter(batches)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as partial, partial.open("wb") as file:
            first = next(batches, pa.RecordBatch.from_pylist([], schema))
            schema, batches = first.schema, chain([first], batches)
            if path.suffix.lower() == ".csv":
                flat = _for_csv(first.slice(0, 0)).schema
                writer, batches = pyarrow.csv.CSVWriter(file, flat), map(_for_csv, batches)
            else:
                writer = pq.ParquetWriter(file, schema, compression="zstd", use_dictionary=False)  # twice as fast
            with writer:
                for batch in batches:
                    writer.write_batch(batch)
    except OSError as error:
        raise DMFAError(f"Cannot write {path}: {error.strerror or error}.") from error


def _for_csv(batch: pa.RecordBatch) -> pa.RecordBatch:
    names = _defuse(pa.array(batch.schema.names, pa.string())).to_pylist()
    return pa.record_batch([_flatten(column) for column in batch.columns], names)


def _flatten(column: pa.Array) -> pa.Array:
    if isinstance(column := plain(column), pa.ListArray | pa.LargeListArray | pa.FixedSizeListArray):
        column = pc.binary_join(column.cast(pa.list_(pa.string())), "-")
    return _defuse(column) if isinstance(column, pa.StringArray) else column


def _defuse(text: pa.StringArray) -> pa.StringArray:
    """Put an apostrophe before what a spreadsheet would run. A signed number is not run, and stays as it is."""
    risky = pc.match_substring_regex(text, _FORMULA)
    if not risky.true_count:
        return text
    risky = pc.and_not(risky, pc.match_substring_regex(text, _PLAIN_NUMBER))
    return pc.if_else(risky, pc.binary_join_element_wise("'", text, ""), text)
