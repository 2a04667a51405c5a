"""Between two checks of the ELBO, the host never waits for a GPU. The meta device stands in for one.

CUDA waits for a copy in either direction unless it is `non_blocking`, and for any number that the host reads.
"""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode

from dmfa_lightning.core.density import Density
from dmfa_lightning.core.hold import Hold
from dmfa_lightning.core.inference import State
from dmfa_lightning.core.trees import to_device
from dmfa_lightning.datamodules.cache import Rows
from dmfa_lightning.fitting.progress import Progress
from dmfa_lightning.fitting.steps import Training
from dmfa_lightning.fitting.team import Team
from dmfa_lightning.selection.sample import Sample
from dmfa_lightning.training.callbacks import Checkpoints
from dmfa_lightning.training.module import DeepMixtureModule
from tests.core import cases

Tensor = torch.Tensor
READS = {Tensor.item, Tensor.tolist, Tensor.__float__, Tensor.__int__, Tensor.__bool__, Tensor.__index__}


class Waits(TorchFunctionMode):
    """Lists them. Meta tensors hold no numbers, so every read is answered with zero."""

    def __init__(self):
        super().__init__()
        self.found = []

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, first = kwargs or {}, args[0] if args else None
        is_on_device = isinstance(first, Tensor) and first.is_meta
        if is_on_device and function in READS:
            self.found.append("read")
            return function(torch.zeros(first.shape, dtype=first.dtype))
        result = function(*args, **kwargs)
        if function is Tensor.to and result.is_meta != is_on_device and not kwargs.get("non_blocking"):
            self.found.append("copy")
        if function in (torch.tensor, torch.as_tensor, Tensor.new_tensor) and result.is_meta:
            self.found.append("copy")
        # A number goes into several entries by a kernel, but into a single one by a copy.
        is_number = function is Tensor.__setitem__ and not isinstance(args[2], Tensor)
        if is_on_device and is_number and first[args[1]].dim() == 0:
            self.found.append("copy")
        return result


def test_each_kind_of_wait_is_seen():
    with Waits() as waits:
        numbers = torch.ones(2).to("meta")
        numbers[0], numbers[:1] = 1, 1
        float(numbers.sum() + torch.ones(2).to("meta", non_blocking=True).sum())
    assert waits.found == ["copy", "copy", "read"]


@pytest.mark.parametrize("kind", ["free", "held", "gaps", "short", "paper"])
def test_steps_wait_only_when_convergence_is_checked(kind, tmp_path):
    model, inference = cases.ROBUST, cases.PAPER if kind == "paper" else cases.STRUCTURED
    values = cases.random_rows(8, gaps=kind == "gaps").numpy()
    posterior = cases.random_posterior(cases.TWO_LAYERS, model, factorised=inference.is_paper)
    sample, groups = Sample.of(values, np.ones(8), 10**6, 1e6), torch.arange(6).view(2, 3) // 3
    hold = Hold(Density.of(posterior, model).layers, groups, groups, sample.scaling.floor) if kind == "held" else None
    problem, progress = sample.problem(model, inference, hold).to("meta"), Progress(model, State(posterior, step=97))
    progress.state = to_device(progress.state, "meta")
    module = DeepMixtureModule(Training(problem, progress, sample, Team(), kind == "gaps", 101, kind == "short"))
    module.to("meta")
    module.trainer, module.optimizers = SimpleNamespace(), lambda: SimpleNamespace(step=lambda: None)
    checkpoints, waits_by_step = Checkpoints(tmp_path, np.inf), []
    for _ in range(3):
        with Waits() as waits:
            batch = module.transfer_batch_to_device(Rows(values, np.ones(8)), module.device, 0)
            checkpoints.on_train_batch_end(module.trainer, module, module.training_step(batch))
        waits_by_step.append(waits.found)
    assert waits_by_step[:2] == [[], []]
    assert module.run.has_just_checked and set(waits_by_step[2]) == {"read"}
