"""The agreement of clusters with known labels, which only ever score a result."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score


def agreement(confusion: np.ndarray) -> dict[str, float]:
    """The paper's three measures, from the counts [label, cluster]."""
    labels, clusters = (np.repeat(index.ravel(), confusion.ravel()) for index in np.indices(confusion.shape, np.int32))
    matched = confusion[linear_sum_assignment(confusion, maximize=True)].sum()
    return {
        "ari": float(adjusted_rand_score(labels, clusters)),
        "ami": float(adjusted_mutual_info_score(labels, clusters, average_method="max")),
        "mr": float(1 - matched / confusion.sum()),  # misclassified under the best matching
    }
