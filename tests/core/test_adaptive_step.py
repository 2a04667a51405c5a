"""The paper's global step against autograd and the Fisher information, and its compiled form against the plain one."""

import numpy as np
import pytest
import torch
from torch.distributions import Dirichlet, MultivariateNormal, kl_divergence

from dmfa_lightning.core.adaptive_step import WARM_UP, Coordinates, grown_to, natural_gradient
from dmfa_lightning.core.inference import State
from dmfa_lightning.core.model import Layer
from dmfa_lightning.core.settings import Model
from dmfa_lightning.core.statistics import Batch
from dmfa_lightning.core.trees import pack
from tests.core import cases, reference
from tests.core.test_global_step import batches, givens, scaled_statistics


def start(arch=cases.TWO_LAYERS, model=cases.GAUSSIAN):
    layers = cases.random_posterior(arch, model, factorised=True)
    return tuple(Coordinates.of(layer).as_layer() for layer in layers)


def listed(factor):
    """The paper's parameters of a factor, as [independent variable..., parameter]."""
    if hasattr(factor, "concentration"):
        return factor.concentration.clone()
    if hasattr(factor, "rate"):
        return torch.stack(torch.broadcast_tensors(*factor), -1)
    return torch.cat([factor.mean, factor.covariance.diagonal(0, -2, -1)], -1)


def all_listed(posterior):
    return torch.cat([listed(factor).flatten() for layer in posterior for factor in layer])


def distribution(name, parameters):
    if name == "weights":
        return Dirichlet(parameters)
    if name == "coefficients":
        mean, variance = parameters.chunk(2, -1)
        return MultivariateNormal(mean, torch.diag_embed(variance))
    return reference.gamma(*parameters.unbind(-1))


def by_autograd(problem, posterior, values, weights):
    """The inverse Fisher information times the gradient of the reference ELBO, in the order of `all_listed`."""
    named = [(name, listed(getattr(layer, name)).requires_grad_()) for layer in posterior for name in Layer._fields]
    count = len(Layer._fields)
    q = [{name: distribution(name, own) for name, own in named[i : i + count]} for i in range(0, len(named), count)]
    locals_ = reference.locals_of(problem, posterior, values, weights)
    bound = reference.rows_bound(q, problem.model, locals_, problem.floor) * problem.total_weight / weights.sum()
    gradients = torch.autograd.grad(bound - reference.divergence(q, problem.model), [own for _, own in named])
    parts = []
    for (name, own), gradient in zip(named, gradients, strict=True):
        divergence = kl_divergence(distribution(name, own.detach()), distribution(name, own)).sum()
        (slope,) = torch.autograd.grad(divergence, own, create_graph=True)
        fisher = torch.stack([torch.autograd.grad(p.sum(), own, retain_graph=True)[0] for p in slope.unbind(-1)], -1)
        parts.append(torch.linalg.solve(fisher, gradient[..., None]).flatten())
    return torch.cat(parts)


def gradient_at(problem, posterior, batch):
    given = givens(problem, scaled_statistics(problem, posterior, batch))
    return tuple(map(natural_gradient, map(Coordinates.of, posterior), posterior, given))


@pytest.mark.parametrize(("model", "gaps"), [(cases.GAUSSIAN, False), (cases.ROBUST, True)], ids=["plain", "robust"])
def test_a_step_follows_the_natural_gradient_in_means_variances_shapes_and_rates(model, gaps):
    posterior, problem = start(model=model), cases.problem_of(model, cases.PAPER, 40, batch_rows=4)
    values, weights = cases.random_rows(4, gaps=gaps), cases.random_weights(4)
    after = problem.advance(State(posterior, step=99), problem.statistics(posterior, Batch.of(values, weights)))
    direction = (all_listed(after.posterior) - all_listed(posterior)) / after.size
    np.testing.assert_allclose(direction, by_autograd(problem, posterior, values, weights), rtol=1e-4, atol=1e-5)


