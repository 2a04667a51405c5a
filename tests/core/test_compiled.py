"""Neither the compiled loops, nor their threads, nor the size of the blocks may change a result."""

import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from numba import njit

from dmfa_lightning import DMFA
from dmfa_lightning.core import blocks, compiled_rows
from dmfa_lightning.core.compiled import arithmetic, calls
from dmfa_lightning.core.compiled.lanes import WIDTH, as_lanes
from dmfa_lightning.core.density import Density
from dmfa_lightning.core.distributions import NaturalGaussian
from dmfa_lightning.core.inference import State
from dmfa_lightning.core.local_step import local_step, row_bound
from dmfa_lightning.core.statistics import Batch, Groups
from experiments.trips import real_trips, split
from tests.core import cases, mixture, reference

ARCH, ROWS = "12x2-2x1", 2000
FEATURES = 20  # with fewer, Student-t tails leave no component negligible


@pytest.fixture
def loops(monkeypatch):
    """The name of the loop in each compiled call."""
    names, original = [], calls.run
    monkeypatch.setattr(
        calls, "run", lambda loop, *arguments: names.append(loop.__name__) or original(loop, *arguments)
    )
    return names


def plainly(function, *arguments):
    """In torch alone."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NUMBA_DISABLE_JIT", "1")
        patch.setattr(calls, "run", None)
        return function(*arguments)


def clustered(model, sharpness=1e4):
    """Tight clusters in pairs that overlap, so that a row has one other path that matters and many that do not."""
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
    ("model", "sharpness"),
    [(cases.GAUSSIAN, 1e2), (cases.GAUSSIAN, 1e6), (cases.ROBUST, 1e2), (cases.ROBUST, 1e4), (cases.ROBUST, 1e7)],
)
def test_the_compiled_step_changes_no_statistic(model, sharpness, loops):
    posterior, problem, values = clustered(model, sharpness)
    values[-20:] = cases.with_gaps(values[-20:])
    arguments = posterior, model, Batch.of(values, cases.random_weights(ROWS)), problem.floor
    expected = plainly(local_step, *arguments)
    assert_same_by_component(local_step(*arguments), expected, 1e-6)
    cases.assert_close(row_bound(*arguments), expected.bound, 1e-6)
    assert {"add_rows", "assign_rows"} <= set(loops)


@cases.each_model
@pytest.mark.parametrize(
    ("arch", "features", "rows"),
    [
        ("1x0", 1, 256),
        ("2x1", 3, 257),
        ("7x5", WIDTH, 287),
        ("3x6-2x2", 33, 289),
        ("2x13-3x4-2x1", 300, 300),
        ("2x35", 40, 260),
    ],
)
@cases.with_and_without_gaps
def test_sizes_that_do_not_fill_the_lanes(model, arch, features, rows, gaps, loops):
    posterior = cases.random_posterior(arch, model, features=features, sharpness=0.1)
    problem = cases.problem_of(model, cases.STRUCTURED, rows, features=features)
    batch = Batch.of(cases.random_rows(rows, features=features, gaps=gaps), cases.random_weights(rows))
    density = Density.of(posterior, model)
    cases.assert_same_statistics(
        problem.statistics(posterior, batch), plainly(problem.statistics, posterior, batch), 1e-7
    )
    cases.assert_close(density.assign(batch), plainly(density.assign, batch))
    cases.assert_close(density.component_evidence(batch), plainly(density.component_evidence, batch))
    cases.assert_close(density.factors(batch), plainly(density.factors, batch))
    cases.assert_close(density.reconstruct(batch), plainly(density.reconstruct, batch))
    assert {"add_rows", "assign_rows", "weigh_components", "read_out"} <= set(loops)


@cases.each_depth
@cases.each_model
def test_compiled_rows_with_any_number_of_gaps_match_the_references(arch, model, loops, monkeypatch):
    monkeypatch.setattr(compiled_rows, "FEWEST_ROWS", 1)
    rows = cases.FEATURES + 1
    values, weights = cases.random_rows(rows), cases.random_weights(rows)
    values[torch.ones_like(values).triu().bool()] = torch.nan  # the first row has no values, and the last has all
    posterior, problem = cases.random_posterior(arch, model), cases.problem_of(model, cases.STRUCTURED, rows)
    batch, expected = Batch.of(values, weights), reference.statistics(problem, posterior, values, weights)
    cases.assert_same_statistics(problem.statistics(posterior, batch), expected)
    cases.assert_close(problem.bound(posterior, batch), expected.bound)
    log_density = mixture.log_density(mixture.at_posterior_mean(posterior), model.tail_degrees, values[1:].numpy())
    cases.assert_close(Density.of(posterior, model).assign(batch).log_density, [0, *log_density])
    assert loops == ["add_rows", "assign_rows", "assign_rows"]


@cases.each_model
@pytest.mark.parametrize("missing", [0, 0.002, 0.3])
def test_held_rows_with_gaps_take_only_their_groups_paths(model, missing, loops):
    posterior, problem, values = clustered(model, 1e2)
    random = np.random.default_rng(0)
    values[torch.from_numpy(random.random(values.shape) < missing)] = torch.nan
    path_groups = torch.arange(24).view(12, 2) * 5 % 7  # a component's subpaths are in different groups
    groups = Groups(torch.from_numpy(random.choice([0, 1, 2, 4, 6], ROWS)), path_groups)
    batch = Batch.of(values, cases.random_weights(ROWS))._replace(groups=groups)
    assert_same_by_component(problem.statistics(posterior, batch), plainly(problem.statistics, posterior, batch), 1e-6)
    assert "add_rows" in loops


def gaps_in(pattern, shape):
    random, is_gap = np.random.default_rng(3), np.zeros(shape, bool)
    if pattern == "a whole column":
        is_gap[:, 4] = True
    elif pattern == "nearly everything":
        is_gap = random.random(shape) < 0.9
    elif pattern == "two sources":  # no row has both halves of the features
        is_gap[::2, : shape[1] // 2] = is_gap[1::2, shape[1] // 2 :] = True
    elif pattern == "the last cell":
        is_gap[-1, -1] = True
    return torch.from_numpy(is_gap)


@cases.each_model
@pytest.mark.parametrize("sharpness", [1e2, 1e6])
@pytest.mark.parametrize("pattern", ["a whole column", "nearly everything", "two sources", "the last cell"])
def test_taking_gaps_away_from_complete_sums_loses_no_digits_that_matter(model, sharpness, pattern, loops):
    posterior, problem, values = clustered(model, sharpness)
    values[gaps_in(pattern, values.shape)] = torch.nan
    batch = Batch.of(values, cases.random_weights(ROWS))
    assert_same_by_component(problem.statistics(posterior, batch), plainly(problem.statistics, posterior, batch), 1e-6)

    last = slice(ROWS - 4, ROWS)  # brute force is slow, so the other rows count for nothing
    weights = (torch.arange(ROWS) >= last.start).double()
    expected = reference.statistics(problem, posterior, values[last], weights[last])
    assert_same_by_component(problem.statistics(posterior, Batch.of(values, weights)), expected, 1e-5)
    assert loops.count("add_rows") == 2


@cases.each_model
@pytest.mark.parametrize("distance", [1e3, 1e6])
def test_a_far_row_does_not_spoil_the_sums_of_the_feature_that_it_lacks(model, distance, loops):
    """Much farther, the subtraction would. But training takes a wild value as missing long before that."""
    posterior, problem, values = clustered(model, 1e2)
    values[7] += distance * cases.random_rows(1, features=FEATURES)[0]
    values[7, 3] = torch.nan
    batch = Batch.of(values)
    found, expected = problem.statistics(posterior, batch), plainly(problem.statistics, posterior, batch)
    cases.assert_close(found.layers[0].by_input().second[:, 3], expected.layers[0].by_input().second[:, 3], 1e-5)
    assert "add_rows" in loops


@cases.each_model
def test_a_batch_that_may_have_gaps_and_has_none(model, loops):
    posterior, problem, values = clustered(model, 1e2)
    complete = Batch.of(values)
    found = problem.statistics(posterior, complete._replace(complete=0))
    assert_same_by_component(found, problem.statistics(posterior, complete), 1e-9)
    assert loops.count("add_rows") == 2


@cases.each_model
def test_training_with_gaps_follows_the_plain_path(model, loops):
    posterior, problem, values = clustered(model, 1e2)
    values[gaps_in("two sources", values.shape) | gaps_in("a whole column", values.shape)] = torch.nan
    batch = Batch.of(values)

    def bound_after_steps():
        state = State(posterior)
        for _ in range(4):
            state = problem.advance(state, problem.statistics(state.posterior, batch))
        return problem.bound(state.posterior, batch) / ROWS

    cases.assert_close(bound_after_steps(), plainly(bound_after_steps), 1e-6)
    assert loops.count("add_rows") == 4


@pytest.mark.parametrize(("features", "expected"), [(20, []), (400, ["add_rows"])])
def test_few_rows_with_gaps_wait_for_the_compiler_only_if_they_are_wide(features, expected, loops):
    posterior = cases.random_posterior("10x3", cases.GAUSSIAN, features=features)
    problem = cases.problem_of(cases.GAUSSIAN, cases.STRUCTURED, 200, features=features)
    loops.clear()
    problem.statistics(posterior, Batch.of(cases.random_rows(200, features=features, gaps=True)))
    assert loops == expected


def test_rows_that_are_not_contiguous():
    posterior, problem, values = clustered(cases.GAUSSIAN)
    by_column = Batch.of(values.T.contiguous().T[::2], cases.random_weights(ROWS)[::2])
    expected = plainly(problem.statistics, posterior, by_column)
    assert_same_by_component(problem.statistics(posterior, by_column), expected, 1e-6)


@cases.each_model
@pytest.mark.parametrize("distance", [1e3, 1e8, 1e25])
def test_far_rows_keep_their_exact_terms(model, distance, loops):
    posterior, problem, values = clustered(model)
    far = [7, 1200, ROWS - 1]
    values[far[:2]] += distance * cases.random_rows(2, features=FEATURES)
    values[far[2], 3] += distance
    weights = values.new_zeros(ROWS).index_fill(
        0, torch.tensor(far), 1
    )  # the other rows only call up the compiled loop
    expected = reference.statistics(problem, posterior, values[far], weights[far])
    batch = Batch.of(values, weights)
    assert_same_by_component(plainly(problem.statistics, posterior, batch), expected, 1e-5)
    assert_same_by_component(problem.statistics(posterior, batch), expected, 1e-5)
    assert "add_rows" in loops


@cases.each_model
def test_a_posterior_that_has_failed_shows_in_the_bound(model):
    (first, deep), problem, values = clustered(model)
    first.coefficients.mean[5, 3, 0] = torch.nan
    assert problem.statistics((first, deep), Batch.of(values)).bound.isnan()
    assert problem.bound((first, deep), Batch.of(values)).isnan()


@cases.each_model
def test_the_papers_step_is_exact_on_a_large_batch(model):
    posterior, _, values = clustered(model)
    problem = cases.problem_of(model, cases.PAPER, ROWS, features=FEATURES, floor=1e-5)
    weights = (torch.arange(ROWS) < 10).double()
    expected = reference.statistics(problem, posterior, values[:10], weights[:10])
    assert_same_by_component(problem.statistics(posterior, Batch.of(values, weights)), expected, 1e-6)


@cases.each_model
def test_the_compiled_density_is_exact(model, loops):
    posterior, _, values = clustered(model)
    values[:3] *= torch.tensor([[1e3], [1e8], [1e25]])
    layers, density, batch = mixture.at_posterior_mean(posterior), Density.of(posterior, model), Batch.of(values)
    expected = mixture.path_probabilities(layers, model.tail_degrees, values.numpy()).reshape(ROWS, 12, 2).sum(2)
    assert (expected.max(1) < 0.9).mean() > 0.05  # the other paths do matter

    assignment = density.assign(batch)
    assert "assign_rows" in loops
    np.testing.assert_array_equal(assignment.path[:, 0], expected.argmax(1))
    cases.assert_close(assignment.log_density, mixture.log_density(layers, model.tail_degrees, values.numpy()), 1e-6)
    cases.assert_close(density.component_probabilities(batch), expected, 1e-6)
    _, factors = mixture.conditional_means(layers, model.tail_degrees, values[-10:].numpy())
    cases.assert_close(density.factors(batch)[-10:], factors, 1e-5)


@cases.each_model
@cases.each_inference
def test_small_blocks_agree_with_large(model, inference, monkeypatch):
    posterior, problem = cases.random_posterior(cases.TWO_LAYERS, model), cases.problem_of(model, inference, 70)
    values = torch.cat([cases.random_rows(10, gaps=True), cases.random_rows(60)])
    batch, density = Batch.of(values, cases.random_weights(70)), Density.of(posterior, model)
    statistics, assignment = problem.statistics(posterior, batch), density.assign(batch)
    monkeypatch.setattr(blocks, "CPU_BLOCK", 1)
    assert len(list(blocks.blocks(density.network, batch))) > 6
    cases.assert_same_statistics(problem.statistics(posterior, batch), statistics)
    cases.assert_close(density.assign(batch), assignment)


@cases.with_and_without_gaps
def test_threads_agree_with_one_call(gaps, loops, monkeypatch):
    posterior, problem, values = clustered(cases.ROBUST)
    values = cases.with_gaps(values) if gaps else values
    batch, density = Batch.of(values, cases.random_weights(ROWS)), Density.of(posterior, cases.ROBUST)
    statistics, assignment = problem.statistics(posterior, batch), density.assign(batch)
    monkeypatch.setattr(calls, "THREAD_WORK", 1)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    loops.clear()
    assert_same_by_component(problem.statistics(posterior, batch), statistics, 1e-9)
    cases.assert_close(density.assign(batch), assignment)
    assert (loops.count("add_rows"), loops.count("assign_rows")) == (3, 3)


@pytest.mark.parametrize("size", [1, 2, 6, 41])
@pytest.mark.parametrize("threads", [1, 3])
def test_many_gaussians_are_solved_as_lapack_solves_each(size, threads, loops, monkeypatch):
    monkeypatch.setattr(calls, "THREAD_WORK", 1)
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    random, shape = np.random.default_rng(0), (7, 3 + 500 // size, size)
    root, shift, unit = (
        random.normal(size=(*shape, size)),
        random.normal(size=shape),
        10 ** random.uniform(-4, 4, shape),
    )
    precision, square = root @ root.mT + np.eye(size), unit[..., None] * unit[..., None, :]
    solved = NaturalGaussian(torch.from_numpy(precision * square), torch.from_numpy(shift * unit)).solve()
    assert loops == ["solve"] * threads
    cases.assert_close(solved.mean.numpy() * unit, np.linalg.solve(precision, shift[..., None])[..., 0])
    cases.assert_close(solved.covariance.numpy() * square, np.linalg.inv(precision))
    cases.assert_close(solved.log_determinant, -np.linalg.slogdet(precision)[1] - 2 * np.log(unit).sum(-1))


@pytest.mark.parametrize("pivot", [-1.0, 0.0, np.nan])
def test_a_precision_that_is_not_positive_spoils_only_its_own_gaussian(pivot, loops):
    precision = torch.eye(3, dtype=torch.float64).repeat(400, 1, 1)
    precision[37, 1, 1] = pivot
    solved = NaturalGaussian(precision, precision.new_ones(400, 3)).solve()
    assert loops == ["solve"]
    assert (~solved.log_determinant.isfinite()).nonzero().tolist() == [[37]]


def test_the_exponential_and_the_logarithm_have_the_digits_of_numpys():
    @njit
    def apply(exponents, numbers):
        for index in range(len(numbers)):
            as_lanes(exponents)[index] = arithmetic.exp(as_lanes(exponents)[index])
            as_lanes(numbers)[index] = arithmetic.log(as_lanes(numbers)[index])
        return exponents, numbers

    sizes = np.geomspace(1e-15, 200, 1000 * WIDTH).reshape(-1, WIDTH)
    numbers = np.exp(3 * sizes * np.random.default_rng(0).choice([-1, 1], sizes.shape))
    exponentials, logarithms = apply(-sizes, numbers.copy())
    assert (
        np.abs(exponentials / np.exp(-sizes) - 1) < 1e-15 * (1 + sizes / 4)
    ).all()  # as much as rounding the argument
    np.testing.assert_allclose(logarithms, np.log(numbers), rtol=1e-15)


def test_the_elbo_and_clusters_of_real_trips_are_the_plain_paths(real_data, loops):
    trips, _ = split(real_trips(real_data / "porto" / "trips.csv"), fold=0)
    with pytest.warns(match="had not converged"):
        fitted = DMFA("6x5-4x2", model="robust", max_steps=10, random_state=0).fit(trips)._fitted
    arguments = fitted.state.posterior, fitted.scaling.batch(trips)
    assert abs(fitted.problem.bound(*arguments) - plainly(fitted.problem.bound, *arguments)) < 1e-8 * len(trips)
    cases.assert_close(fitted.assign(trips), plainly(fitted.assign, trips), 1e-7)
    assert set(loops) == {"add_rows", "assign_rows", "solve"}


def in_new_process(tests, **variables):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__, "-k", tests]
    ended = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout


@pytest.mark.compiler
def test_a_processor_without_wide_vectors(tmp_path):
    tests = "fill_the_lanes or lapack or logarithm"
    in_new_process(tests, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))
