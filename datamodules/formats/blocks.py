"""Tables whose numbers come as whole blocks, which is far quicker than a column at a time where there are thousands."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.formats.raw_table import RawTable


class BlockTable(RawTable):
    @abstractmethod
    def _blocks(self, inside: list[str], outside: list[str]) -> Iterator[tuple[np.ndarray, pa.RecordBatch]]:
        """Some of `matrix_columns` as [row, column] in float64, and some other columns of the same rows."""

    def batches(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        return (batch for _, batch in self.value_batches([], columns))

    def value_batches(
        self, features: list[str], others: list[str], advice: str = ""
    ) -> Iterator[tuple[np.ndarray, pa.RecordBatch]]:
        wanted = dict.fromkeys([*features, *others])
        inside = [name for name in wanted if name in self.matrix_columns]
        outside = [name for name in wanted if name not in self.matrix_columns]
        position = {name: place for place, name in enumerate(inside)}
        is_inside = np.array([name in position for name in features], bool)
        parsed, row = [name for name in features if name not in position], 0
        for block, batch in self._blocks(inside, outside):
            values = block[:, : is_inside.sum()]
            if parsed:
                values = np.empty((len(block), len(features)))
                values[:, is_inside] = block[:, : is_inside.sum()]
                values[:, ~is_inside] = self.floats(batch, parsed, row, advice)
            self._check_finite(values, features, row)
            arrays = [pa.array(block[:, position[name]]) if name in position else batch[name] for name in others]
            yield values, pa.record_batch(arrays, others)
            row += len(block)
