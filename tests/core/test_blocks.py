"""Neither the float32 screen nor the size of the blocks may change a result."""

import numpy as np
import pytest
import torch

from dmfa_lightning.core import blocks
from dmfa_lightning.core.density import Density
from dmfa_lightning.core.distributions import NaturalGaussian
from dmfa_lightning.core.local_step import local_step
from dmfa_lightning.core.statistics import Batch
from tests.core import cases, mixture, reference

ARCH, ROWS = "12x2-2x1", 2000
FEATURES = 20  # with fewer, Student-t tails leave no component negligible


@pytest.fixture
def tiled(monkeypatch):
    """The rows of each block that took the tiled layout."""
    rows, original = [], blocks.tiled_pairs

    def spy(*args, **kwargs):
        pairs = original(*args, **kwargs)
        rows.append(pairs.rows)
        return pairs

    monkeypatch.setattr(blocks, "tiled_pairs", spy)
    return rows


def clustered(model, sharpness=1e4):
    """Tight clusters in pairs that overlap, so that a row has one rival path that matters and many that do not."""
    first, deep = cases.random_posterior(ARCH, model, features=FEATURES, sharpness=sharpness, separation=3)
    mean, precision = first.coefficients.mean.clone(), first.coefficients.parameters.precision
    mean[1::2] = (
        mean[::2] + torch.from_numpy(np.random.default_rng(0).normal(size=mean[::2].shape)) / (30 * sharpness) ** 0.5
    )
    mean[:2, :, 1] = mean[:2, :, 0]  # equal loadings leave a direction that only the prior knows
    posterior = (
        first._replace(coefficients=NaturalGaussian(precision, (precision @ mean[..., None])[..., 0]).solve()),
        deep,
    )
    values, _ = mixture.draw(mixture.at_posterior_mean(posterior), model.tail_degrees, ROWS, np.random.default_rng(1))
    return (
        posterior,
        cases.problem_of(model, cases.STRUCTURED, ROWS, features=FEATURES, floor=0.1 / sharpness),
        torch.from_numpy(values),
    )


def assert_same_by_component(actual, expected, tolerance):
    """Each sum to within a share of its component's largest, since a far row's terms cancel."""
    for ours, theirs in zip(actual.layers, expected.layers, strict=True):
        for found, wanted in zip(ours.by_input(), theirs.by_input(), strict=True):
            found, wanted = found.reshape(len(found), -1), wanted.reshape(len(found), -1)
            assert ((found - wanted).abs() <= tolerance * (1 + wanted.abs().amax(1, keepdim=True))).all()
    cases.assert_close(actual.bound, expected.bound, tolerance)


@pytest.mark.parametrize(
    ("model", "sharpness"), [(cases.GAUSSIAN, 1e2), (cases.GAUSSIAN, 1e6), (cases.ROBUST, 1e2), (cases.ROBUST, 1e4)]
)
def test_the_screen_changes_no_statistic(model, sharpness, tiled):
    posterior, problem, values = clustered(model, sharpness)
    values[-20:] = cases.with_gaps(values[-20:])
    batch = Batch.of(values, cases.random_weights(ROWS))
    expected = local_step(posterior, model, batch, problem.floor, screen=False)
    assert not tiled
    assert_same_by_component(local_step(posterior, model, batch, problem.floor, screen=True), expected, 1e-6)
    assert sum(tiled) == batch.complete


def test_student_t_scores_that_float32_cannot_resolve_lose_no_pair():
    posterior, problem, values = clustered(cases.ROBUST, sharpness=1e7)
    screened, expected = (
        local_step(posterior, cases.ROBUST, Batch.of(values), problem.floor, screen=screen) for screen in (True, False)
    )
    assert_same_by_component(screened, expected, 1e-6)


@cases.each_model
@pytest.mark.parametrize("distance", [1e3, 1e8, 1e25])
def test_far_rows_keep_their_exact_terms(model, distance, tiled):
    posterior, problem, values = clustered(model)
    far = [7, 1200, ROWS - 1]
    values[far[:2]] += distance * cases.random_rows(2, features=FEATURES)
    values[far[2], 3] += distance
    weights = values.new_zeros(ROWS).index_fill(0, torch.tensor(far), 1)  # the other rows only call up the screen
    expected = reference.statistics(problem, posterior, values[far], weights[far])
    for screen in (False, True):
        ours = local_step(posterior, model, Batch.of(values, weights), problem.floor, screen=screen)
        assert_same_by_component(ours, expected, 1e-5)
    assert sum(tiled) == ROWS


@cases.each_model
def test_the_papers_step_is_exact_under_the_screen(model, tiled):
    posterior, _, values = clustered(model)
    problem = cases.problem_of(model, cases.PAPER, ROWS, features=FEATURES, floor=1e-5)
    weights = (torch.arange(ROWS) < 10).double()
    expected = reference.statistics(problem, posterior, values[:10], weights[:10])
    assert_same_by_component(problem.statistics(posterior, Batch.of(values, weights)), expected, 1e-6)
    assert sum(tiled) == ROWS


@cases.each_model
def test_the_density_is_exact_under_the_screen(model, tiled):
    posterior, _, values = clustered(model)
    values[:3] *= torch.tensor([[1e3], [1e8], [1e25]])
    layers, density, batch = mixture.at_posterior_mean(posterior), Density(posterior, model), Batch.of(values)
    expected = mixture.path_probabilities(layers, model.tail_degrees, values.numpy()).reshape(ROWS, 12, 2).sum(2)
    assert (expected.max(1) < 0.9).mean() > 0.05  # the rivals do matter

    assignment = density.assign(batch)
    assert sum(tiled) == ROWS
    np.testing.assert_array_equal(assignment.path[:, 0], expected.argmax(1))
    cases.assert_close(assignment.log_density, mixture.log_density(layers, model.tail_degrees, values.numpy()), 1e-6)
    cases.assert_close(density.cluster_probabilities(batch), expected, 1e-6)
    _, factors = mixture.conditional_means(layers, model.tail_degrees, values[-10:].numpy())
    cases.assert_close(density.factors(batch)[-10:], factors, 1e-5)


@cases.each_model
@cases.each_inference
def test_small_blocks_agree_with_large(model, inference, monkeypatch):
    posterior, problem = cases.random_posterior(cases.TWO_LAYERS, model), cases.problem_of(model, inference, 70)
    values = torch.cat([cases.random_rows(10, gaps=True), cases.random_rows(60)])
    batch, density = Batch.of(values, cases.random_weights(70)), Density(posterior, model)
    statistics, assignment = problem.statistics(posterior, batch), density.assign(batch)
    monkeypatch.setattr(blocks, "CPU_BLOCK", 1)
    assert len(list(blocks.blocks(density.network, batch))) > 6
    cases.assert_same_statistics(problem.statistics(posterior, batch), statistics)
    cases.assert_close(density.assign(batch), assignment)


def test_small_tiled_blocks_agree_with_large(tiled, monkeypatch):
    posterior, problem, values = clustered(cases.ROBUST)
    batch = Batch.of(values, cases.random_weights(ROWS))
    expected = local_step(posterior, cases.ROBUST, batch, problem.floor, screen=False)
    monkeypatch.setattr(blocks, "CPU_BLOCK", 1024)
    assert_same_by_component(local_step(posterior, cases.ROBUST, batch, problem.floor), expected, 1e-6)
    assert len(tiled) > 6
