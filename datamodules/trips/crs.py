"""From the coordinate system that a file declares to longitude and latitude."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from dmfa_lightning.datamodules.formats import RawTable
from dmfa_lightning.support.errors import DMFAError

if TYPE_CHECKING:
    from pyproj import Transformer


def to_degrees(table: RawTable, column: str, points: np.ndarray) -> np.ndarray:
    """The points [point, 2] of that column. They stay as they are if it has no place on Earth."""
    if not (transformer := _transformer_of(table, column)):
        return points
    return np.column_stack(transformer.transform(points[:, 0], points[:, 1]))


def crs_name(table: RawTable, column: str) -> str | None:
    transformer = _transformer_of(table, column)
    return transformer.source_crs.name if transformer and transformer.source_crs else None


def _transformer_of(table: RawTable, column: str) -> "Transformer | None":
    try:
        return _transformer(table.crs[column]) if column in table.crs else None
    except RuntimeError:  # the base of pyproj's errors
        raise DMFAError(
            f"{table.file.name}, column {column!r}: its coordinate system cannot be converted to degrees.\n"
            "Set data.projected=true to use its x and y as they are, or save it in WGS 84."
        ) from None


@lru_cache(maxsize=16)
def _transformer(declared: str) -> "Transformer | None":
    from pyproj import CRS, Transformer  # slow to import, and most files declare nothing

    crs = CRS(declared)
    # GeoPackage gives a file with no coordinate system one that is called undefined.
    if not (crs.is_geographic or crs.is_projected) or crs.name.lower().startswith("undefined"):
        return None
    return Transformer.from_crs(crs, "OGC:CRS84", always_xy=True)
