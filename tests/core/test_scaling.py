"""Standardisation, the rounding floor and the fences."""

import numpy as np
import pytest

from dmfa_lightning.core.scaling import SMALLEST_FLOOR, Scaling
from tests.core import cases


@pytest.fixture
def values():
    return np.random.default_rng(0).normal([5, -200, 1e6], [1, 30, 0.01], (500, 3))


def fit(values, **options):
    return Scaling.fit(values, np.ones(len(values)), **options)


def test_centre_and_scale_are_the_weighted_moments_of_the_observed_values(values):
    values[::7, 1] = np.nan
    counts = np.random.default_rng(1).integers(1, 5, len(values))
    scaling, repeated = Scaling.fit(values, counts.astype(float)), values.repeat(counts, axis=0)
    cases.assert_close((scaling.centre, scaling.scale), (np.nanmean(repeated, 0), np.nanstd(repeated, 0)))


def test_a_change_of_units_changes_nothing_that_the_model_sees(values):
    values[:, 0], values[3, 1] = values[:, 0].round(1), 1e9
    converted = values * [1000, 1e-4, 3] + [-7, 273, 0]
    ours, theirs = fit(values), fit(converted)
    np.testing.assert_allclose(ours.batch(values).values, theirs.batch(converted).values, atol=1e-6)
    cases.assert_close(ours.floor, theirs.floor, 1e-6)


def test_the_floor_of_a_rounded_column_is_the_variance_of_its_rounding(values):
    rounded = values.copy()
    rounded[:, 1] = 5 * np.round(values[:, 1] / 5)
    scaling = fit(rounded)
    in_units = scaling.floor * scaling.scale**2
    assert in_units[1] == pytest.approx(np.var(rounded[:, 1] - values[:, 1]), rel=0.2)
    assert scaling.floor[0] < 1e-4
    cases.assert_close(fit(rounded, standardize=False).floor, in_units)


def test_a_common_value_in_a_continuous_column_raises_its_floor(values):
    values[:250, 0] = 0
    assert fit(values).floor[0] == pytest.approx(0.25**2, rel=0.01)  # two rows tie with a chance of 1/4


def test_a_constant_or_empty_column_has_a_scale_of_one_and_the_smallest_floor(values):
    values[:, 0], values[:, 1] = 0.1, np.nan
    scaling = fit(values)
    assert scaling.centre[:2].tolist() == [0.1, 0]
    assert scaling.scale[:2].tolist() == [1, 1]
    assert scaling.floor[:2].tolist() == [SMALLEST_FLOOR] * 2


def test_only_the_later_copy_of_a_column_gets_a_floor_of_its_whole_variance(values):
    nearly = values[:, 0] + np.random.default_rng(1).normal(0, 0.01, len(values))
    floor = fit(np.column_stack([values, 32 - 1.8 * values[:, 1], nearly])).floor
    assert (floor == 1).tolist() == [False, False, False, True, False]


def test_a_wild_value_is_a_gap_in_training_and_moves_no_scale(values):
    spoiled, gapped = values.copy(), values.copy()
    spoiled[[4, 9], [0, 1]], gapped[[4, 9], [0, 1]] = [-9999, 1e30], np.nan
    scaling, expected = fit(spoiled), fit(gapped)
    cases.assert_close((scaling.centre, scaling.scale), (expected.centre, expected.scale))
    batch = scaling.batch(spoiled)
    assert batch.complete == len(values) - 2
    np.testing.assert_array_equal(batch.restore_order(batch.values).isnan(), np.isnan(gapped))
    assert scaling.standardize(spoiled).isfinite().all()  # prediction still sees it


def test_a_small_far_cluster_a_rare_flag_and_a_long_tail_are_not_wild(values):
    values[:10, 0] += 1e4
    values[:, 1] = np.arange(len(values)) == 17
    values[:, 2] = np.random.default_rng(1).lognormal(size=len(values))
    assert not fit(values).is_wild(values).any()


@pytest.mark.parametrize("sign", [1, -1], ids=["dark", "light"])
@pytest.mark.parametrize(("bright_columns", "expected"), [(40, [1]), (5, [0, 1])])
def test_a_bright_pixel_on_a_dark_border_is_not_wild_but_a_code_is(sign, bright_columns, expected):
    random = np.random.default_rng(0)
    pixels = np.hstack([random.poisson(0.1, (500, 100)), random.integers(256, size=(500, bright_columns))]) * 1.0
    pixels[7, :2] = 255, 9999
    assert np.flatnonzero(fit(sign * pixels).is_wild(sign * pixels).any(0)).tolist() == expected


def test_without_standardising_the_values_pass_as_they_are(values):
    np.testing.assert_array_equal(fit(values, standardize=False).batch(values).values, values)


def test_arrays_that_run_backwards_or_cannot_be_written_make_the_same_batch():
    values, weights = np.random.default_rng(0).normal(size=(30, 3)), np.arange(1.0, 31)
    scaling = Scaling.fit(values, weights)
    expected = scaling.batch(values[::-1].copy(), weights[::-1].copy())
    values.flags.writeable = weights.flags.writeable = False
    found = scaling.batch(values[::-1], weights[::-1])
    assert found.values.equal(expected.values) and found.weights.equal(expected.weights)
