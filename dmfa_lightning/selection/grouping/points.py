"""The sample as points, between which a distance means something."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dmfa_lightning.selection.grouping.columns import step_of
from dmfa_lightning.selection.partitions import leading_svd

AXES = 50
CLIFF = 4  # times the deviation of the next axis


@dataclass(frozen=True)
class Points:
    coordinates: np.ndarray  # [row, axis]: principal components, not whitened
    weights: np.ndarray  # [row], with a mean of one
    rounding: np.ndarray  # [axis, axis]: the covariance that each value's last digit leaves open

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray) -> Self:
        """From rows with no gaps, whose columns are comparable."""
        centred = values - values.mean(0)
        is_wide = centred.shape[1] > 2 * AXES
        _, singular, axes = leading_svd(centred.astype(np.float32) if is_wide else centred, AXES)
        axes = axes[: _axes_above_noise(singular[singular > 1e-6 * singular[0]], len(centred))].astype(float)
        steps = np.zeros(centred.shape[1]) if is_wide else np.array([step_of(column) for column in centred.T])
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


def _axes_above_noise(singular: np.ndarray, rows: int) -> int:
    """All, unless three or fewer stand far above a level floor: a flat shape, whose noise would make it seem to fill
    the space. The floor is level if it spreads little more than that of pure noise (Marchenko and Pastur, 1967)."""
    for axes in range(1, min(4, len(singular) - 1)):
        spread = np.sqrt((len(singular) - axes) / rows)
        is_level = singular[axes] * (1 - spread) < 1.1 * singular[-1] * (1 + spread)
        if singular[axes - 1] > CLIFF * singular[axes] and is_level and spread < 0.5:
            return axes
    return len(singular)
