"""Trips, in whatever form they were saved, as 50 points at equal arc length.

files -> reading (trip_rows, point_rows, tracks) -> splitting -> features (cleaning, resampling) -> Records
"""

from dmfa_lightning.datamodules.trips.city import CitySource
from dmfa_lightning.datamodules.trips.porto import PortoSource
from dmfa_lightning.datamodules.trips.prediction import source_from_recipe
from dmfa_lightning.datamodules.trips.projection import to_coordinates
from dmfa_lightning.datamodules.trips.source import TripSource

__all__ = ["CitySource", "PortoSource", "TripSource", "source_from_recipe", "to_coordinates"]
