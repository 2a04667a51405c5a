"""Whole fits: the ELBO climbs, and the parameters that made the data come back."""

import itertools

import numpy as np
import pytest
import torch

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.distributions import NaturalGaussian
from dmfa_lightning.core.inference import State
from dmfa_lightning.core.statistics import Batch
from dmfa_lightning.core.trees import map_tensors
from dmfa_lightning.selection.paper_start import PaperStarts
from dmfa_lightning.selection.sample import Sample
from dmfa_lightning.support.errors import DMFAError
from tests.core import cases, mixture
from tests.core.stepping import train


def pass_elbos(problem, posterior, batch, passes):
    state, elbos = State(posterior), []
    for _ in range(passes):
        statistics = problem.statistics(state.posterior, batch)
        elbos.append(problem.elbo(state.posterior, statistics.bound / statistics.rows))
        state = problem.advance(state, statistics)
    return np.array(elbos)


@pytest.mark.parametrize(
    ("arch", "inference"),
    [(cases.ONE_LAYER, cases.NATURAL), (cases.TWO_LAYERS, cases.NATURAL), (cases.THREE_LAYERS, cases.STRUCTURED)],
    ids=["one-natural", "two-natural", "three-averaged"],
)
@cases.each_model
@cases.with_and_without_gaps
def test_the_elbo_never_falls_under_full_passes(arch, inference, model, gaps):
    truth = mixture.at_posterior_mean(cases.random_posterior(arch, model, seed=5, sharpness=10))
    values = torch.from_numpy(mixture.draw(truth, 4, 60, np.random.default_rng(0))[0])
    batch = Batch.of(cases.with_gaps(values) if gaps else values, cases.random_weights(60))
    problem = cases.problem_of(model, inference, 60, total_weight=batch.weights.sum(), floor=0.01)
    elbos = pass_elbos(problem, cases.random_posterior(arch, model), batch, 12)
    assert np.diff(elbos).min() > -1e-10
    assert elbos[-1] > elbos[0] + 1


@cases.each_model
def test_a_constant_column_and_a_column_with_no_values_keep_the_elbo_finite_and_rising(model):
    values = cases.random_rows(40)
    values[:, 0], values[:, 1] = 0.0, torch.nan
    problem = cases.problem_of(model, cases.STRUCTURED, 40, floor=1e-6)
    elbos = pass_elbos(problem, cases.random_posterior(cases.TWO_LAYERS, model), Batch.of(values), 30)
    assert np.diff(elbos).min() > -1e-8


def rough_start(arch, model, truth):
    """It knows each cluster's mean to within about one, and nothing else."""
    first, *deep = cases.random_posterior(arch, model, features=8, seed=9)
    mean, precision = first.coefficients.mean.clone(), first.coefficients.parameters.precision
    mean[..., -1] += torch.from_numpy(truth[0].means)
    coefficients = NaturalGaussian(precision, (precision @ mean[..., None])[..., 0]).solve()
    return first._replace(coefficients=coefficients), *deep


def own_start(arch, model, truth, values):
    """The paper's, in the order of the true clusters. Its steps shrink too soon to get far from random loadings."""
    sample = Sample.of(values.numpy(), np.ones(len(values)), len(values), len(values), standardize=False)
    (layer,) = PaperStarts(sample, 0).posterior(Architecture.parse(arch), model)
    order = torch.cdist(torch.from_numpy(truth[0].means), layer.coefficients.mean[..., -1]).argmin(1)
    return (map_tensors(lambda tensor: tensor[order] if tensor.dim() else tensor, layer),)


def cluster_moments(layers, cluster):
    parts = [part for part in mixture.flatten(layers) if part.path[0] == cluster]
    weights = np.array([part.weight for part in parts]) / layers[0].weights[cluster]
    mean = weights @ [part.mean for part in parts]
    seconds = [part.covariance + np.outer(part.mean - mean, part.mean - mean) for part in parts]
    return mean, np.tensordot(weights, seconds, 1)


@pytest.mark.parametrize(
    ("arch", "model", "inference", "batch_rows", "gaps"),
    [
        pytest.param("3x2", cases.GAUSSIAN, cases.STRUCTURED, 4000, False, id="passes"),
        pytest.param("3x2", cases.ROBUST, cases.STRUCTURED, 400, True, id="robust-averaged-gaps"),
        pytest.param("3x2-2x1", cases.GAUSSIAN, cases.NATURAL, 400, False, id="deep-natural"),
        pytest.param("3x2", cases.GAUSSIAN, cases.PAPER, 400, False, id="paper"),
    ],
)
def test_known_parameters_are_recovered(arch, model, inference, batch_rows, gaps):
    random, rows = np.random.default_rng(0), 4000
    truth = mixture.at_posterior_mean(cases.random_posterior(arch, model, features=8, separation=5))
    values = torch.from_numpy(mixture.draw(truth, model.tail_degrees, rows, random)[0])
    values = cases.with_gaps(values) if gaps else values
    problem = cases.problem_of(model, inference, rows, features=8, batch_rows=batch_rows, floor=1e-6)
    batches = (Batch.of(values[random.permutation(rows)[:batch_rows]]) for _ in range(150))
    start = State(own_start(arch, model, truth, values) if inference.is_paper else rough_start(arch, model, truth))
    found = mixture.at_posterior_mean(train(problem, start, batches, Batch.of(values))[0].posterior)

    np.testing.assert_allclose(found[0].weights, truth[0].weights, atol=0.03)
    assert np.abs(np.log(found[0].noise / truth[0].noise)).mean() < 0.1
    for cluster in range(3):  # loadings are known only up to a rotation
        (mean, covariance), (true_mean, true_covariance) = (cluster_moments(side, cluster) for side in (found, truth))
        np.testing.assert_allclose(mean, true_mean, atol=0.2)
        assert np.linalg.norm(covariance - true_covariance) < 0.15 * np.linalg.norm(true_covariance)
    held_out = mixture.draw(truth, model.tail_degrees, 3000, random)[0]
    ours, best = (mixture.log_density(side, model.tail_degrees, held_out).mean() for side in (found, truth))
    assert ours == pytest.approx(best, abs=0.05)


def test_training_stops_near_the_optimum_and_reports_the_elbo_of_its_last_state():
    truth = mixture.at_posterior_mean(cases.random_posterior("1x1", cases.GAUSSIAN, seed=3))
    batch = Batch.of(torch.from_numpy(mixture.draw(truth, None, 200, np.random.default_rng(0))[0]))
    problem = cases.problem_of(cases.GAUSSIAN, cases.STRUCTURED, 200)
    start = State(cases.random_posterior("1x1", cases.GAUSSIAN))
    state, convergence = train(problem, start, itertools.repeat(batch, 500), batch)
    assert convergence.converged and state.step < 500
    later = pass_elbos(problem, state.posterior, batch, 50)
    assert later[0] == pytest.approx(convergence.elbos[-1], abs=1e-10)
    assert later[-1] - later[0] < 0.02


def test_a_fit_that_breaks_down_says_so():
    batch = Batch.of(cases.random_rows(10) * 1e200)
    start = State(cases.random_posterior(cases.ONE_LAYER, cases.GAUSSIAN))
    with pytest.raises(DMFAError, match="ELBO became"):
        train(cases.problem_of(cases.GAUSSIAN, cases.STRUCTURED, 10), start, itertools.repeat(batch, 100), batch)
