"""What the first values suggest about the transform that they need."""

import numpy as np

from dmfa_lightning.datamodules.formats import RawTable

_MANY_FEATURES, _FEWEST_FEATURES, _FEWEST_VALUES, _MOST_CELLS = 20, 4, 100, 2**20
_COLUMNS_JUDGED = 200
_FILL_VALUES = (1e20, float(np.float32(1e20)), 9.969209968386869e36)  # of NumPy's masked arrays, and of NetCDF


def hints(table: RawTable, values: np.ndarray) -> list[str]:
    """`values` are the first of the table, untransformed."""
    values = values[: max(_MOST_CELLS // values.shape[1], 1)]
    if fill := next((fill for fill in _FILL_VALUES if (values == fill).any()), None):
        return [
            f"Some values are {fill:.3g}, which a masked array puts in its gaps. If they are gaps, save them as NaN."
        ]
    present = values[~np.isnan(values)]
    sizes = np.abs(present[present != 0])
    if len(sizes) < _FEWEST_VALUES or values.shape[1] < _FEWEST_FEATURES - 2 * bool(table.cofactor):
        return []
    usual, high = np.percentile(sizes, [50, 99.5])
    is_negative, is_wide = present.min() < 0, values.shape[1] >= _MANY_FEATURES
    effect = "so a few large values will decide the clusters"
    if table.cofactor:
        advice = f"Add data.transform=arcsinh, whose data.cofactor is {table.cofactor:g} for this file."
        return [f"The values look like a cytometer's raw intensities, {effect}. {advice}"] if high > 50 else []
    has_long_tail = high > 6 * usual and not _differ_only_in_units(values)
    is_mostly_few = len(sizes) < len(present) / 2 and usual <= 2 and sizes.max() > 5
    if is_wide and not is_negative and (sizes == sizes.round()).all() and (has_long_tail or is_mostly_few):
        return [
            "The values look like raw counts, so the clusters may follow each row's total. "
            "Add data.transform=counts, or data.transform=log1p if the totals matter."
        ]
    if has_long_tail and high > 100:
        advice = "arcsinh, with data.cofactor near the size of the noise" if is_negative else "log1p"
        return [f"The values look like raw intensities or amounts, {effect}. Consider data.transform={advice}."]
    return []


def _differ_only_in_units(values: np.ndarray) -> bool:
    """Whether the large values are just those of some columns, and most columns have no long tail of their own."""
    if values.shape[1] > max(4 * len(values), 100):  # a profile of genes, with too few rows to show one gene's tail
        return False
    sizes = np.abs(np.where(values == 0, np.nan, values))
    usual, high = np.nanpercentile(sizes[:, ~np.isnan(sizes).all(axis=0)][:, :_COLUMNS_JUDGED], [50, 99.5], axis=0)
    return bool(np.median(high / usual) < 5)
