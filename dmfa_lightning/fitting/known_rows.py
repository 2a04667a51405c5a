"""A fit's way in and out for the rows whose labels the user knows."""

from dataclasses import replace

import numpy as np

from dmfa_lightning.core.statistics import Batch
from dmfa_lightning.datamodules.array import ArrayRows
from dmfa_lightning.model.classes import classes_of
from dmfa_lightning.model.fitted import FittedModel
from dmfa_lightning.selection.known import Known
from dmfa_lightning.support.errors import DMFAError


def known_rows(
    data: ArrayRows, numbers: np.ndarray, labels: np.ndarray, fitted: FittedModel | None = None
) -> Known | None:
    """From the labels of the rows with these numbers. A model that is `fitted` already can take only its own."""
    if not len(numbers):
        return None
    distinct, clusters = np.unique(labels, return_inverse=True)
    if fitted is None:
        for label in np.setdiff1d(distinct, labels[data.weights[numbers] > 0]).tolist():
            raise DMFAError(f"No row with the known label {label!r} has both a value and a weight above zero.")
        return Known(numbers, clusters, distinct.tolist(), data)

    hold, classes = fitted.problem.hold, classes_of(fitted).tolist()
    if hold is None or (hold.path_groups.numpy() != fitted.component_cluster[:, None]).any():
        raise DMFAError(
            "This model does not hold rows to its present clusters, so partial_fit cannot take known_labels. "
            "Give known labels with the first chunk too, and do not cut the model in between."
        )
    for label in (label for label in distinct.tolist() if label not in classes):
        raise DMFAError(
            f"The known label {label!r} is not in classes_, and partial_fit adds no cluster after the first chunk. "
            "Put some rows of every label in the first chunk."
        )
    return Known(numbers, np.array([classes.index(label) for label in distinct.tolist()])[clusters], classes, data)


def with_known_rows_kept(fitted: FittedModel, known: Known, components: np.ndarray) -> FittedModel:
    """Put each known row that the model assigns elsewhere in the most probable component of its own cluster.

    `components` [row] is changed, and the model's sizes with it. The hold forgets the rows, which no file should keep.
    """
    before, cluster_of = np.bincount(components, minlength=len(fitted.sizes)), fitted.component_cluster
    moved = cluster_of[components[known.numbers]] != known.clusters
    strays = replace(known, numbers=known.numbers[moved], clusters=known.clusters[moved])
    for own, rows in strays.blocks():
        batch = Batch.of(fitted.scaling.for_scoring(rows.values))
        evidence = np.nan_to_num(fitted.density.component_evidence(batch).numpy())
        is_allowed = cluster_of == strays.clusters[own, None]
        components[strays.numbers[own]] = np.where(is_allowed, evidence, -np.inf).argmax(1)
    sizes = fitted.sizes + np.bincount(components, minlength=len(before)) - before
    assert fitted.problem.hold
    problem = replace(fitted.problem, hold=fitted.problem.hold._replace(known=None))
    return replace(fitted, problem=problem, sizes=sizes.tolist())
