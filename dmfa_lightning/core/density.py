"""The fitted density, at the posterior mean and in standardised units: what it says of rows, and rows drawn from it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from dmfa_lightning.core import accumulate, compiled_rows
from dmfa_lightning.core.blocks import blocks
from dmfa_lightning.core.estimates import Estimate, posterior_mean
from dmfa_lightning.core.local_step import path_evidence, row_evidence
from dmfa_lightning.core.model import Posterior
from dmfa_lightning.core.pairs import Network, factor_means, score
from dmfa_lightning.core.settings import Model
from dmfa_lightning.core.statistics import Batch


class Assignment(NamedTuple):
    path: Tensor  # [row, layer]: a first-layer component, then the most probable subpath within it
    probability: Tensor  # [row], of the component's cluster
    log_density: Tensor  # [row]


class Clusters(NamedTuple):
    """The cluster of each first-layer component, at two levels of a tree."""

    deciding: Tensor  # a row takes the most probable of these, and then its most probable component
    reported: Tensor


class FlatMixture(NamedTuple):
    """One component for each path, the last layer counting fastest. Its covariance is `root root' + diag(noise)`."""

    weights: Tensor  # [path]
    means: Tensor  # [path, feature]
    root: Tensor  # [path, feature, the factors of all layers]
    noise: Tensor  # [path, feature]


def sum_by_cluster(by_component: Tensor, cluster_of_component: Tensor) -> Tensor:
    """From [component, ...] to [cluster, ...]."""
    totals = by_component.new_zeros(int(cluster_of_component.max()) + 1, *by_component.shape[1:])
    return totals.index_add_(0, cluster_of_component, by_component)


class Density:
    def __init__(self, layers: Sequence[Estimate], tail_degrees: float | None) -> None:
        self.layers = tuple(layers)
        self.components = tuple(len(layer.mean) for layer in layers)
        self.network = Network.of(self.layers, torch.zeros_like(self.layers[0].precision[0]), tail_degrees)

    @classmethod
    def of(cls, posterior: Posterior, model: Model) -> Self:
        return cls([posterior_mean(layer) for layer in posterior], model.tail_degrees)

    def assign(self, batch: Batch, clusters: Clusters | None = None) -> Assignment:
        """Without `clusters`, each first-layer component is one."""
        return self._in_given_order(batch, *self._assign(batch, clusters))

    def assign_and_bound(self, batch: Batch, clusters: Clusters | None, averaged: Network) -> tuple[Assignment, Tensor]:
        """With each row's term of the ELBO, from the `averaged_network` of the same posterior.

        The two meet a row through the same products, which the compiled loops work out once.
        """
        if compiled_rows.suit(self.network, batch):
            *assigned, bound = compiled_rows.assign(self.network, batch, self._levels(clusters), averaged)
        else:
            assigned, bound = self._assign(batch, clusters), row_evidence(averaged, batch)
        return self._in_given_order(batch, *assigned), batch.restore_order(bound)

    def best_paths(self, batch: Batch) -> Tensor:
        """[row], in the batch's order: the most probable component with its best subpath, as one number."""
        return self._assign(batch, None)[0]

    def component_probabilities(self, batch: Batch) -> Tensor:
        """[row, first-layer component]."""
        return accumulate.normalise(self.component_evidence(batch).T)[0].T

    def component_evidence(self, batch: Batch) -> Tensor:
        """The log joint density [row, first-layer component], exact however small."""
        if compiled_rows.suit(self.network, batch):
            return batch.restore_order(compiled_rows.component_evidence(self.network, batch))
        return batch.restore_order(torch.cat([paths.logsumexp(1).T for paths in path_evidence(self.network, batch)]))

    def factors(self, batch: Batch) -> Tensor:
        """`E[z | y]` of the first layer, as [row, factor]."""
        components, _, size = (mean := self.layers[0].mean).shape
        identity = torch.eye(size, dtype=mean.dtype, device=mean.device)
        return self._read_out(batch, identity.expand(components, -1, -1))[:, :-1]

    def reconstruct(self, batch: Batch) -> Tensor:
        """`E[B z + mu | y]`, as [row, feature]. For a missing value this is its conditional mean."""
        return self._read_out(batch, self.layers[0].mean)

    def flatten(self) -> FlatMixture:
        """The equivalent mixture of Gaussians, or of Student-t's with these covariances as their scale matrices."""
        last = self.layers[-1].mean
        size = last.shape[-1] - 1
        identity = torch.eye(size, dtype=last.dtype, device=last.device)
        flat = FlatMixture(last.new_ones(1), last.new_zeros(1, size), last.new_zeros(1, size, 0), identity.diag()[None])
        for layer in reversed(self.layers):
            loadings, mean = layer.mean[:, None, :, :-1], layer.mean[:, None, :, -1]
            root = torch.cat([flat.root, torch.diag_embed(flat.noise.sqrt())], dim=-1)
            flat = FlatMixture(
                weights=torch.outer(layer.log_weight.exp(), flat.weights).flatten(),
                means=((loadings @ flat.means[..., None])[..., 0] + mean).flatten(0, 1),
                root=(loadings @ root).flatten(0, 1),
                noise=(1 / layer.precision).repeat_interleave(len(flat.weights), dim=0),
            )
        return flat

    def sample(self, rows: int, random: np.random.Generator) -> tuple[Tensor, Tensor]:
        """Rows [row, feature] and their paths [row, layer], by running the model forwards."""
        degrees = self.network.tail_degrees
        omega = np.ones((rows, 1)) if degrees is None else random.gamma(degrees / 2, 2 / degrees, (rows, 1))

        def noise(size: int) -> Tensor:
            return torch.from_numpy(random.normal(size=(rows, size)) / np.sqrt(omega))

        values = noise(self.layers[-1].mean.shape[-1] - 1)
        path: list[Tensor] = []
        for layer in reversed(self.layers):
            component = torch.from_numpy(random.choice(len(layer.mean), rows, p=layer.log_weight.exp().numpy()))
            mean = layer.mean[component, :, -1]
            for factor, loadings in zip(values.T, layer.mean.unbind(-1), strict=False):  # keeps memory at [row, input]
                mean = torch.addcmul(mean, factor[:, None], loadings[component])
            values = mean + noise(mean.shape[1]) / layer.precision[component].sqrt()
            path.insert(0, component)
        return values, torch.stack(path, dim=1)

    def _assign(self, batch: Batch, clusters: Clusters | None) -> list[Tensor]:
        """As `Assignment`, but in the batch's order, and with each path as one number."""
        if compiled_rows.suit(self.network, batch):
            return list(compiled_rows.assign(self.network, batch, self._levels(clusters))[:3])
        results = [_decide(log_evidence, clusters) for log_evidence in path_evidence(self.network, batch)]
        return [torch.cat(part) for part in zip(*results, strict=True)]

    def _levels(self, clusters: Clusters | None) -> Tensor:
        return torch.stack(clusters) if clusters else torch.arange(self.components[0]).expand(2, -1)

    def _in_given_order(self, batch: Batch, *assigned: Tensor) -> Assignment:
        path, probability, log_density = map(batch.restore_order, assigned)
        layers: list[Tensor] = []
        for components in reversed(self.components):
            layers.insert(0, path % components)
            path = path // components
        return Assignment(torch.stack(layers, dim=1), probability.clamp_max(1), log_density)

    def _read_out(self, batch: Batch, matrices: Tensor) -> Tensor:
        """`E[matrices[component] x | y]`, from [component, output, factor + 1] to [row, output]."""
        if compiled_rows.suit(self.network, batch):
            return batch.restore_order(compiled_rows.read_out(self.network, batch, matrices))
        parts = [torch.einsum("kfr,kjf->rj", means, matrices) for means in self._weighted_means(batch)]
        return batch.restore_order(torch.cat(parts))

    def _weighted_means(self, batch: Batch) -> Iterator[Tensor]:
        """Block by block, `sum r E[x]` over the subpaths, as [component, factor + 1, row]."""
        for _, pairs in blocks(self.network, batch):
            scores = score(pairs, self.network.tail_degrees)
            probability = pairs.by_group(accumulate.normalise(pairs.by_component(scores.log_evidence))[0])
            yield pairs.by_component((factor_means(pairs, scores) * probability[:, :, None]).sum(1))


def _decide(log_evidence: Tensor, clusters: Clusters | None) -> tuple[Tensor, Tensor, Tensor]:
    """From [component, subpath, row] to each row's path as one number, its probability and its log density."""
    probabilities, log_density = accumulate.normalise(log_evidence.logsumexp(1))
    if clusters is None:
        probability, component = probabilities.max(0)
    else:
        cluster = sum_by_cluster(probabilities, clusters.deciding).max(0).indices
        component = (probabilities * (clusters.deciding[:, None] == cluster)).max(0).indices
        probability = sum_by_cluster(probabilities, clusters.reported).gather(0, clusters.reported[component][None])[0]
    subpath = log_evidence.max(1).indices.gather(0, component[None])[0]
    return component * log_evidence.shape[1] + subpath, probability, log_density
