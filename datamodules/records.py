"""What every source of data yields, whatever its format."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

WARNING = "warning: "  # begins a note about something that may spoil the result


class Records(NamedTuple):
    """Consecutive records of a source, in input order, skipped ones included."""

    values: np.ndarray  # [record, feature] in the data's units; NaN marks a gap, and fills a skipped record
    skipped: pa.StringArray  # null, or the reason
    ids: pa.StringArray  # exactly as in the file; null where it has none
    labels: pa.StringArray | None = None
    weights: np.ndarray | None = None  # [record], finite and not negative
    details: pa.RecordBatch | None = None  # more columns for the output, with one schema in all chunks of a source
    descriptors: pa.RecordBatch | None = None  # text that only the report shows, also with one schema

    def usable(self) -> np.ndarray:
        """[record]: true unless it is skipped."""
        return self.skipped.is_null().to_numpy(zero_copy_only=False)


class Reading(NamedTuple):
    """One pass over a source."""

    features: list[str]
    recipe: dict[str, Any]  # JSON that turns another file into the same features; `kind` is "table" or "trips"
    notes: list[str]  # how the file was read, for the user; complete once `chunks` is exhausted
    chunks: Iterator[Records]
    is_sparse: bool = False  # most values are zero, so the cache stores only the others


class Source(Protocol):
    """A frozen dataclass of the keys under `data`. Making one touches no file."""

    def fingerprint(self) -> dict[str, Any]:
        """JSON that changes whenever `read` would give something else. Quick, however large the files."""

    def read(self) -> Reading:
        """Start a pass. What the head of a file shows to be wrong is raised here, and the rest by `chunks`."""
