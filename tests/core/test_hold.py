from dataclasses import replace

import pytest
import torch

from dmfa_lightning.core.density import Density
from dmfa_lightning.core.estimates import expectations
from dmfa_lightning.core.hold import Hold
from dmfa_lightning.core.inference import State
from dmfa_lightning.core.pairs import Network, dense_pairs, score
from dmfa_lightning.core.statistics import Batch
from dmfa_lightning.core.trees import add_trees, map_tensors
from tests.core import cases

GROUPS = torch.tensor([[0, 0], [1, 1], [0, 2]])


def held_problem(model, rows, blur=0.0):
    """Its guide is another mixture than the one that trains, so the hold often goes against a row's own choice."""
    problem = cases.problem_of(model, cases.STRUCTURED, rows)
    guide = Density.of(cases.random_posterior("3x2-2x1", model, seed=5), model).layers
    return replace(problem, hold=Hold(guide, GROUPS, GROUPS, torch.full_like(problem.floor, blur)))


@cases.each_model
@pytest.mark.parametrize("rows", [40, 300], ids=["torch", "compiled"])
def test_a_held_row_spreads_over_the_paths_of_its_group_alone(model, rows):
    problem, posterior = held_problem(model, rows, blur=0.3), cases.random_posterior("3x2-2x1", model)
    batch = Batch.of(cases.random_rows(rows), cases.random_weights(rows))
    path = Density(problem.hold.guide, model.tail_degrees).assign(batch).path
    network = Network.of([expectations(layer) for layer in posterior], problem.floor + 0.3, model.tail_degrees)
    evidence = score(dense_pairs(network, batch.values), model.tail_degrees).log_evidence.exp()
    evidence = evidence * (GROUPS[..., None] == GROUPS[path[:, 0], path[:, 1]])

    statistics = problem.statistics(posterior, batch)
    cases.assert_close(statistics.bound, evidence.sum((0, 1)).log() @ batch.weights)
    cases.assert_close(statistics.layers[0].size, (evidence.sum(1) / evidence.sum((0, 1))) @ batch.weights, 1e-7)
    assert statistics.bound < problem.released().bound(posterior, batch)


@cases.with_and_without_gaps
def test_held_statistics_add_over_any_split_of_the_rows(gaps):
    problem, posterior = held_problem(cases.ROBUST, 700), cases.random_posterior("3x2-2x1", cases.ROBUST)
    values = cases.random_rows(700, gaps=gaps)
    parts = (problem.statistics(posterior, Batch.of(part)).by_input() for part in values.split([600, 30, 70]))
    cases.assert_same_statistics(add_trees(parts), problem.statistics(posterior, Batch.of(values)), 1e-7)


@cases.with_and_without_gaps
def test_the_held_elbo_never_falls(gaps):
    problem, batch = held_problem(cases.GAUSSIAN, 60, blur=0.2), Batch.of(cases.random_rows(60, gaps=gaps))
    state, elbos = State(cases.random_posterior("3x2-2x1", cases.GAUSSIAN)), []
    for _ in range(15):
        statistics = problem.statistics(state.posterior, batch)
        elbos.append(problem.elbo(state.posterior, statistics.bound / 60))
        state = problem.advance(state, statistics)
    assert elbos == sorted(elbos)
    assert elbos[-1] > elbos[0] + 1


@pytest.mark.parametrize(("length", "size"), [(40, None), (40, 0.9), (250, 0.9)])
def test_a_component_remembers_fifty_rows_or_a_pass_whatever_the_length_of_the_batch(length, size):
    problem = replace(held_problem(cases.GAUSSIAN, 1000), batch_rows=40)
    posterior = cases.random_posterior("3x2-2x1", cases.GAUSSIAN)
    statistics = problem.statistics(posterior, Batch.of(cases.random_rows(length)))
    new, sizes = (
        map_tensors(lambda sums: sums * 1000 / length, statistics.layers),
        torch.tensor([890.0, 108, 2]).double(),
    )
    state = State(posterior, averaged=(new[0]._replace(size=sizes), new[1]))
    rates = (length * sizes / 1000 / 50).clamp(length / 1000, size or problem.step_size(0))
    cases.assert_close(problem.advance(state, statistics, size).averaged[0].size, sizes.lerp(new[0].size, rates))
