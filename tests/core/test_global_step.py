"""The global step against autograd and the Fisher information, and the step rules against their recursions."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.distributions import Dirichlet, kl_divergence

from dmfa_lightning.core.global_step import OPTIMA, Given, update_layer
from dmfa_lightning.core.inference import State
from dmfa_lightning.core.model import Layer
from dmfa_lightning.core.statistics import Batch
from dmfa_lightning.core.trees import map_tensors
from tests.core import cases, reference


def natural(factor, factorised=False):
    """Natural parameters, as [independent variable..., parameter]. A Gaussian keeps one triangle of its precision."""
    if hasattr(factor, "concentration"):
        return factor.concentration - 1
    if hasattr(factor, "rate"):
        return torch.stack(torch.broadcast_tensors(factor.shape - 1, -factor.rate), -1)
    precision, shift = getattr(factor, "parameters", factor)
    return torch.cat([shift, -precision[..., free_entries(shift.shape[-1], factorised)] / 2], -1)


def free_entries(size, factorised):
    return torch.eye(size, dtype=torch.bool) if factorised else torch.ones(size, size, dtype=torch.bool).tril()


def distribution(like, eta, factorised):
    if hasattr(like, "concentration"):
        return Dirichlet(eta + 1)
    if hasattr(like, "rate"):
        return reference.gamma(eta[..., 0] + 1, -eta[..., 1])
    size = like.mean.shape[-1]
    lower = torch.zeros_like(like.covariance).masked_scatter(free_entries(size, factorised), -2 * eta[..., size:])
    return reference.gaussian(lower + lower.tril(-1).mT, eta[..., :size])


def fisher_information(like, eta, factorised):
    """The curvature of the Kullback-Leibler divergence: one block for each independent variable."""
    divergence = kl_divergence(distribution(like, eta.detach(), factorised), distribution(like, eta, factorised))
    (slope,) = torch.autograd.grad(divergence.sum(), eta, create_graph=True)
    return torch.stack([torch.autograd.grad(part.sum(), eta, retain_graph=True)[0] for part in slope.unbind(-1)], -1)


def natural_gradients(problem, posterior, values, weights):
    """Of the reference ELBO, with the rows' `q` held fixed, for each layer and factor."""
    factorised = problem.inference.is_paper
    factors = {(depth, name): getattr(layer, name) for depth, layer in enumerate(posterior) for name in Layer._fields}
    etas = {key: natural(factor, factorised).requires_grad_() for key, factor in factors.items()}
    q = [{} for _ in posterior]
    for (depth, name), factor in factors.items():
        q[depth][name] = distribution(factor, etas[depth, name], factorised)
    locals_ = reference.locals_of(problem, posterior, values, weights)
    bound = reference.rows_bound(q, problem.model, locals_, problem.floor) * problem.total_weight / weights.sum()
    gradients = torch.autograd.grad(bound - reference.divergence(q, problem.model), list(etas.values()))
    return {
        key: torch.linalg.solve(fisher_information(factors[key], eta, factorised), gradient[..., None])[..., 0]
        for (key, eta), gradient in zip(etas.items(), gradients, strict=True)
    }


def givens(problem, layers):
    return [Given(sums, problem.model, depth, problem.inference.is_paper) for depth, sums in enumerate(layers)]


def scaled_statistics(problem, posterior, batch):
    layers = problem.statistics(posterior, batch).layers
    return map_tensors(lambda sums: sums * problem.total_weight / batch.weights.sum(), layers)


def all_natural(layers, factorised=False):
    return torch.cat([natural(factor, factorised).flatten() for layer in layers for factor in layer])


def batches(count, rows=8):
    """With and without gaps in turn, so that the shapes of the statistics change."""
    values = (cases.random_rows(rows, gaps=seed % 2 == 1, seed=seed) for seed in range(count))
    return [Batch.of(part, cases.random_weights(rows)) for part in values]


@cases.each_model
@cases.each_inference
@cases.with_and_without_gaps
def test_the_way_to_each_optimum_is_the_natural_gradient(model, inference, gaps):
    factorised = inference.is_paper
    posterior = cases.random_posterior(cases.TWO_LAYERS, model, factorised=factorised)
    values, weights = cases.random_rows(4, gaps=gaps), cases.random_weights(4)
    problem = cases.problem_of(model, inference, 40, batch_rows=4)
    given = givens(problem, scaled_statistics(problem, posterior, Batch.of(values, weights)))
    for (depth, name), expected in natural_gradients(problem, posterior, values, weights).items():
        optimum, now = OPTIMA[name](posterior[depth], given[depth]), getattr(posterior[depth], name)
        direction = natural(optimum, factorised) - natural(now, factorised)
        np.testing.assert_allclose(direction, expected, rtol=1e-4, atol=1e-4, err_msg=f"{name} of layer {depth}")


@cases.each_model
def test_the_natural_rule_moves_each_factor_in_turn_along_its_natural_parameters(model):
    problem = cases.problem_of(model, cases.NATURAL, 80, batch_rows=8)
    state = State(cases.random_posterior(cases.TWO_LAYERS, model))
    for batch in batches(3):
        before, size = state.posterior, problem.step_size(state.step)
        state = problem.advance(state, problem.statistics(before, batch))
        given = givens(problem, scaled_statistics(problem, before, batch))
        for layer, after, fixed in zip(before, state.posterior, given, strict=True):
            for name, optimum in OPTIMA.items():
                expected = (1 - size) * natural(getattr(layer, name)) + size * natural(optimum(layer, fixed))
                cases.assert_close(natural(getattr(after, name)), expected)
                layer = layer._replace(**{name: getattr(after, name)})
        assert 0 < size < 1


@cases.each_model
def test_the_averaged_rule_is_a_full_update_from_running_statistics(model):
    problem = cases.problem_of(model, cases.STRUCTURED, 80, batch_rows=8)
    state, seen = State(cases.random_posterior(cases.TWO_LAYERS, model)), []
    for count, batch in enumerate(batches(3), 1):  # sizes of 1, 1/2 and 1/3 give the plain mean
        before = state.posterior
        seen.append(scaled_statistics(problem, before, batch))
        state = problem.advance(state, problem.statistics(before, batch), size=1 / count)
        mean = map_tensors(lambda *sums: sum(sums) / len(sums), *seen)
        cases.assert_close(all_natural(state.posterior), all_natural(map(update_layer, before, givens(problem, mean))))


@pytest.mark.parametrize("batch_rows", [16, 4096])
def test_step_sizes_fall_as_robbins_and_monro_ask(batch_rows):
    problem = cases.problem_of(cases.GAUSSIAN, cases.STRUCTURED, 10**6, batch_rows=batch_rows)
    sizes = np.array([problem.step_size(step) for step in (0, 10, 10**8, 10**9)])
    assert sizes[0] <= 1 and (np.diff(sizes) <= 0).all()
    assert 0.5 < np.log10(sizes[-2] / sizes[-1]) <= 1  # their sum diverges, and that of their squares does not
    assert replace(problem, batch_rows=problem.rows).step_size(1000) == 1
