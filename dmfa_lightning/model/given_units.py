"""The way back through a recipe's `transform`, so that the rows that a model makes can be given to it again.

A recipe that standardises each row leaves no level or spread to go back to, and its rows stay as the model has them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np


def untransformed(values: np.ndarray, recipe: Mapping[str, Any]) -> np.ndarray:
    """Counts come back at the recipe's common total."""
    if (transform := recipe.get("transform", "none")) == "none" or recipe.get("standardize_rows"):
        return values
    with np.errstate(over="ignore"):
        return np.sinh(values) * recipe["cofactor"] if transform == "arcsinh" else np.expm1(values).clip(min=0)


def untransformed_gaps(gaps: np.ndarray, given: np.ndarray, recipe: Mapping[str, Any]) -> np.ndarray:
    """[..., gap], for the gaps of the rows `given`. Counts come back at the depth of their own row."""
    if recipe.get("transform") != "counts" or recipe.get("standardize_rows"):
        return untransformed(gaps, recipe)
    totals = np.nansum(given, axis=1)
    return untransformed(gaps, recipe) * np.where(totals > 0, totals / recipe["total"], 1)[np.isnan(given).nonzero()[0]]
