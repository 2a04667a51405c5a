"""Filling the gaps of rows in memory, a block at a time, so that sparse rows stay sparse."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dmfa_lightning.datamodules.matrix import Matrix
from dmfa_lightning.model.drawing import values_for_gaps
from dmfa_lightning.model.fitted import FittedModel
from dmfa_lightning.model.given_units import untransformed_gaps


class Draws(NamedTuple):
    copies: int
    random: np.random.Generator


def filled_copies(fitted: FittedModel, matrix: Matrix, draws: Draws | None) -> Iterator[np.ndarray | csr_array]:
    """Without `draws`, one copy with the conditional means."""
    recipe, gapped = fitted.recipe, np.flatnonzero(matrix.gaps_by_row())
    parts = [np.empty((draws.copies if draws else 1, 0))]  # each [copy, gap]
    for rows in filter(len, (gapped[block] for block in matrix.blocks())):
        values = matrix[rows]
        gaps = values_for_gaps(fitted, values, *draws) if draws else fitted.impute(values)[None, np.isnan(values)]
        parts.append(untransformed_gaps(gaps, matrix.as_given(rows), recipe))
    around = Matrix(matrix.map(np.asarray)) if recipe.get("standardize_rows") else matrix  # in the units of the gaps
    return map(around.filled, np.concatenate(parts, axis=1))
