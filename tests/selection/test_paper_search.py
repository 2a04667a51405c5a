"""The paper's start and its search over architectures."""

import numpy as np
import pytest
from sklearn.decomposition import SparsePCA

from dmfa_lightning import DMFA
from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.settings import Model
from dmfa_lightning.selection.candidates import paper_grid
from dmfa_lightning.selection.paper_start import PaperStarts, sparse_pca
from dmfa_lightning.selection.sample import Sample


def blobs(features, rows=200):
    random, labels = np.random.default_rng(0), (np.arange(rows) % 4 == 0).astype(int)
    return random.normal(size=(rows, features)) + 6 * labels[:, None], labels


def test_the_sparse_components_are_those_of_scikit_learn():
    random = np.random.default_rng(0)
    loadings = np.kron(np.diag([3.0, 2.0, 1.0]), np.ones(3))
    values = random.normal(size=(60, 3)) @ loadings + 0.3 * random.normal(size=(60, 9))
    centred = values - values.mean(0)
    ours, theirs = sparse_pca(centred, 3), SparsePCA(3, method="cd").fit(centred).components_
    np.testing.assert_allclose(np.abs(ours), np.abs(theirs), atol=0.02)
    assert (ours == 0).sum() >= 12


def test_the_starting_values_are_the_supplements():
    values, labels = blobs(5)
    sample = Sample.of(values, np.ones(200), 200, 200.0, standardize=False)
    (layer,) = PaperStarts(sample, 0).posterior(Architecture((2,), (1,)), Model())
    order = layer.weights.concentration.argsort(descending=True)
    parts = [values[labels == label] for label in (0, 1)]
    np.testing.assert_allclose(layer.weights.concentration[order], [150, 50])
    np.testing.assert_allclose(layer.precision.shape[order, 0], [75.5, 25.5])
    np.testing.assert_allclose(layer.coefficients.mean[order, :, -1], [part.mean(0) for part in parts])
    variances = layer.coefficients.covariance.diagonal(0, -2, -1)
    within = sum(len(part) * part.var(0) for part in parts)
    np.testing.assert_allclose(variances[..., -1], [within / 200**2] * 2, rtol=1e-3)
    np.testing.assert_allclose(variances[..., 0], 0.001)
    explained = sum(len(part) * layer.coefficients.mean[k, :, 0] ** 2 for k, part in zip(order, parts, strict=True))
    np.testing.assert_allclose(2 * layer.precision.rate.sum(1), [within.sum() - explained.sum()] * 2, rtol=0.02)


@pytest.mark.parametrize("features", [15, 41])
def test_the_search_tries_the_whole_grid_unless_the_data_is_wide_and_refits_the_best(features):
    model = DMFA(n_clusters=2, inference="paper", tol=1e-2, random_state=0).fit(blobs(features)[0])
    winner, *others = model.ranking_
    tried = [Architecture.parse(line["arch"]).factors for line in model.ranking_]
    grid = {architecture.factors for architecture in paper_grid(features, 200, 2)}
    assert set(tried) == grid if features == 15 else set(tried) < grid
    assert winner["arch"] == model.arch_
    best = max(others, key=lambda line: line["elbo"])
    assert Architecture.parse(best["arch"]).factors == tried[0] or winner["elbo"] > best["elbo"]
    assert sorted(np.bincount(model.labels_)) == [50, 150]
