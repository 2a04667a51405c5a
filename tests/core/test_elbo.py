"""The ELBO against its definition: the mean of `log p - log q` over draws from `q`."""

import math

import pytest
import torch
from torch.distributions import MultivariateNormal, Normal

from dmfa_lightning.core.elbo import divergences
from dmfa_lightning.core.statistics import Batch
from tests.core import cases, reference
from tests.core.reference import gamma, number

# The smallest constant that could be dropped is 0.35 from a row's bound, and 1.5 from a divergence.
ROW_TOLERANCE, DIVERGENCE_TOLERANCE = 0.15, 0.6


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        yield


def draw_parameters(q, draws, names):
    return [{name: layer[name].sample((draws,)) for name in names} for layer in q]


def sampled_divergence(q, model, draws):
    total = 0
    for depth, (layer, drawn) in enumerate(zip(q, draw_parameters(q, draws, q[0]), strict=True)):
        loading_precision = drawn["local_shrinkage"] * drawn["global_shrinkage"][..., None, None]
        mean_precision = drawn["mean_shrinkage"][..., None] / model.mean_variance
        priors = {
            "coefficients": Normal(0, torch.cat([loading_precision, mean_precision], -1).rsqrt()),
            "precision": gamma(0.5, drawn["precision_rate"]),
            "weights": reference.weights_prior(layer, model, depth),
            "precision_rate": gamma(0.5, 1 / model.noise_scale**2),
            "mean_shrinkage": gamma(0.5, 0.5),
            "local_shrinkage": gamma(0.5, drawn["local_rate"]),
            "local_rate": gamma(0.5, 1),
            "global_shrinkage": gamma(0.5, drawn["global_rate"]),
            "global_rate": gamma(0.5, 1 / model.loading_scale**2),
        }
        for name, value in drawn.items():
            log_q, log_prior = (law.log_prob(value).reshape(draws, -1).sum(1) for law in (layer[name], priors[name]))
            total = total + log_q - log_prior
    return total


def sampled_local_bound(local, parameters, model, floor, draws):
    omega, total = number(1).expand(draws, 1), -math.log(local.probability)
    if local.omega is not None:
        omega = local.omega.sample((draws, 1))
        prior = gamma(model.tail_degrees / 2, model.tail_degrees / 2)
        total = total + (prior.log_prob(omega) - local.omega.log_prob(omega))[:, 0]
    unit = MultivariateNormal(torch.zeros_like(local.mean), local.covariance)
    deviation = unit.sample((draws,))
    total = total - unit.log_prob(deviation) - len(local.mean) * omega[:, 0].log() / 2
    factors = (local.mean + deviation / omega.sqrt()).split([p["coefficients"].shape[-1] - 1 for p in parameters], 1)

    seen = ~local.row.isnan()
    inputs = Normal(local.row[seen], floor[seen].sqrt()).sample((draws,))  # the floor is the variance of a jitter
    for drawn, k, z in zip(parameters, local.path, factors, strict=True):
        w = drawn["coefficients"][:draws, k, seen]
        precision = drawn["precision"][:draws].expand(-1, drawn["weights"].shape[1], -1)[:, k, seen]
        law = Normal((w[..., :-1] * z[:, None]).sum(-1) + w[..., -1], (omega * precision).rsqrt(), validate_args=False)
        total = total + drawn["weights"][:draws, k].log() + law.log_prob(inputs).sum(1)
        inputs, seen = z, slice(None)
    return total + Normal(0, omega.rsqrt()).log_prob(inputs).sum(1)


def assert_estimates(draws, value, tolerance):
    error = float(draws.std()) / math.sqrt(len(draws))
    assert error < tolerance / 3, "too few draws to tell"
    assert float(value) == pytest.approx(float(draws.mean()), abs=tolerance)


@cases.each_depth
@cases.each_model
def test_the_divergence_from_the_prior_matches_monte_carlo(arch, model):
    posterior = cases.random_posterior(arch, model)
    q, ours = reference.distributions(posterior), sum(divergences(posterior, model).values())
    assert_estimates(sampled_divergence(q, model, 5000), ours, DIVERGENCE_TOLERANCE)
    cases.assert_close(ours, reference.divergence(q, model))


@cases.each_depth
@cases.each_model
@cases.each_inference
def test_the_bound_of_a_row_matches_monte_carlo_with_and_without_gaps(arch, model, inference):
    posterior = cases.random_posterior(arch, model, factorised=inference.is_paper)
    problem, draws = cases.problem_of(model, inference, 2), 4000
    parameters = draw_parameters(reference.distributions(posterior), draws, ["coefficients", "precision", "weights"])
    for row in cases.random_rows(2, gaps=True).split(1):
        locals_ = reference.locals_of(problem, posterior, row, row.new_ones(1))
        sampled = sum(
            local.probability * sampled_local_bound(local, parameters, model, problem.floor, draws) for local in locals_
        )
        assert_estimates(sampled, problem.statistics(posterior, Batch.of(row)).bound, ROW_TOLERANCE)


@cases.each_model
@cases.each_inference
def test_the_elbo_is_the_bound_less_the_divergence_for_each_unit_of_weight(model, inference):
    posterior = cases.random_posterior(cases.TWO_LAYERS, model, factorised=inference.is_paper)
    values, weights = cases.random_rows(3, gaps=True), cases.random_weights(3)
    problem = cases.problem_of(model, inference, 3, total_weight=weights.sum())
    bound = reference.statistics(problem, posterior, values, weights).bound
    expected = (bound - reference.divergence(reference.distributions(posterior), model)) / weights.sum()
    ours = problem.elbo(posterior, problem.bound(posterior, Batch.of(values, weights)) / weights.sum())
    cases.assert_close(ours, expected)
