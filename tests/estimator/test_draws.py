"""Random draws, against the dense mixture."""

import numpy as np
import pytest
from scipy import stats

from dmfa_lightning import DMFA, DMFAError
from dmfa_lightning.datamodules.table.transforms import preprocess_rows

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning", "ignore:Only 3 of the 4")


@pytest.fixture(scope="module", params=[None, 3], ids=["gaussian", "student"])
def overlapping(request):
    """Close enough for a row with gaps to have several likely paths."""
    random = np.random.default_rng(0)
    groups = np.arange(300) % 4
    shared = random.normal(size=(300, 1)) * random.normal(size=(4, 5))[groups]
    values = (random.normal(size=(4, 5))[groups] + shared + random.normal(0, 0.4, (300, 5))) * [1, 10, 0.1, 1, 5] + 7
    return DMFA("4x2-2x1", tail_degrees=request.param, max_steps=10, random_state=0).fit(values)


def projected_cdf(flat, row, direction, paths=slice(None)):
    """Of `direction` times the gaps of the row, under these paths (Ding, 2016, for Student-t)."""
    gap, degrees, parts, weights = np.isnan(row), flat.degrees_of_freedom, [], []
    for weight, mean, scale in zip(flat.weights[paths], flat.means[paths], flat.covariances[paths], strict=True):
        seen, offset = scale[np.ix_(~gap, ~gap)], (row - mean)[~gap]
        gain = np.linalg.solve(seen, scale[np.ix_(~gap, gap)]).T
        centre = direction @ (mean[gap] + gain @ offset)
        variance = direction @ (scale[np.ix_(gap, gap)] - gain @ scale[np.ix_(~gap, gap)]) @ direction
        if degrees is None:
            parts.append(stats.norm(centre, np.sqrt(variance)))
            weights.append(
                weight * (stats.multivariate_normal(cov=seen, mean=0 * offset).pdf(offset) if len(seen) else 1)
            )
        else:
            variance *= (degrees + offset @ np.linalg.solve(seen, offset)) / (degrees + len(seen))
            parts.append(stats.t(degrees + len(seen), centre, np.sqrt(variance)))
            weights.append(weight * (stats.multivariate_t(0 * offset, seen, degrees).pdf(offset) if len(seen) else 1))
    return lambda points: np.average([part.cdf(points) for part in parts], 0, weights)


def test_draws_for_gaps_follow_the_conditional_of_the_dense_mixture(overlapping):
    nan = np.nan
    rows = np.array([[7, nan, nan, 7.5, nan], [7, 7, 7, 7, 7], [nan, 60, 6.5, nan, 7], [nan] * 5])
    draws = overlapping.impute(np.tile(rows, (500, 1)), n_draws=12).reshape(-1, *rows.shape)
    assert (draws == rows)[:, ~np.isnan(rows)].all()
    for row, drawn in zip(rows[[0, 2, 3]], draws.swapaxes(0, 1)[[0, 2, 3]], strict=True):
        gaps = drawn[:, np.isnan(row)]
        alone = np.eye(gaps.shape[1])
        for direction in np.array([*alone, alone[0] + alone[1], alone[0] - alone[1]]) / gaps.std(0):
            assert (
                stats.kstest(gaps @ direction, projected_cdf(overlapping.flat_mixture(), row, direction)).pvalue > 1e-3
            )


def test_rows_of_one_cluster_follow_its_own_components(overlapping):
    coarse, flat = overlapping.cut(2), overlapping.flat_mixture()
    for cluster in range(2):
        values, labels = coarse.sample(6000, cluster=cluster)
        direction, own = 1 / values.std(0), coarse.component_cluster_[flat.paths[:, 0]] == cluster
        assert set(labels) == {cluster}
        assert stats.kstest(values @ direction, projected_cdf(flat, np.full(5, np.nan), direction, own)).pvalue > 1e-3
    with pytest.raises(DMFAError, match=r"cluster=2 is not in .* \[0, 1\]"):
        coarse.sample(1, cluster=2)


@pytest.mark.parametrize(
    "recipe",
    [
        {"transform": "log1p"},
        {"transform": "arcsinh", "cofactor": 5.0},
        {"transform": "counts", "total": 1000.0},
        {"transform": "log1p", "standardize_rows": True},
    ],
    ids=["log1p", "arcsinh", "counts", "standardised"],
)
def test_a_loaded_model_prepares_its_rows_and_answers_in_the_files_units(blobs, recipe, tmp_path):
    raw = np.exp(blobs[0] / 3 + 4)
    plain = DMFA("3x1", max_steps=3, random_state=0).fit(preprocess_rows(raw, recipe))
    plain.save(tmp_path / "model.pt")
    loaded = DMFA.load(tmp_path / "model.pt")
    loaded._fitted.recipe.update(recipe)
    raw[::2, 0] = np.nan
    prepared, filled = preprocess_rows(raw, recipe), loaded.impute(raw)
    for method in ("predict_proba", "score_samples", "transform"):
        np.testing.assert_array_equal(getattr(loaded, method)(raw), getattr(plain, method)(prepared))

    if recipe.get("standardize_rows"):
        np.testing.assert_array_equal(filled, plain.impute(prepared))
    else:
        np.testing.assert_array_equal(filled[:, 1:], raw[:, 1:])
        depth = 1000 / np.nansum(raw, 1, keepdims=True) if "total" in recipe else 1
        forward = (lambda values: np.arcsinh(values / 5)) if "cofactor" in recipe else np.log1p
        np.testing.assert_allclose(forward(filled * depth), plain.impute(prepared))
        loaded.set_params(random_state=0)
        np.testing.assert_allclose(forward(loaded.impute(raw, 2) * depth), plain.impute(prepared, 2))
        np.testing.assert_allclose(forward(loaded.sample(9, cluster=1)[0]), plain.sample(9, cluster=1)[0])
    assert loaded.partial_fit(raw).elbo_ == pytest.approx(plain.partial_fit(prepared).elbo_)
