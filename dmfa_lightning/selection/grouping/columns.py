"""Columns brought to units in which they can be compared, so that no accident of one decides who is whose neighbour."""

import numpy as np
from scipy.stats import skew

MANY_COLUMNS = 100
SKEWED = 1
KNEE, KNEE_STEPS = 0.3, 3  # an amount counts by its logarithm above this share of its median, and this many steps
FAR = 3  # standard deviations
LONGEST_STEP = 2  # standard deviations: that of a fair coin


def comparable(
    standardized: np.ndarray, centre: np.ndarray, scale: np.ndarray, standardize: bool | None, *, tame: bool = True
) -> np.ndarray:
    """From rows with no gaps, which are `(value - centre) / scale`. `standardize=None` decides by the data.

    Columns that look like one kind of measurement keep their own scales, since standardising genes, pixels or principal
    components would give their noise the weight of their signal.
    """
    deviation = standardized.std(0)
    varies = deviation > 0
    if not varies.any():
        return standardized
    own = np.where(varies, scale / scale[varies].max(), 0)
    if standardize is False:
        return standardized * own
    low, upper, high, top = np.percentile((own * deviation)[varies], [25, 75, 90, 95])
    are_alike = top < 10 * upper if varies.sum() >= MANY_COLUMNS else top < 5 * low  # many pixels hardly vary
    if are_alike and not standardize:  # but no odd column outweighs the rest
        return standardized * np.minimum(own / high, 2 / np.where(varies, deviation, 1))
    if not tame:
        return standardized
    return np.column_stack([_tamed(*each) for each in zip(standardized.T, centre / scale, strict=True)])


def step_of(column: np.ndarray) -> float:
    """The usual gap from a row's value to the next. One that was filled in, being alone of its kind, makes no level."""
    levels, counts = np.unique(column, return_counts=True)
    if counts[counts > 1].sum() > len(column) / 2:
        levels, counts = levels[counts > 1], counts[counts > 1]
    return float(np.median(np.diff(levels).repeat(counts[:-1]))) if len(levels) > 1 else 0.0


def _tamed(column: np.ndarray, offset: float) -> np.ndarray:
    """Standardised so that its bulk counts, and not a long tail, a stray value or a rare flag. Its zero is -offset."""
    if not np.ptp(column):
        return column
    amounts, tiny = column + offset, 1e-9 * np.ptp(column)
    if amounts.min() > -tiny and skew(column - column.mean()) > SKEWED:
        knee = max(KNEE * np.median(amounts[amounts > tiny]), KNEE_STEPS * step_of(column))
        column = np.arcsinh(amounts / knee)
    column = _standard(column)
    near = column.clip(-FAR, FAR)
    column = _standard(near + np.sign(column) * np.log1p(np.abs(column - near)))
    return column / max(1, step_of(column) / LONGEST_STEP)


def _standard(column: np.ndarray) -> np.ndarray:
    return (column - column.mean()) / (column.std() or 1)
