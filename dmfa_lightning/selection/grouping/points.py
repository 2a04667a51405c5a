"""The sample as points, between which a distance means something."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dmfa_lightning.selection.partitions import leading_svd

AXES = 50
MANY_COLUMNS = 100
CLIFF = 4  # times the deviation of the next axis


@dataclass(frozen=True)
class Points:
    coordinates: np.ndarray  # [row, axis]: principal components, not whitened
    weights: np.ndarray  # [row], with a mean of one
    rounding: np.ndarray  # [axis, axis]: the covariance that each value's last digit leaves open

    @classmethod
    def of(cls, standardized: np.ndarray, weights: np.ndarray, units: np.ndarray) -> Self:
        """From rows with no gaps, each column multiplied by its entry of `units`."""
        centred = (standardized - standardized.mean(0)) * units
        is_wide = centred.shape[1] > 2 * AXES
        _, singular, axes = leading_svd(centred.astype(np.float32) if is_wide else centred, AXES)
        axes = axes[: _axes_above_noise(singular[singular > 1e-6 * singular[0]], len(centred))].astype(float)
        steps = np.zeros(centred.shape[1]) if is_wide else np.array([_step(column) for column in centred.T])
        return cls(centred @ axes.T, weights / weights.mean(), (axes * steps**2 / 6) @ axes.T)

    def __len__(self) -> int:
        return len(self.weights)

    def leading(self) -> np.ndarray:
        """As many axes as the rows can tell from noise."""
        return self.coordinates[:, : np.clip(len(self) // 8, 5, 20)]

    def directions(self) -> np.ndarray:
        """Half whitened, and scaled to length one: groups often differ in pattern, behind a shared factor such as size.

        In a few dimensions that would lose too much, and they are only half whitened.
        """
        half = self.coordinates / np.sqrt(self.coordinates.std(0))
        return half if half.shape[1] <= 4 else half / np.linalg.norm(half, axis=1, keepdims=True).clip(min=1e-300)


def column_units(standardized: np.ndarray, scale: np.ndarray, standardize: bool | None) -> np.ndarray:
    """What to multiply each column by. `scale` is what it was divided by, and `standardize=None` decides by the data.

    Columns that look like one kind of measurement keep their own scales, since standardising genes, pixels or principal
    components would give their noise the weight of their signal.
    """
    deviation = standardized.std(0)
    varies = deviation > 0
    if not varies.any():
        return np.ones_like(scale)
    own = np.where(varies, scale / scale[varies].max(), 0)
    if standardize is not None:
        return np.ones_like(own) if standardize else own
    low, upper, high, top = np.percentile((own * deviation)[varies], [25, 75, 90, 95])
    are_alike = top < 10 * upper if varies.sum() >= MANY_COLUMNS else top < 5 * low  # many pixels hardly vary
    if not are_alike:
        return np.ones_like(own)
    return np.minimum(own / high, 2 / np.where(varies, deviation, 1))  # no odd column outweighs the rest


def _axes_above_noise(singular: np.ndarray, rows: int) -> int:
    """All, unless three or fewer stand far above a level floor: a flat shape, whose noise would make it seem to fill
    the space. The floor is level if it spreads little more than that of pure noise (Marchenko and Pastur, 1967)."""
    for axes in range(1, min(4, len(singular) - 1)):
        spread = np.sqrt((len(singular) - axes) / rows)
        is_level = singular[axes] * (1 - spread) < 1.1 * singular[-1] * (1 + spread)
        if singular[axes - 1] > CLIFF * singular[axes] and is_level and spread < 0.5:
            return axes
    return len(singular)


def _step(column: np.ndarray) -> float:
    """The usual gap between neighbouring values. One that was filled in, being alone of its kind, makes no level."""
    levels, counts = np.unique(column, return_counts=True)
    if counts[counts > 1].sum() > len(column) / 2:
        levels = levels[counts > 1]
    return float(np.median(np.diff(levels))) if len(levels) > 1 else 0.0
