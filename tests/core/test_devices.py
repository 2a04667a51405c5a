"""A step stays on its device. Meta tensors hold no numbers, so code that runs on them reads nothing back."""

import pytest
import torch
from torch.overrides import TorchFunctionMode

from dmfa_lightning.core.adaptive_step import WARM_UP
from dmfa_lightning.core.density import Density
from dmfa_lightning.core.inference import State
from dmfa_lightning.core.statistics import Batch
from dmfa_lightning.core.trees import tensors, to_device
from tests.core import cases


class NoHostTensors(TorchFunctionMode):
    """Some meta kernels accept a tensor from another device, where a GPU would not."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        assert all(tensor.is_meta for tensor in tensors((args, result))), f"{function} met a tensor on the host"
        return result


def inputs_on(device, model, inference, rows):
    posterior = cases.random_posterior(cases.TWO_LAYERS, model, factorised=inference.is_paper)
    problem = cases.problem_of(model, inference, 10 * rows, batch_rows=rows)
    batch = Batch.of(cases.random_rows(rows, gaps=True), cases.random_weights(rows))
    return problem.to(torch.device(device)), to_device(posterior, device), to_device(batch, device)


def train_and_assign(problem, posterior, batch):
    """Two steps, since the second meets what the first carried over."""
    state = State(posterior, step=WARM_UP - 1)
    statistics = problem.statistics(state.posterior, batch)
    state = problem.advance(problem.advance(state, statistics), statistics.by_input())
    terms = problem.elbo_terms(state.posterior, statistics.bound / statistics.rows)
    return tuple(tensors((state, tuple(terms.values()), Density.of(state.posterior, problem.model).assign(batch))))


@cases.each_step_rule
def test_a_step_makes_no_tensor_on_the_host_and_reads_none_back(inference):
    model = cases.GAUSSIAN if inference is cases.NATURAL else cases.ROBUST
    inputs = inputs_on("meta", model, inference, 8)
    with NoHostTensors():
        results = train_and_assign(*inputs)
    expected = train_and_assign(*inputs_on("cpu", model, inference, 8))
    assert [(t.shape, t.dtype, t.is_meta) for t in results] == [(t.shape, t.dtype, True) for t in expected]


def test_a_batch_that_a_cpu_would_give_to_the_compiled_loops_stays_on_its_device():
    posterior = to_device(cases.random_posterior("12x2", cases.GAUSSIAN), "meta")
    problem = cases.problem_of(cases.GAUSSIAN, cases.STRUCTURED, 5000).to(torch.device("meta"))
    batch = to_device(Batch.of(cases.random_rows(5000)), "meta")
    with NoHostTensors():
        bound = problem.bound(posterior, batch)
    assert bound.is_meta


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@cases.each_model
@cases.each_step_rule
def test_cuda_agrees_with_the_cpu(model, inference):
    on_gpu, on_cpu = (train_and_assign(*inputs_on(device, model, inference, 200)) for device in ("cuda", "cpu"))
    assert all(tensor.is_cuda for tensor in on_gpu)
    cases.assert_close(to_device(on_gpu, "cpu"), on_cpu, 1e-7)
