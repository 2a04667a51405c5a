"""What is done to each row of a table between the file and the model. A recipe stores it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dmfa_lightning.support.errors import DMFAError

TRANSFORMS = ("none", "log1p", "arcsinh", "counts")
DEFAULT_COFACTOR = 5.0


def check_transform(transform: object, cofactor: object) -> None:
    if transform not in TRANSFORMS:
        raise DMFAError(f"data.transform={transform} is unknown. Choose from {', '.join(TRANSFORMS)}.")
    if cofactor is not None and transform != "arcsinh":
        raise DMFAError(f"data.cofactor={cofactor} has no effect without data.transform=arcsinh. Add that too.")
    is_number = isinstance(cofactor, int | float) and not isinstance(cofactor, bool)
    if cofactor is not None and not (is_number and 0 < cofactor < np.inf):  # type: ignore[operator]
        raise DMFAError(f"data.cofactor={cofactor} must be a positive number, such as 5 or 150.")


def describe_transform(recipe: Mapping[str, Any]) -> str | None:
    """What each value x has become."""
    formulas = {
        "log1p": "log(1 + x)",
        "arcsinh": "arcsinh(x / {cofactor:g})",
        "counts": "log(1 + x), after each row was scaled to a total of {total:,.6g}",
    }
    formula = formulas.get(recipe.get("transform", "none"))
    return formula and formula.format_map(recipe)


def describe_preprocessing(recipe: Mapping[str, Any]) -> str:
    """To end a line about the features."""
    formula = describe_transform(recipe)
    return f"; values are {formula}" * bool(formula) + "; rows standardised" * bool(recipe.get("standardize_rows"))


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
