"""Trips, in whatever form they were saved, as 50 points at equal arc length."""

from dmfa_lightning.datamodules.trips.city import CitySource
from dmfa_lightning.datamodules.trips.projection import to_coordinates

__all__ = ["CitySource", "to_coordinates"]
