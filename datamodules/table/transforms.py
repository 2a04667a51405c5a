"""What is done to each row of a table between the file and the model. A recipe stores it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dmfa_lightning.support.errors import DMFAError

TRANSFORMS = ("none", "log1p", "arcsinh", "counts")


def preprocess_rows(
    values: np.ndarray, recipe: Mapping[str, Any], where: Callable[[int, int], str] = "X, row {}, column {}".format
) -> np.ndarray:
    """[row, feature] after the recipe's `transform`, and then its `standardize_rows`. Gaps stay gaps.

    `values` is never changed, and comes back itself if there is nothing to do. `where` names a cell for a message.
    """
    if (transform := recipe.get("transform", "none")) != "none":
        values = np.asarray(values, np.float64)
        if transform == "arcsinh":
            values = np.arcsinh(values / recipe["cofactor"])
        else:
            _check_not_negative(values, transform, where)
            values = np.log1p(_scaled_to(values, recipe["total"]) if transform == "counts" else values)
    return standardize_rows(np.asarray(values, np.float64)) if recipe.get("standardize_rows") else values


def standardize_rows(values: np.ndarray) -> np.ndarray:
    """Mean 0 and sample standard deviation 1 over the cells that are present. A flat row becomes zeros."""
    count = (~np.isnan(values)).sum(axis=1, keepdims=True)
    values = values - np.fmin.reduce(values, axis=1, keepdims=True)  # exactly 0 in a flat row
    values -= np.nansum(values, axis=1, keepdims=True) / np.maximum(count, 1)
    spread = np.sqrt(np.nansum(values**2, axis=1, keepdims=True) / np.maximum(count - 1, 1))
    return values / np.where(spread > 0, spread, 1.0)


def _scaled_to(counts: np.ndarray, total: float) -> np.ndarray:
    totals = np.nansum(counts, axis=1, keepdims=True)
    return counts * (total / np.where(totals > 0, totals, 1.0))


def _check_not_negative(values: np.ndarray, transform: str, where: Callable[[int, int], str]) -> None:
    if (is_negative := values < 0).any():
        row, column = np.argwhere(is_negative)[0].tolist()
        raise DMFAError(
            f"{where(row, column)}: {values[row, column]:g} is negative, which data.transform={transform} cannot "
            "take.\nGive the values as they were measured, or train with data.transform=arcsinh, which takes any sign."
        )
