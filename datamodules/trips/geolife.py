"""GeoLife's folders: USER/Trajectory/START.plt, each file a trip."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePath

import pyarrow as pa

from dmfa_lightning.datamodules.formats import Dialect, InputFile
from dmfa_lightning.datamodules.formats.cells import Row
from dmfa_lightning.datamodules.formats.delimited import DelimitedTable
from dmfa_lightning.datamodules.formats.header import Layout

PREAMBLE_LINES = 6
FIELDS = ["latitude", "longitude", "zero", "altitude", "days", "date", "time"]


class GeolifeTable(DelimitedTable):
    """The file's fields, and two columns from its path: `trip_id` and `user_id`."""

    def __init__(self, file: InputFile, dialect: Dialect) -> None:
        super().__init__(file, replace(dialect, separator="comma"))
        path = PurePath(file.path.resolve(), *file.members)
        user = path.parent.parent.name if path.parent.name.lower() == "trajectory" else path.parent.name
        self._from_path = {"trip_id": f"{user}/{path.stem}", "user_id": user}
        self.names += self._from_path
        self.notes[0] = "GeoLife"

    def _lay_out(self, rows: list[Row], header: bool | int | None) -> None:
        self._layout = Layout(min(PREAMBLE_LINES, len(rows)), FIELDS, list(range(len(FIELDS))), True, False, [], [])
        self._set_names(FIELDS)

    def batches(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        for batch in self._records(list(range(len(FIELDS)))):
            constants = {name: pa.repeat(value, len(batch)) for name, value in self._from_path.items()}
            yield pa.record_batch(dict(zip(FIELDS, batch.columns, strict=True)) | constants).select(columns)
