"""The fitted density, at the posterior mean and in standardised units: what it says of rows, and rows drawn from it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dmfa_lightning.core import accumulate
from dmfa_lightning.core.blocks import blocks
from dmfa_lightning.core.estimates import posterior_mean
from dmfa_lightning.core.model import Model, Posterior, architecture_of
from dmfa_lightning.core.pairs import Network, Pairs, Scores, factor_means, score
from dmfa_lightning.core.statistics import Batch


class Assignment(NamedTuple):
    path: Tensor  # [row, layer]: the most probable cluster, then the most probable subpath within it
    probability: Tensor  # [row], of the cluster
    log_density: Tensor  # [row]


class FlatMixture(NamedTuple):
    """One component for each path, the last layer counting fastest. Its covariance is `root root' + diag(noise)`."""

    weights: Tensor  # [path]
    means: Tensor  # [path, feature]
    root: Tensor  # [path, feature, the factors of all layers]
    noise: Tensor  # [path, feature]


class Density:
    def __init__(self, posterior: Posterior, model: Model) -> None:
        self.layers = [posterior_mean(layer) for layer in posterior]
        self.components = architecture_of(posterior).components
        self.network = Network.of(self.layers, torch.zeros_like(self.layers[0].precision[0]), model.tail_degrees)

    def assign(self, batch: Batch) -> Assignment:
        results = []
        for pairs, _, probability, log_density in self._blocks(batch):
            by_cluster = pairs.by_component(probability.sum(1), self.components[0], 0)
            cluster, subpath = accumulate.most_probable(pairs, by_cluster, probability)
            results.append((cluster * probability.shape[1] + subpath, by_cluster.amax(0).clamp_max(1), log_density))
        path, probability, log_density = (batch.restore_order(torch.cat(part)) for part in zip(*results, strict=True))
        layers: list[Tensor] = []
        for components in reversed(self.components):
            layers.insert(0, path % components)
            path = path // components
        return Assignment(torch.stack(layers, dim=1), probability, log_density)

    def cluster_probabilities(self, batch: Batch) -> Tensor:
        """[row, first-layer component]."""
        parts = [
            pairs.by_component(probability.sum(1), self.components[0], 0).T
            for pairs, _, probability, _ in self._blocks(batch)
        ]
        return batch.restore_order(torch.cat(parts))

    def cluster_evidence(self, batch: Batch) -> Tensor:
        """The log joint density [row, first-layer component], exact however small."""
        parts = []
        for _, pairs in blocks(self.network, batch, screen=False):
            evidence = score(pairs, self.network.tail_degrees).log_evidence.logsumexp(1)
            parts.append(pairs.by_component(evidence, self.components[0], -torch.inf).T)
        return batch.restore_order(torch.cat(parts))

    def factors(self, batch: Batch) -> Tensor:
        """`E[z | y]` of the first layer, as [row, factor]."""
        parts = [self._sum_by_row(pairs, means[..., :-1]) for pairs, means in self._weighted_means(batch)]
        return batch.restore_order(torch.cat(parts))

    def reconstruct(self, batch: Batch) -> Tensor:
        """`E[B z + mu | y]`, as [row, feature]. For a missing value this is its conditional mean."""
        coefficients = self.layers[0].mean
        parts = [
            self._sum_by_row(pairs, means @ coefficients[pairs.component].mT)
            for pairs, means in self._weighted_means(batch)
        ]
        return batch.restore_order(torch.cat(parts))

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

    def _blocks(self, batch: Batch) -> Iterator[tuple[Pairs, Scores, Tensor, Tensor]]:
        for _, pairs in blocks(self.network, batch):
            scores = score(pairs, self.network.tail_degrees)
            yield pairs, scores, *accumulate.normalise(pairs, scores, self.components[0])

    def _weighted_means(self, batch: Batch) -> Iterator[tuple[Pairs, Tensor]]:
        """`sum r E[x]` over each pair's subpaths, as [group, slot, factor + 1]."""
        for pairs, scores, probability, _ in self._blocks(batch):
            yield pairs, (factor_means(pairs, scores) * probability[:, :, None]).sum(1).mT

    @staticmethod
    def _sum_by_row(pairs: Pairs, by_slot: Tensor) -> Tensor:
        sums = by_slot.new_zeros(pairs.rows + 1, by_slot.shape[-1])
        return sums.index_add_(0, pairs.row.flatten(), by_slot.flatten(0, 1))[:-1]
