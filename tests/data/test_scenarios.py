import numpy as np

from dmfa_lightning.datamodules.scenarios import cyclic_scenario, sparse_scenario


def test_s1_has_the_means_and_covariances_of_the_paper():
    values, labels, covariances = sparse_scenario(0)
    assert values.shape[1] == 30
    assert all(50 <= size <= 200 for size in np.bincount(labels))
    for cluster, covariance in enumerate(covariances):
        rows = values[labels == cluster]
        mean = [-1 if j % (cluster + 1) == 0 else 1 for j in range(1, 16)] + [0] * 15
        distances = np.einsum("ri,ij,rj->r", rows - mean, np.linalg.inv(covariance), rows - mean)
        assert abs(distances.mean() - 30) < 4 * np.sqrt(60 / len(rows))  # chi-squared, with 30 degrees of freedom
        assert (covariance == 0).mean() > 0.85


def test_s2_has_standardised_genes_that_cycle_every_eight_conditions():
    values, labels, _ = cyclic_scenario(0)
    assert values.shape == (235, 24)
    np.testing.assert_allclose([values.mean(1), values.std(1) - 1], 0, atol=1e-12)
    assert np.abs(np.fft.rfft(values[labels == 0].mean(0))).argmax() == 3
    assert (labels == 0).sum() > 3 * (labels == 9).sum()
