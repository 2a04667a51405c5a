"""The screen rules out most components of a large mixture, and changes no result."""

import numpy as np
import pytest
import torch

from dmfa_lightning.core import compiled_rows
from dmfa_lightning.core.compiled import calls
from dmfa_lightning.core.density import Clusters, Density
from dmfa_lightning.core.distributions import NaturalGaussian
from dmfa_lightning.core.local_step import averaged_network
from dmfa_lightning.core.pairs import dense_pairs, score
from dmfa_lightning.core.screen import Screen
from dmfa_lightning.core.statistics import Batch, Groups
from dmfa_lightning.core.trees import add_trees
from tests.core import cases, mixture
from tests.core.test_compiled import assert_same_by_component, plainly

COMPONENTS, FEATURES, ROWS = 64, 40, 520
each_depth = pytest.mark.parametrize("arch", [f"{COMPONENTS}x2", f"{COMPONENTS}x2-3x1"])


@pytest.fixture
def scored(monkeypatch):
    """For each screened call, the most components that a panel met."""
    counts, original = [], calls.run

    def run(loop, *arguments):
        if loop.__name__ in ("solve", "invert_roots") or arguments[2] is None:
            return original(loop, *arguments)
        result = original(loop, *arguments)
        counts.append(int(arguments[4].magnitude.any(1).sum()))
        return result

    monkeypatch.setattr(calls, "run", run)
    monkeypatch.setattr(compiled_rows, "FEWEST_SCREENED_COMPONENTS", 16)
    monkeypatch.setattr(compiled_rows, "FEWEST_SCREENED_ROWS", 256)
    return counts


def chain(arch, model, used=COMPONENTS):
    """Components along a curve, each overlapping the next few, and rows from the first `used`."""
    first, *deep = cases.random_posterior(arch, model, features=FEATURES, sharpness=1e3)
    mean, precision = first.coefficients.mean.clone(), first.coefficients.parameters.precision
    mean[..., :-1] *= 0.005
    mean[..., -1] = (0.02 * mean[..., -1]).cumsum(0) + 0.01 * torch.arange(COMPONENTS)[:, None].div(8).floor() ** 3
    posterior = (
        first._replace(coefficients=NaturalGaussian(precision, (precision @ mean[..., None])[..., 0]).solve()),
        *deep,
    )
    weights = first.weights._replace(concentration=first.weights.concentration * (torch.arange(COMPONENTS) < used))
    drawn = mixture.at_posterior_mean((posterior[0]._replace(weights=weights), *deep))
    values, _ = mixture.draw(drawn, model.tail_degrees, ROWS, np.random.default_rng(1))
    return (
        posterior,
        cases.problem_of(model, cases.STRUCTURED, ROWS, features=FEATURES, floor=1e-4),
        torch.from_numpy(values),
    )


@pytest.mark.parametrize("arch", ["3x0", cases.ONE_LAYER, cases.TWO_LAYERS, cases.THREE_LAYERS])
@pytest.mark.parametrize("directions", [1, 4, 9])
def test_the_bound_is_under_the_energy_of_every_path(arch, directions):
    posterior = cases.random_posterior(arch, cases.GAUSSIAN, features=9)
    network = averaged_network(posterior, cases.GAUSSIAN, torch.full((9,), 0.1).double())
    values, screen = cases.random_rows(300, features=9), Screen.of(network, directions)
    sketches = torch.nn.functional.pad(values @ screen.directions, (1, 0), value=1)
    bound = screen.least[:, None] + (screen.whitener @ sketches.T).square().sum(1)
    energy = score(dense_pairs(network, values), None).energy
    assert (bound[:, None] <= energy + 1e-9).all()
    if directions == 9 and "-" not in arch:  # nothing is lost
        cases.assert_close(bound, energy[:, 0])


@each_depth
@cases.each_model
def test_most_components_are_ruled_out_and_the_step_is_the_same(arch, model, scored):
    posterior, problem, values = chain(arch, model, used=4)
    batch = Batch.of(values, cases.random_weights(ROWS))
    found, expected = problem.statistics(posterior, batch), plainly(problem.statistics, posterior, batch)
    assert_same_by_component(found, expected, 1e-7)
    assert abs(found.bound - expected.bound) < 1e-9 * ROWS
    assert 4 <= scored[0] <= COMPONENTS / 2


@cases.each_model
@pytest.mark.parametrize("held", [False, True], ids=["free", "held"])
@pytest.mark.parametrize("gaps", [False, pytest.param(True, marks=pytest.mark.compiler)], ids=["complete", "gaps"])
def test_a_step_with_far_rows_is_the_same_however_it_is_split(model, held, gaps, scored):
    posterior, problem, values = chain(f"{COMPONENTS}x2-3x1", model)
    if gaps:
        values[-6:] = cases.with_gaps(values[-6:])
    values[:3] *= torch.tensor([[3], [30], [1e3]])
    weights, of_rows = cases.random_weights(ROWS), torch.arange(ROWS) % 2

    def statistics(rows):
        batch = Batch.of(values[rows], weights[rows])
        groups = Groups(of_rows[rows][batch.order], torch.arange(3 * COMPONENTS).view(-1, 3) // 5 % 2)
        return problem.statistics(posterior, batch._replace(groups=groups if held else None)).by_input()

    expected = plainly(statistics, slice(None))
    assert_same_by_component(statistics(slice(None)), expected, 1e-6)
    assert_same_by_component(add_trees(map(statistics, [slice(1, None, 2), slice(0, None, 2)])), expected, 1e-6)
    assert len(scored) == 3


@each_depth
@cases.each_model
def test_assignments_densities_factors_and_the_elbo_are_the_same(arch, model, scored):
    posterior, problem, values = chain(arch, model)
    values[:2] *= values.new_tensor([[1e3], [1e60]])
    batch, density = Batch.of(values), Density.of(posterior, model)
    clusters = Clusters(torch.arange(COMPONENTS) // 2, torch.arange(COMPONENTS) // 6)
    arguments = batch, clusters, averaged_network(posterior, model, problem.floor)
    (assigned, bound), expected = density.assign_and_bound(*arguments), plainly(density.assign_and_bound, *arguments)
    assert (assigned.probability < 0.99).any()
    cases.assert_close((assigned, bound), expected, 1e-8)
    cases.assert_close(density.assign(batch, clusters), assigned, 1e-8)
    cases.assert_close(density.factors(batch), plainly(density.factors, batch), 1e-7)
    layers = mixture.at_posterior_mean(posterior)
    cases.assert_close(
        assigned.log_density[:20], mixture.log_density(layers, model.tail_degrees, values[:20].numpy()), 1e-7
    )
    assert len(scored) == 3


@cases.each_model
def test_a_component_that_has_failed_is_not_ruled_out(model, scored):
    posterior, problem, values = chain(f"{COMPONENTS}x2", model, used=4)
    posterior[0].coefficients.mean[-1, 3, -1] = torch.nan
    assert problem.statistics(posterior, Batch.of(values)).bound.isnan()
    assert scored
