import numpy as np
import pytest

from dmfa_lightning import DMFA


@pytest.fixture(scope="session")
def blobs():
    """Three clusters in eight columns, each with one factor of its own."""
    random = np.random.default_rng(0)
    labels = np.repeat(np.arange(3), 100)
    means, loadings = random.normal(0, 2.5, (3, 8)), random.normal(size=(3, 8))
    values = means[labels] + random.normal(size=(300, 1)) * loadings[labels] + random.normal(0, 0.5, (300, 8))
    return values, labels


@pytest.fixture(scope="session")
def fitted(blobs):
    return DMFA("3x2-2x1", random_state=0).fit(blobs[0])
