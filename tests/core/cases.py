"""Small made-up posteriors and rows. No two sizes are equal and no hyperparameter is one, so that a mix-up shows."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.distributions import Dirichlet, Gamma, NaturalGaussian
from dmfa_lightning.core.inference import Problem, State
from dmfa_lightning.core.model import Layer
from dmfa_lightning.core.scaling import Scaling
from dmfa_lightning.core.settings import Inference, Model
from dmfa_lightning.model.fitted import FittedModel

FEATURES = 5
ONE_LAYER, TWO_LAYERS, THREE_LAYERS = "3x2", "2x3-3x1", "2x3-3x2-2x1"
GAUSSIAN = Model(mean_variance=3.0, loading_scale=0.6, noise_scale=2.5, concentration=0.5, deep_concentration=3.0)
ROBUST = replace(GAUSSIAN, tail_degrees=7.0, shared_noise=True)
STRUCTURED, NATURAL, PAPER = Inference(step_rule="averaged"), Inference(step_rule="natural"), Inference("paper")

each_depth = pytest.mark.parametrize("arch", [ONE_LAYER, TWO_LAYERS, THREE_LAYERS])
each_model = pytest.mark.parametrize("model", [GAUSSIAN, ROBUST], ids=["gaussian", "robust"])
each_inference = pytest.mark.parametrize("inference", [STRUCTURED, PAPER], ids=["structured", "paper"])
each_step_rule = pytest.mark.parametrize(
    "inference", [STRUCTURED, NATURAL, PAPER], ids=["averaged", "natural", "paper"]
)
with_and_without_gaps = pytest.mark.parametrize("gaps", [False, True], ids=["complete", "gaps"])


def random_posterior(arch, model, *, features=FEATURES, seed=0, factorised=False, sharpness=1.0, separation=1.0):
    """It is the optimum of nothing. The first layer's precisions scale by `sharpness`, its means by `separation`."""
    random = np.random.default_rng(seed)
    architecture = Architecture.parse(arch)

    def uniform(low, high, *shape):
        return torch.from_numpy(random.uniform(low, high, shape))

    def gamma(*shape, mean=1.0):
        return Gamma(uniform(20, 30, *shape), uniform(15, 35, *shape) / mean)

    layers = []
    sizes = zip(architecture.components, architecture.inputs(features), architecture.factors, strict=True)
    for depth, (components, inputs, factors) in enumerate(sizes):
        sharp, apart = (1.0, 1.0) if depth else (sharpness, separation)
        mean = uniform(-1, 1, components, inputs, factors + 1)
        mean[..., -1] *= apart
        root = uniform(-1, 1, components, inputs, factors + 1, factors + 1)
        precision = 40 * sharp * (root @ root.mT + torch.eye(factors + 1))
        if factorised:
            precision = precision * torch.eye(factors + 1)
        noises = 1 if model.shared_noise and depth == 0 else components
        layers.append(
            Layer(
                coefficients=NaturalGaussian(precision, (precision @ mean[..., None])[..., 0]).solve(),
                precision=gamma(noises, inputs, mean=2 * sharp),
                weights=Dirichlet(uniform(5, 20, components)),
                precision_rate=gamma(noises, inputs, mean=0.4),
                mean_shrinkage=gamma(components, inputs, mean=1.5),
                local_shrinkage=gamma(components, inputs, factors, mean=0.7),
                local_rate=gamma(components, inputs, factors, mean=0.6),
                global_shrinkage=gamma(components, mean=1.4),
                global_rate=gamma(components, mean=0.3),
            )
        )
    return tuple(layers)


def random_rows(rows, *, features=FEATURES, gaps=False, seed=1):
    values = torch.from_numpy(np.random.default_rng(seed).normal(size=(rows, features)))
    return with_gaps(values) if gaps else values


def with_gaps(values):
    """Every other row, from the first, loses one or two values."""
    values = values.clone()
    for row in range(0, len(values), 2):
        values[row, [row % values.shape[1], row // 3 % values.shape[1]]] = torch.nan
    return values


def random_weights(rows):
    return torch.from_numpy(np.random.default_rng(2).uniform(0.5, 2, rows))


def problem_of(model, inference, rows, *, features=FEATURES, total_weight=None, batch_rows=None, floor=0.1):
    floors = floor * torch.linspace(0.5, 1.5, features, dtype=torch.float64)
    return Problem(model, inference, floors, rows, float(total_weight or rows), batch_rows or rows)


def fitted_model(arch, model, *, features=FEATURES):
    """In units far from the standardised ones."""
    posterior = random_posterior(arch, model, features=features)
    problem = problem_of(model, STRUCTURED, 100, features=features)
    centre, scale = torch.linspace(-30, 50, features).double(), torch.linspace(0.2, 9, features).double()
    scaling = Scaling(centre, scale, problem.floor, centre - 50 * scale, centre + torch.inf)
    sizes = [7] * len(posterior[0].weights.concentration)
    return FittedModel(problem, State(posterior, 12, 0.5), scaling, {"columns": ["a", "b"]}, -3.25, True, sizes)


def assert_close(actual, expected, tolerance=1e-9):
    """For arrays, tensors and nested tuples of them."""
    if isinstance(expected, tuple | list):
        for ours, theirs in zip(actual, expected, strict=True):
            assert_close(ours, theirs, tolerance)
    else:
        np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance, equal_nan=False)


def assert_same_statistics(actual, expected, tolerance=1e-9):
    for ours, theirs in zip(actual.layers, expected.layers, strict=True):
        assert_close(ours.by_input(), theirs.by_input(), tolerance)
    assert_close((actual.bound, actual.rows), (expected.bound, expected.rows), tolerance)
