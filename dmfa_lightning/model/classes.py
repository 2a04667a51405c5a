"""The user's own labels for the clusters of a model that was fitted with some known ones."""

import itertools

import numpy as np

from dmfa_lightning.model.fitted import FittedModel


def classes_of(fitted: FittedModel) -> np.ndarray:
    """[cluster]: its label. The known ones come first. Without them, or at another cut, it is the cluster's number."""
    clusters, known = int(fitted.component_cluster.max()) + 1, fitted.recipe.get("known_labels")
    if not (known and fitted.grouping and fitted.grouping.reported == fitted.grouping.fitted):
        return np.arange(clusters)
    if isinstance(known[0], str):
        unused = (name for number in itertools.count(1) if (name := f"new {number}") not in known)
        return np.array([*known, *itertools.islice(unused, clusters - len(known))], dtype=object)
    return np.r_[known, max(known) + 1 + np.arange(clusters - len(known))]
