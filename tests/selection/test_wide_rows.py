"""The quick ways with many columns give what NumPy's plain ones do."""

import numpy as np

from dmfa_lightning.selection.partitions import principal_axes
from dmfa_lightning.selection.sample import distinct_rows


def test_distinct_rows_come_in_the_order_of_their_values():
    random = np.random.default_rng(0)
    values, weights = random.choice([-2.5, -1e-300, -0.0, 0.0, 1, 256, np.nan], (300, 3)), random.random(300)
    expected, inverse = np.unique(np.nan_to_num(values, nan=999), axis=0, return_inverse=True)
    found, totals = distinct_rows(values, weights)
    np.testing.assert_array_equal(np.nan_to_num(found, nan=999), expected)
    np.testing.assert_array_equal(totals, np.bincount(inverse.ravel(), weights))


def test_the_axes_of_a_few_wide_rows_are_those_of_their_svd():
    rows = np.random.default_rng(0).normal(size=(8, 200))
    (singular, axes), (_, expected, right) = principal_axes(rows, 3), np.linalg.svd(rows, full_matrices=False)
    np.testing.assert_allclose(singular, expected[:3])
    np.testing.assert_allclose(np.abs(axes @ right[:3].T), np.eye(3), atol=1e-12)
    assert np.isfinite(principal_axes(0 * rows, 3)[1]).all()
