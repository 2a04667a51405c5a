"""Both local steps against the row-by-row reference, and the laws that their sums obey."""

from dataclasses import replace

import pytest
import torch

from dmfa_lightning.core.statistics import Batch
from dmfa_lightning.core.trees import map_tensors, pack
from tests.core import cases, reference


def assert_matches_reference(problem, posterior, values):
    weights = cases.random_weights(len(values))
    expected = reference.statistics(problem, posterior, values, weights)
    cases.assert_same_statistics(problem.statistics(posterior, Batch.of(values, weights)), expected)
    cases.assert_close(problem.bound(posterior, Batch.of(values, weights)), expected.bound)


@cases.each_depth
@cases.each_model
@cases.each_inference
@cases.with_and_without_gaps
def test_statistics_and_bound_match_the_reference(arch, model, inference, gaps):
    rows = 16 if inference.is_paper else 4  # the paper's step gives each row to one path
    posterior = cases.random_posterior(arch, model, factorised=inference.is_paper)
    assert_matches_reference(cases.problem_of(model, inference, rows), posterior, cases.random_rows(rows, gaps=gaps))


@cases.each_inference
@pytest.mark.parametrize("switch", [{"shared_noise": True}, {"tail_degrees": 1.5}], ids=["shared", "tails"])
def test_each_switch_of_the_robust_model_works_alone(inference, switch):
    model = replace(cases.GAUSSIAN, **switch)
    posterior = cases.random_posterior(cases.TWO_LAYERS, model)
    assert_matches_reference(cases.problem_of(model, inference, 3), posterior, cases.random_rows(3, gaps=True))


@cases.each_model
@cases.each_inference
def test_a_row_with_no_values_follows_the_prior(model, inference):
    values = torch.full((1, cases.FEATURES), torch.nan, dtype=torch.float64)
    posterior = cases.random_posterior(cases.TWO_LAYERS, model)
    assert_matches_reference(cases.problem_of(model, inference, 1), posterior, values)


@cases.each_model
@cases.each_inference
def test_one_feature_needs_no_factors(model, inference):
    values = cases.random_rows(6, gaps=True)[:, :1]
    posterior = cases.random_posterior("3x0", model, features=1)
    assert_matches_reference(cases.problem_of(model, inference, 6, features=1), posterior, values)


@cases.each_model
@cases.each_inference
def test_statistics_add_over_any_split(model, inference):
    posterior, problem = cases.random_posterior(cases.THREE_LAYERS, model), cases.problem_of(model, inference, 30)
    values, weights = cases.random_rows(30, gaps=True), cases.random_weights(30)
    only_gaps, only_complete, mixed, empty = [0, 4, 2], [3, 1], list(range(29, 4, -1)), []
    parts = [
        problem.statistics(posterior, Batch.of(values[rows], weights[rows]))
        for rows in (only_gaps, empty, only_complete, mixed)
    ]
    whole = problem.statistics(posterior, Batch.of(values, weights))
    cases.assert_same_statistics(map_tensors(lambda *sums: sum(sums), *parts), whole)
    cases.assert_close(sum(pack(part.by_input()) for part in parts), pack(whole.by_input()))  # as ranks add them


@cases.each_model
@cases.each_inference
def test_a_weight_counts_as_that_many_repeats(model, inference):
    posterior, problem = cases.random_posterior(cases.TWO_LAYERS, model), cases.problem_of(model, inference, 6)
    values, counts = cases.random_rows(6, gaps=True), torch.tensor([3, 1, 0, 2, 5, 0])
    weighted = problem.statistics(posterior, Batch.of(values, counts.double()))
    cases.assert_same_statistics(weighted, problem.statistics(posterior, Batch.of(values.repeat_interleave(counts, 0))))


@cases.each_depth
@cases.each_model
def test_the_structured_bound_is_at_least_the_papers_on_every_row(arch, model):
    posterior = cases.random_posterior(arch, model, factorised=True)
    structured, paper = (cases.problem_of(model, inference, 1) for inference in (cases.STRUCTURED, cases.PAPER))
    for row in cases.random_rows(6, gaps=True).split(1):
        assert structured.bound(posterior, Batch.of(row)) > paper.bound(posterior, Batch.of(row))
