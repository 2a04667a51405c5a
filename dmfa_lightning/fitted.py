"""A fitted model in the data's own units. The estimator, the command line and the report all ask it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.density import Density
from dmfa_lightning.core.inference import Problem, State
from dmfa_lightning.core.model import architecture_of
from dmfa_lightning.core.scaling import Scaling
from dmfa_lightning.core.statistics import Batch
from dmfa_lightning.core.trees import to_device

FARTHEST = 1e100  # standard deviations: a value beyond is scored as if it lay here, since its square would overflow


class Assignment(NamedTuple):
    path: np.ndarray  # [row, layer]; the first entry is the cluster
    probability: np.ndarray  # [row], of the cluster
    log_density: np.ndarray  # [row]


class FlatMixture(NamedTuple):
    """The deep mixture written as an ordinary one, with a component for each path."""

    paths: np.ndarray  # [path, layer]
    weights: np.ndarray  # [path]
    means: np.ndarray  # [path, feature]
    covariances: np.ndarray  # [path, feature, feature]; with Student-t tails, the scale matrices
    degrees_of_freedom: float | None  # None for Gaussian components


@dataclass(frozen=True)
class FittedModel:
    problem: Problem
    state: State
    scaling: Scaling
    recipe: dict[str, Any]  # how a raw file becomes features
    elbo: float  # per row, in standardised units
    converged: bool
    sizes: list[int]  # training rows in each cluster

    @property
    def architecture(self) -> Architecture:
        return architecture_of(self.state.posterior)

    @cached_property
    def density(self) -> Density:
        return Density(self.state.posterior, self.problem.model)

    def assign(self, values: np.ndarray) -> Assignment:
        batch = self._batch(values)
        path, probability, log_density = (result.cpu().numpy() for result in self.density.assign(batch))
        log_scale = self.scaling.scale.log().numpy()
        jacobian = log_scale.sum() if batch.complete == len(values) else ~np.isnan(values) @ log_scale
        return Assignment(path, probability, log_density - jacobian)

    def probabilities(self, values: np.ndarray) -> np.ndarray:
        return self.density.cluster_probabilities(self._batch(values)).cpu().numpy()

    def factors(self, values: np.ndarray) -> np.ndarray:
        return self.density.factors(self._batch(values)).cpu().numpy()

    def impute(self, values: np.ndarray) -> np.ndarray:
        """A copy with each gap filled by its conditional mean."""
        filled = np.array(values, dtype=np.float64)
        gaps = np.isnan(filled)
        rows = gaps.any(1)
        filled[gaps] = self._to_units(self.density.reconstruct(self._batch(filled[rows])))[gaps[rows]]
        return filled

    def sample(self, rows: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        values, path = self.density.sample(rows, random)
        return self._to_units(values), path.numpy()

    def weights(self) -> np.ndarray:
        """[cluster]."""
        return self.state.posterior[0].weights.mean.numpy()

    def path_means(self) -> np.ndarray:
        """[cluster, subpath, feature]."""
        return self._to_units(self.density.flatten().means).reshape(len(self.weights()), -1, len(self.scaling.scale))

    def means(self) -> np.ndarray:
        """[cluster, feature]."""
        return self._subpath_weights() @ self.path_means()

    def covariances(self) -> np.ndarray:
        """[cluster, feature, feature]: the spread within the cluster's paths, and between them."""
        weights, degrees = self._subpath_weights(), self.problem.model.tail_degrees
        tail_factor = 1 if degrees is None else degrees / (degrees - 2) if degrees > 2 else np.inf
        flat, scale = self.density.flatten(), self.scaling.scale.numpy()
        root = flat.root.unflatten(0, (len(self.weights()), -1)).numpy() * scale[:, None]
        within = np.einsum("s,ksif,ksjf->kij", weights, root, root, optimize=True)
        np.einsum("kii->ki", within)[:] += self.noise_variances()
        offsets = self.path_means() - self.means()[:, None]
        return tail_factor * within + (offsets.mT * weights) @ offsets

    def noise_variances(self) -> np.ndarray:
        """[cluster, feature]."""
        return (self.scaling.scale**2 / self.density.layers[0].precision).numpy()

    def loadings(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Posterior means and standard deviations, each [component, input, factor] for every layer."""
        means, deviations = [], []
        for depth, layer in enumerate(self.state.posterior):
            unit = 1 if depth else self.scaling.scale[:, None]
            means.append((layer.coefficients.mean[..., :-1] * unit).numpy())
            deviations.append((layer.coefficients.covariance.diagonal(0, -2, -1)[..., :-1].sqrt() * unit).numpy())
        return means, deviations

    def flat_mixture(self) -> FlatMixture:
        flat, scale = self.density.flatten(), self.scaling.scale
        root = flat.root * scale[:, None]
        covariances = root @ root.mT + torch.diag_embed(flat.noise * scale**2)
        paths = np.array(list(np.ndindex(self.architecture.components)))
        degrees = self.problem.model.tail_degrees
        return FlatMixture(paths, flat.weights.numpy(), self._to_units(flat.means), covariances.numpy(), degrees)

    def _subpath_weights(self) -> np.ndarray:
        return self.density.flatten().weights.view(len(self.weights()), -1).sum(0).numpy()

    def _batch(self, values: np.ndarray) -> Batch:
        standardized = self.scaling.standardize(values).clamp_(-FARTHEST, FARTHEST)
        return to_device(Batch.of(standardized), self.problem.floor.device)

    def _to_units(self, standardized: torch.Tensor) -> np.ndarray:
        return (standardized * self.scaling.scale + self.scaling.centre).numpy()
