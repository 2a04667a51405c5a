"""The clusters of a sample in which some rows have known ones.

The groups are first found as if nothing were known. One that no known cluster claims stays a cluster of its own. Over
the others the known clusters spread along the graph, and a mixture that starts from the result has a vote too.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from sklearn.metrics import pairwise_distances_argmin

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.hold import UNKNOWN
from dmfa_lightning.core.settings import MODELS
from dmfa_lightning.core.statistics import Groups
from dmfa_lightning.core.trees import add_trees
from dmfa_lightning.selection.candidates import most_first_factors
from dmfa_lightning.selection.choice import Choice
from dmfa_lightning.selection.grouping.groups import JUDGE_FACTORS, judged_rows
from dmfa_lightning.selection.grouping.start import find_clusters, start_in_clusters
from dmfa_lightning.selection.grouping.views import Views
from dmfa_lightning.selection.known import Known
from dmfa_lightning.selection.request import Request
from dmfa_lightning.selection.trials import Subsample, Trial

STRAYS = 0.1  # a cluster claims no group in which its known rows lie this much thinner than they usually do
OUTSIDE = 0.99  # the quantile of a group's distances from its centre beyond which a row is not typical of it
ACROSS_GROUPS = 0.1  # what is left of the weight of an edge between two groups
ONWARD, WALK_STEPS = 0.97, 60  # the chance that a walk on the graph takes another step, and its most steps
MIXTURE_VOTE, MIXTURE_PASSES = 0.5, 8  # where the graph has a vote of one


def start_from_known(uniform: Subsample, known: Known, request: Request, on_trial: Callable[[int], object]) -> Choice:
    sample, groups = known.added_to(uniform.sample), known.groups(uniform.sample.scaling)
    # A few far rows would own the first principal axis, and flatten all the others. So the graph sees them nearer.
    nearer = replace(sample, values=sample.values.clip(*_reach(uniform.sample.values)))
    views = Views(Subsample(nearer, uniform.seed), request.standardize)
    labels = _clusters(views, known.clusters_in(sample, groups), request.number)
    views.subsample = Subsample(sample, uniform.seed)
    choice = start_in_clusters(views, labels, request, on_trial)
    assert choice.hold
    return choice._replace(hold=choice.hold._replace(known=groups))


def _reach(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[feature]: one span below and above all but the farthest values."""
    ordered, last = np.sort(values, axis=0), (~np.isnan(values)).sum(0) - 1
    low, high = np.take_along_axis(ordered, np.array([last // 200, last - last // 200]), axis=0)
    return np.where(high > low, 2 * low - high, -np.inf), np.where(high > low, 2 * high - low, np.inf)


def _clusters(views: Views, known: np.ndarray, number: int | None) -> np.ndarray:
    """The cluster of each row. Those of `known` keep their numbers, and new ones follow from the largest."""
    if (known != UNKNOWN).all():
        return known
    count, groups = int(known.max()) + 1, find_clusters(views, None, False)
    fixed, is_outside = _with_outsiders(views, groups, known)
    typical, is_open = np.where(is_outside, UNKNOWN, known), fixed == UNKNOWN
    groups, new = _new_groups(views, groups, typical, None if number is None else number - count)
    sizes = np.bincount(groups, is_open)
    for cluster, group in enumerate(sorted(filter(sizes.item, new), key=lambda group: -sizes[group]), count):
        if number is None or cluster < number:
            fixed[(groups == group) & is_open] = cluster
    if (fixed != UNKNOWN).all() or not fixed.max():
        return fixed.clip(min=0)

    # All the rows of a new cluster are sources, so each is only as strong as known rows are common.
    # Outsiders are none, unless there is no other.
    strength = np.select([is_outside, is_open], [0, np.mean(known != UNKNOWN)], 1)
    by_graph = _spread(views, groups, fixed, strength if strength[fixed != UNKNOWN].any() else strength + 1)
    by_mixture = _mixture_probabilities(views, fixed, np.where(fixed == UNKNOWN, by_graph.argmax(1), fixed))
    return np.where(fixed == UNKNOWN, (by_graph + MIXTURE_VOTE * by_mixture).argmax(1), fixed)


def _new_groups(
    views: Views, groups: np.ndarray, known: np.ndarray, wanted: int | None
) -> tuple[np.ndarray, list[int]]:
    """The groups, and those that no known cluster claims. They are found afresh if fewer than `wanted` are left."""
    counts = _known_in_groups(groups, known)
    thickness = counts / np.bincount(groups)
    usual = (thickness * counts).sum(1, keepdims=True) / counts.sum(1, keepdims=True)
    new = np.flatnonzero((thickness < STRAYS * usual).all(0))
    if wanted is not None and len(new) < wanted:
        groups = find_clusters(views, len(counts) + wanted, False)
        counts = _known_in_groups(groups, known)
        new = np.setdiff1d(groups, linear_sum_assignment(counts / counts.sum(1, keepdims=True), maximize=True)[1])
    return groups, new.tolist()


def _known_in_groups(groups: np.ndarray, known: np.ndarray) -> np.ndarray:
    """[cluster that has a known row, group]: how many."""
    counts = [np.bincount(groups, known == cluster) for cluster in np.setdiff1d(known, UNKNOWN)]
    return np.reshape(counts, (-1, groups.max() + 1))


def _with_outsiders(views: Views, groups: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few far rows are too few to be a group, and are put in the nearest. If known, they must not claim all of it.

    Returns `known` with the far rows that lie beside such rows, and for each row whether it is either.
    """
    values = views.comparable()
    coordinates, centred = views.points.coordinates, values - values.mean(0)
    off_axes = np.sqrt((np.square(centred).sum(1) - np.square(coordinates).sum(1)).clip(min=0))  # a few rows earn none
    points, fixed, is_outside = np.column_stack([coordinates, off_axes]), known.copy(), np.zeros(len(known), bool)
    for group in np.flatnonzero(np.bincount(groups, known == UNKNOWN) >= 1 / (1 - OUTSIDE)):
        rows = np.flatnonzero(groups == group)
        whitened, singular, _ = np.linalg.svd(points[rows] - points[rows].mean(0), full_matrices=False)
        whitened = whitened[:, singular > 1e-6 * singular[0]]
        distances, is_unknown = np.linalg.norm(whitened, axis=1), known[rows] == UNKNOWN
        usual = np.quantile(distances[is_unknown], OUTSIDE)
        for cluster in np.setdiff1d(known[rows], UNKNOWN):
            own = known[rows] == cluster
            if np.median(distances[own]) > usual * (1 + 0.5 / own.sum()):  # one row may be far by chance
                is_beside = np.linalg.norm(whitened - whitened[own].mean(0), axis=1) < distances / 2
                outside = rows[own | (is_unknown & is_beside & (distances > usual))]
                fixed[outside], is_outside[outside] = cluster, True
    return fixed, is_outside


def _spread(views: Views, groups: np.ndarray, fixed: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """[row, cluster]: the cluster's share of the sources that a walk from the row meets (Zhou et al., 2004)."""
    edges = views.graph.tocoo()
    weights = edges.data * np.where(groups[edges.row] == groups[edges.col], 1, ACROSS_GROUPS)
    walk = csr_array((weights / np.bincount(edges.row, weights)[edges.row], (edges.row, edges.col)), edges.shape)
    met = sources = (fixed[:, None] == np.arange(fixed.max() + 1)) * strength[:, None]
    for _ in range(WALK_STEPS):
        met = sources + ONWARD * (walk @ met)
    if len(cut_off := np.flatnonzero(~met.any(1))):
        coordinates, reached = views.points.coordinates, np.flatnonzero(met.any(1))
        met[cut_off] = met[reached[pairwise_distances_argmin(coordinates[cut_off], coordinates[reached])]]
    return met / met.sum(1, keepdims=True)


def _mixture_probabilities(views: Views, fixed: np.ndarray, start: np.ndarray) -> np.ndarray:
    """[row, cluster], under a mixture with one component for each, in whose fit only the fixed rows are held."""
    judged, clusters = judged_rows(views), int(fixed.max()) + 1
    architecture = Architecture((clusters,), (min(JUDGE_FACTORS, most_first_factors(judged.sample.features)),))
    trial = Trial(judged, architecture, MODELS["robust"], "known", start)
    free, held = judged.sample.batch(fixed == UNKNOWN), judged.sample.batch(fixed != UNKNOWN)
    groups = Groups(torch.from_numpy(fixed[fixed != UNKNOWN])[held.order], torch.arange(clusters)[:, None])
    batches = free, held._replace(groups=groups)
    for _ in range(MIXTURE_PASSES):
        statistics = add_trees(trial.problem.statistics(trial.state.posterior, each).by_input() for each in batches)
        trial.state = trial.problem.advance(trial.state, statistics)
    return trial.density().component_probabilities(judged.sample.whole).numpy()
