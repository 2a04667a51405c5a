"""The paper's steps in one compiled loop. On its batches of a few rows, the calls to torch cost nearly all the time."""

import numpy as np
from torch import Tensor

from dmfa_lightning.core import compiled
from dmfa_lightning.core.adaptive_step import WARM_UP, AdaptiveSize, Coordinates
from dmfa_lightning.core.model import Posterior
from dmfa_lightning.core.settings import Model
from dmfa_lightning.core.statistics import Batch
from dmfa_lightning.core.trees import pack, unpack


def suit(model: Model, data: Batch) -> bool:
    """The loop knows the paper's own model, and complete rows."""
    is_plain = model.tail_degrees is None and not model.shared_noise and not data.groups
    return is_plain and data.complete == len(data.values) and compiled.can_take(data.values)


def adaptive_steps(
    posterior: Posterior,
    means: AdaptiveSize | None,
    step: int,
    model: Model,
    floor: Tensor,
    total_weight: float,
    data: Batch,
    batches: np.ndarray,
) -> tuple[Posterior, Tensor, AdaptiveSize]:
    """The local step and `adaptive_step` on each of `batches` [step, place], which are numbers of rows of `data`."""
    from dmfa_lightning.core.compiled import calls

    layers = tuple(map(Coordinates.of, posterior))
    vector, shapes = pack(layers), np.array([layer.mean.shape for layer in layers])
    means = AdaptiveSize.continued(means, vector, step)
    running = pack(means)
    concentrations = np.array([model.concentration_at(depth) for depth in range(len(layers))], dtype=float)
    scalars = model.mean_variance, model.loading_scale, model.noise_scale, total_weight, WARM_UP - step
    settings = shapes, concentrations, tuple(map(float, scalars))
    rows = map(compiled.as_array, (data.values, data.weights, floor))
    size = calls.paper_steps(vector.numpy(), running.numpy(), *settings, *rows, batches)
    return (
        tuple(layer.as_layer() for layer in unpack(vector, layers)),
        vector.new_full((), size),
        unpack(running, means),
    )
