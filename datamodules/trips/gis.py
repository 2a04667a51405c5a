"""GeoPackage and shapefiles, through pyogrio."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from dmfa_lightning.datamodules.formats import Dialect, InputFile, list_names
from dmfa_lightning.datamodules.formats.files import damaged
from dmfa_lightning.datamodules.formats.typed import TypedTable
from dmfa_lightning.support.errors import DMFAError

BATCH_FEATURES = 2**13


class GisTable(TypedTable):
    """One layer, which `data.sheet` chooses among several."""

    FORMAT = "GIS layer"

    def __init__(self, file: InputFile, dialect: Dialect) -> None:
        try:
            import pyogrio
        except ImportError:
            raise DMFAError(
                f"{file.name} is a GeoPackage or a shapefile, which needs an extra: pip install 'dmfa-lightning[gis]'"
            ) from None
        self._pyogrio, self._layer, self._encoding = pyogrio, dialect.sheet, dialect.encoding
        super().__init__(file, dialect)

    def _read_schema(self, path: Path) -> pa.Schema:
        layers = [name for name, geometry in self._pyogrio.list_layers(self._address(path)) if geometry]
        if isinstance(self._layer, int) and 0 < self._layer <= len(layers):
            self._layer = layers[self._layer - 1]
        elif self._layer is None and len(layers) == 1:
            self._layer = layers[0]
        if self._layer not in layers:
            raise DMFAError(
                f"{self.file.name} has these layers with a geometry: {list_names(layers)}.\n"
                "Choose one by its name or position, as in data.sheet=1"
            )
        with self._open_layer(path) as (facts, reader):
            if facts["crs"]:
                self.crs[facts["geometry_name"] or "wkb_geometry"] = facts["crs"]
            return reader.schema

    def _read(self, path: Path, positions: list[int]) -> Iterator[pa.RecordBatch]:
        with self._open_layer(path) as (_, reader):
            yield from (batch.select(positions) for batch in reader)

    def _open_layer(self, path: Path) -> Any:
        encoding = self._encoding if self.file.suffix == ".shp" else None
        return self._pyogrio.open_arrow(
            self._address(path), layer=self._layer, encoding=encoding, batch_size=BATCH_FEATURES, use_pyarrow=True
        )

    def _address(self, path: Path) -> str:
        """A shapefile needs the files beside it, so GDAL is sent into the archive."""
        if self.file.suffix == ".shp" and len(self.file.members) == 1:
            return f"/vsizip/{self.file.path.resolve()}/{self.file.members[0]}"
        return str(path.resolve())

    @contextmanager
    def _opened(self) -> Iterator[Path]:
        errors = self._pyogrio.errors
        try:
            with super()._opened() as path:
                yield path
        except (errors.DataSourceError, errors.DataLayerError) as error:
            raise damaged(self.file, error) from None
