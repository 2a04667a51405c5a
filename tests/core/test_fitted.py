"""A fitted model, in the data's units, against SciPy's dense mixture and against its own samples."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from tests.core import cases, mixture


def dense(fitted):
    layers = mixture.in_units(mixture.at_posterior_mean(fitted.state.posterior), fitted.scaling)
    return layers, fitted.problem.model.tail_degrees


def rows_for(fitted, rows, gaps):
    return (cases.random_rows(rows, gaps=gaps) * fitted.scaling.scale + fitted.scaling.centre).numpy()


@cases.each_depth
@cases.each_model
@cases.with_and_without_gaps
def test_density_probabilities_and_paths_match_the_dense_mixture(arch, model, gaps):
    fitted = cases.fitted_model(arch, model)
    values, components = rows_for(fitted, 12, gaps), fitted.architecture.components
    by_path = mixture.path_probabilities(*dense(fitted), values).reshape(12, components[0], -1)
    cluster = by_path.sum(2).argmax(1)
    best = cluster * by_path.shape[2] + by_path[np.arange(12), cluster].argmax(1)

    assignment = fitted.assign(values)
    cases.assert_close(assignment.log_density, mixture.log_density(*dense(fitted), values))
    cases.assert_close(assignment.probability, by_path.sum(2).max(1))
    cases.assert_close(fitted.probabilities(values), by_path.sum(2))
    np.testing.assert_array_equal(assignment.path.T, np.unravel_index(best, components))


def test_the_cluster_is_the_most_probable_one_even_where_the_best_path_lies_in_another():
    fitted = cases.fitted_model(cases.THREE_LAYERS, cases.GAUSSIAN)
    values = rows_for(fitted, 300, gaps=False)
    by_path = mixture.path_probabilities(*dense(fitted), values).reshape(300, 2, -1)
    assert (by_path.sum(2).argmax(1) != by_path.max(2).argmax(1)).any()
    np.testing.assert_array_equal(fitted.assign(values).path[:, 0], by_path.sum(2).argmax(1))


@cases.each_depth
@cases.each_model
def test_imputed_values_and_factors_are_conditional_means(arch, model):
    fitted = cases.fitted_model(arch, model)
    values = rows_for(fitted, 6, gaps=True)
    values[3] = np.nan
    filled, factors = mixture.conditional_means(*dense(fitted), values)
    before, seen = values.copy(), ~np.isnan(values)
    cases.assert_close((fitted.impute(values), fitted.factors(values)), (filled, factors))
    np.testing.assert_array_equal(fitted.impute(values)[seen], values[seen])
    np.testing.assert_array_equal(values, before)


def test_complete_rows_are_imputed_as_they_are():
    fitted = cases.fitted_model(cases.TWO_LAYERS, cases.ROBUST)
    values = rows_for(fitted, 3, gaps=False)
    np.testing.assert_array_equal(fitted.impute(values), values)


def test_no_rows_give_empty_results():
    fitted, values = cases.fitted_model(cases.TWO_LAYERS, cases.ROBUST), np.zeros((0, cases.FEATURES))
    results = [*fitted.assign(values), fitted.probabilities(values), fitted.factors(values)]
    assert [result.shape for result in results] == [(0, 2), (0,), (0,), (0,), (0, 2), (0, 3)]


@cases.each_model
def test_a_row_with_no_values_gets_the_weights_and_a_density_of_one(model):
    fitted, values = cases.fitted_model(cases.THREE_LAYERS, model), np.full((1, cases.FEATURES), np.nan)
    cases.assert_close(fitted.assign(values).log_density, 0)
    cases.assert_close(fitted.probabilities(values)[0], fitted.weights())
    cases.assert_close(fitted.impute(values)[0], fitted.weights() @ fitted.means())


@cases.each_model
@pytest.mark.parametrize(("arch", "features"), [("3x0", 1), ("2x1", 2)])
def test_the_density_integrates_to_one_in_the_units_of_the_data(arch, features, model):
    fitted = cases.fitted_model(arch, model, features=features)
    stretched = np.sinh(np.linspace(-4.5, 4.5, 121))
    axes = fitted.scaling.centre.numpy()[:, None] + fitted.scaling.scale.numpy()[:, None] * stretched
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), -1)
    mass = np.exp(fitted.assign(grid.reshape(-1, features)).log_density).reshape(grid.shape[:-1])
    for axis in reversed(axes):
        mass = integrate.simpson(mass, x=axis)
    assert mass == pytest.approx(1, abs=1e-3)


@cases.each_depth
@cases.each_model
def test_the_flat_mixture_is_the_dense_one(arch, model):
    fitted = cases.fitted_model(arch, model)
    (layers, degrees), flat = dense(fitted), fitted.flat_mixture()
    paths, weights, means, covariances = map(np.array, zip(*mixture.flatten(layers), strict=True))
    cases.assert_close(flat[:4], (paths, weights, means, covariances))
    in_cluster = (paths[:, 0] == np.arange(len(layers[0].weights))[:, None]) * weights
    cases.assert_close(fitted.means(), in_cluster @ means / in_cluster.sum(1, keepdims=True))
    cases.assert_close((fitted.weights(), fitted.noise_variances()), (layers[0].weights, layers[0].noise))
    assert flat.degrees_of_freedom == degrees


def test_loadings_come_with_their_posterior_deviations():
    fitted = cases.fitted_model(cases.TWO_LAYERS, cases.GAUSSIAN)
    means, deviations = fitted.loadings()
    cases.assert_close(means, [layer.loadings for layer in dense(fitted)[0]])
    units = fitted.scaling.scale.numpy()[:, None], 1
    for layer, unit, deviation in zip(fitted.state.posterior, units, deviations, strict=True):
        variances = np.linalg.inv(layer.coefficients.parameters.precision.numpy()).diagonal(0, -2, -1)
        cases.assert_close(deviation, unit * np.sqrt(variances[..., :-1]))


@cases.each_model
@pytest.mark.parametrize(("arch", "features"), [("3x0", 1), (cases.ONE_LAYER, 5), (cases.THREE_LAYERS, 5)])
def test_samples_follow_the_dense_mixture_and_have_the_stated_moments(arch, features, model):
    fitted, rows = cases.fitted_model(arch, model, features=features), 60_000
    values, paths = fitted.sample(rows, np.random.default_rng(0))
    layers, degrees = dense(fitted)
    law = stats.chi2(features) if degrees is None else stats.f(features, degrees, scale=features)
    for path, weight, mean, covariance in mixture.flatten(layers):
        offsets = values[(paths == path).all(1)] - mean
        assert len(offsets) / rows == pytest.approx(weight, abs=0.01)
        distances = (offsets @ np.linalg.inv(covariance) * offsets).sum(1)
        assert stats.kstest(distances[:4000], law.cdf, method="asymp").pvalue > 1e-4

    for cluster, (mean, covariance) in enumerate(zip(fitted.means(), fitted.covariances(), strict=True)):
        whitened = (values[paths[:, 0] == cluster] - mean) @ np.linalg.inv(np.linalg.cholesky(covariance)).T
        np.testing.assert_allclose(whitened.mean(0), 0, atol=0.03)
        np.testing.assert_allclose(whitened.T @ whitened / len(whitened), np.eye(features), atol=0.06)


def test_tails_too_heavy_for_a_variance_give_an_infinite_one():
    fitted = cases.fitted_model(cases.ONE_LAYER, replace(cases.ROBUST, tail_degrees=2.0))
    assert np.isposinf(fitted.covariances().diagonal(0, 1, 2)).all()