@cases.each_model
def test_its_size_follows_the_adaptive_recursion(model):
    problem, state, warm_up = cases.problem_of(model, cases.PAPER, 80, batch_rows=8), State(start(model=model)), []
    for step, batch in enumerate(batches(WARM_UP + 6)):
        g = pack(gradient_at(problem, state.posterior, batch))
        if step < WARM_UP:
            warm_up.append(g)
            g_bar, h_bar = sum(warm_up) / len(warm_up), sum(g @ g for g in warm_up) / len(warm_up)
            tau, rate = len(warm_up) + 1, 0
        else:
            g_bar, h_bar = g_bar + (g - g_bar) / tau, h_bar + (g @ g - h_bar) / tau
            rate = g_bar @ g_bar / h_bar
            tau = max(tau * (1 - rate) + 1, 2)
        state = problem.advance(state, problem.statistics(state.posterior, batch))
        assert float(state.size) == pytest.approx(float(rate))
    assert 0 < state.size < 1


def test_a_step_that_is_far_too_long_stops_each_gaussian_at_its_optimum():
    posterior, batch = start("1x1"), Batch.of(cases.random_rows(8))
    problem = cases.problem_of(cases.GAUSSIAN, cases.PAPER, 10**9, batch_rows=8)
    statistics = problem.statistics(posterior, batch)
    optimum = problem.advance(State(posterior), statistics, size=1.0).posterior[0].coefficients
    after = problem.advance(State(posterior, step=WARM_UP), statistics).posterior[0].coefficients
    np.testing.assert_allclose(after.covariance, optimum.covariance, rtol=1e-6)
    np.testing.assert_allclose(after.mean, optimum.mean, rtol=1e-6)


def test_a_start_from_a_sample_keeps_its_values_and_takes_the_certainty_of_all_the_rows():
    (layer,) = start("3x2")
    grown = grown_to(50 * float(layer.weights.concentration.sum()), layer)
    kept = [(side.coefficients.mean, side.precision.mean, side.weights.mean) for side in (grown, layer)]
    cases.assert_close(*kept)
    cases.assert_close(50 * grown.coefficients.covariance, layer.coefficients.covariance)
    cases.assert_close(grown.precision.shape, 50 * layer.precision.shape)


@pytest.mark.parametrize(
    ("arch", "rows"), [(cases.ONE_LAYER, 80), (cases.TWO_LAYERS, 10**5), (cases.THREE_LAYERS, 80), ("2x0", 80)]
)
def test_the_compiled_steps_are_the_plain_ones(arch, rows):
    """With many rows, the bounds on the step come into play."""
    model = Model(mean_variance=0.7, loading_scale=1.3, noise_scale=2.0, concentration=0.8, deep_concentration=0.5)
    problem = cases.problem_of(model, cases.PAPER, rows, batch_rows=8, floor=0.01)
    data = Batch.of(cases.random_rows(80), cases.random_weights(80))
    chosen = np.random.default_rng(0).integers(80, size=(WARM_UP + 8, 8))
    plain = one_by_one = State(start(arch, model))
    at_once = problem.compiled_steps(plain, data, chosen)
    for numbers in chosen:
        batch = Batch.of(data.values[numbers], data.weights[numbers])
        plain = problem.advance(plain, problem.statistics(plain.posterior, batch))
        one_by_one = problem.step(one_by_one, batch)
    assert at_once.step == one_by_one.step == plain.step
    np.testing.assert_allclose(pack(at_once), pack(plain), rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(pack(one_by_one), pack(at_once), rtol=1e-6, atol=1e-9)


def test_gaps_and_the_robust_model_take_the_plain_steps():
    complete, gapped = (Batch.of(cases.random_rows(8, gaps=gaps)) for gaps in (False, True))
    gaussian, robust = (cases.problem_of(model, cases.PAPER, 80) for model in (cases.GAUSSIAN, cases.ROBUST))
    assert gaussian.compiles_steps(complete)
    assert not gaussian.compiles_steps(gapped) and not robust.compiles_steps(complete)
