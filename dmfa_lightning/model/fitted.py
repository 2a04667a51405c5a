"""A fitted model in the data's own units. The estimator, the command line and the report all ask it."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.density import Clusters, Density, sum_by_cluster
from dmfa_lightning.core.inference import Problem, State
from dmfa_lightning.core.local_step import averaged_network
from dmfa_lightning.core.model import architecture_of
from dmfa_lightning.core.pairs import Network
from dmfa_lightning.core.renumbering import renumbered
from dmfa_lightning.core.scaling import Scaling
from dmfa_lightning.core.statistics import Batch
from dmfa_lightning.core.trees import to_device
from dmfa_lightning.model.hierarchy import Hierarchy
from dmfa_lightning.model.tree import build_tree
from dmfa_lightning.support.errors import DMFAError


class Assignment(NamedTuple):
    path: np.ndarray  # [row, layer]: the cluster, then a component of each deeper layer
    component: np.ndarray  # [row], of the first layer
    probability: np.ndarray  # [row], of the cluster
    log_density: np.ndarray  # [row]


class FlatMixture(NamedTuple):
    """The deep mixture written as an ordinary one, with a component for each path."""

    paths: np.ndarray  # [path, layer]: a component of each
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
    sizes: list[int]  # training rows in each first-layer component
    grouping: Hierarchy | None = None  # None where each component is a cluster

    @property
    def architecture(self) -> Architecture:
        return architecture_of(self.state.posterior)

    @cached_property
    def density(self) -> Density:
        return Density.of(self.state.posterior, self.problem.model)

    @property
    def is_trips(self) -> bool:
        return self.recipe.get("kind") == "trips"

    @property
    def goal(self) -> str:
        return "clusters" if self.problem.hold else "density"

    @cached_property
    def hierarchy(self) -> Hierarchy:
        """A density's tree is made when it is first asked for, by Ward's rule on its components' means."""
        if self.grouping:
            return self.grouping
        means = self._component_means().numpy()
        means = means * self.scaling.scale.numpy() if self.is_trips else means
        return Hierarchy(build_tree(self._component_weights(), means), len(means), len(means))

    @cached_property
    def component_cluster(self) -> np.ndarray:
        """[component]: its cluster."""
        return (
            self.grouping.level(self.grouping.reported) if self.grouping else np.arange(self.architecture.components[0])
        )

    @property
    def cluster_sizes(self) -> np.ndarray:
        """[cluster]: its training rows."""
        return np.bincount(self.component_cluster, self.sizes).astype(int)

    def cut(self, clusters: object) -> Self:
        """The same density, with its components grouped into this many clusters."""
        components = self.architecture.components[0]
        if not isinstance(clusters, Integral) or isinstance(clusters, bool) or not 1 <= int(clusters) <= components:
            raise DMFAError(
                f"This model can be cut into any number of clusters from 1 to {components}, the number of its "
                f"components, but not into {clusters}. For more clusters, fit again and give their number."
            )
        return replace(self, grouping=self.hierarchy._replace(reported=int(clusters)))

    def with_heaviest_first(self) -> Self:
        """With each cluster's heaviest component numbered as the cluster, by a swap within it."""
        if self.grouping is None:
            return self
        weights, order = self._component_weights(), np.arange(len(self.component_cluster))
        for cluster in range(self.grouping.reported):
            heaviest = int(np.argmax(weights * (self.component_cluster == cluster)))
            order[[cluster, heaviest]] = heaviest, cluster
        problem, state = renumbered(self.problem, self.state, torch.from_numpy(order).to(self.problem.floor.device))
        return replace(self, problem=problem, state=state, grouping=self.grouping.renumbered(order))

    def assign(self, values: np.ndarray) -> Assignment:
        batch = self._batch(values)
        return self._in_units(self.density.assign(batch, self._clusters), values, batch)

    def assign_and_bound(self, values: np.ndarray, weights: np.ndarray, *, wild: bool) -> tuple[Assignment, float]:
        """With the rows' part of the ELBO, without the hold. `wild=False` promises that no value is wild."""
        if self.problem.inference.is_paper:
            return self.assign(values), self._bound(values[weights > 0], weights[weights > 0])
        batch = self._batch(values)
        assigned, by_row = self.density.assign_and_bound(batch, self._clusters, self._averaged)
        bounds = by_row.cpu().numpy()
        # The ELBO takes a wild value as missing, so its row is not the one that was assigned.
        differs = self.scaling.is_wild(values).any(1) & (weights > 0) if wild else np.zeros(len(values), bool)
        bound = float(np.sum(bounds * weights, where=(weights > 0) & ~differs))
        bound += self._bound(values[differs], weights[differs]) if differs.any() else 0
        return self._in_units(assigned, values, batch), bound

    def probabilities(self, values: np.ndarray) -> np.ndarray:
        """[row, cluster]."""
        by_component = self.density.component_probabilities(self._batch(values))
        return (
            (sum_by_cluster(by_component.T, self._clusters.reported).T if self._clusters else by_component)
            .cpu()
            .numpy()
        )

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
        return self._to_units(values), self._from_cluster(path.numpy())

    def weights(self) -> np.ndarray:
        """[cluster]."""
        return np.bincount(self.component_cluster, self._component_weights())

    def means(self) -> np.ndarray:
        """[cluster, feature]."""
        return self._shares() @ self._to_units(self._component_means())

    def covariances(self) -> np.ndarray:
        """[cluster, feature, feature]: the spread within the cluster's paths, and between them."""
        flat, scale, degrees = self.density.flatten(), self.scaling.scale.numpy(), self.problem.model.tail_degrees
        tail_factor = 1 if degrees is None else degrees / (degrees - 2) if degrees > 2 else np.inf
        cluster_of_path = self.component_cluster.repeat(len(flat.weights) // len(self.component_cluster))
        covariances = []
        for cluster, (mean, noise) in enumerate(zip(self.means(), self.noise_variances(), strict=True)):
            own = torch.from_numpy(cluster_of_path == cluster)
            weights, root = (
                (flat.weights[own] / flat.weights[own].sum()).numpy(),
                flat.root[own].numpy() * scale[:, None],
            )
            within = np.einsum("p,pif,pjf->ij", weights, root, root, optimize=True) + np.diag(noise)
            offsets = self._to_units(flat.means[own]) - mean
            covariances.append(tail_factor * within + (offsets.T * weights) @ offsets)
        return np.array(covariances)

    def noise_variances(self) -> np.ndarray:
        """[cluster, feature]: the mean over the cluster's components."""
        return self._shares() @ (self.scaling.scale**2 / self.density.layers[0].precision).numpy()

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

    @cached_property
    def _clusters(self) -> Clusters | None:
        if self.grouping is None:
            return None
        levels = self.grouping.level(self.grouping.fitted), self.component_cluster
        return to_device(Clusters(*map(torch.from_numpy, levels)), self.problem.floor.device)

    @cached_property
    def _averaged(self) -> Network:
        return averaged_network(self.state.posterior, self.problem.model, self.problem.floor)

    def _bound(self, values: np.ndarray, weights: np.ndarray) -> float:
        batch = to_device(self.scaling.batch(values, weights), self.problem.floor.device)
        return float(self.problem.released().bound(self.state.posterior, batch))

    def _in_units(self, assigned: tuple[torch.Tensor, ...], values: np.ndarray, batch: Batch) -> Assignment:
        path, probability, log_density = (result.cpu().numpy() for result in assigned)
        log_scale = self.scaling.scale.log().numpy()
        jacobian = log_scale.sum() if batch.complete == len(values) else ~np.isnan(values) @ log_scale
        return Assignment(self._from_cluster(path), path[:, 0], probability, log_density - jacobian)

    def _from_cluster(self, paths: np.ndarray) -> np.ndarray:
        return np.column_stack([self.component_cluster[paths[:, 0]], paths[:, 1:]])

    def _component_weights(self) -> np.ndarray:
        return self.state.posterior[0].weights.mean.cpu().numpy()

    def _component_means(self) -> torch.Tensor:
        """[component, feature], standardised."""
        flat = self.density.flatten()
        weights, means = (each.cpu().unflatten(0, (len(self.component_cluster), -1)) for each in flat[:2])
        return weights.sum(0) @ means

    def _shares(self) -> np.ndarray:
        """[cluster, component]: each component's share of its cluster."""
        weights = self.weights()[:, None]
        return (self.component_cluster == np.arange(len(weights))[:, None]) * self._component_weights() / weights

    def _batch(self, values: np.ndarray) -> Batch:
        standardized = self.scaling.for_scoring(values)
        return to_device(Batch.of(standardized), self.problem.floor.device)

    def _to_units(self, standardized: torch.Tensor) -> np.ndarray:
        return (standardized * self.scaling.scale + self.scaling.centre).numpy()
