"""The groups in a table, whether their number is given or has to be found."""

import numpy as np
from sklearn.metrics import pairwise_distances_argmin

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.scaling import Scaling
from dmfa_lightning.core.settings import MODELS
from dmfa_lightning.selection.candidates import most_first_factors
from dmfa_lightning.selection.grouping import graph, separation
from dmfa_lightning.selection.grouping.consensus import Consensus
from dmfa_lightning.selection.grouping.points import AXES
from dmfa_lightning.selection.grouping.views import Views
from dmfa_lightning.selection.partitions import Partitions
from dmfa_lightning.selection.sample import Sample
from dmfa_lightning.selection.search import passes_within
from dmfa_lightning.selection.trials import Subsample

PARTITIONED_ROWS = 3000
JUDGE_FACTORS, JUDGE_COST = 5, 0.1
ELBO_DOUBT = 0.01  # nats for each row and column: a fit that falls this far behind keeps 1/e of its vote
GRAPH_VOTE = 0.3  # of each of two graph partitions, where the fitted mixtures share a vote of one


def find_groups(views: Views) -> np.ndarray:
    """The graph's communities, merged where nothing separates them."""
    points = views.points
    labels = separation.merge_overlapping(points, views.graph, graph.communities(views.graph, views.seed))
    neighbours = views.by_direction if points.coordinates.shape[1] <= 4 else views.by_place
    if separation.is_densely_sampled(neighbours):
        return separation.merge_across_ridges(points, neighbours, labels)
    return labels


def split_into(views: Views, number: int) -> np.ndarray:
    """A vote between two cuts of the graph and the best few fitted mixtures, which see shapes that a graph cannot."""
    found = find_groups(views)
    if found.max() + 1 >= number and views.are_islands(found):
        return views.merged(found, number, views.graph)  # islands need no vote, and no mixture could follow a ring

    weights, seed, coordinates = views.points.weights, views.seed, views.points.coordinates
    by_place, by_direction = views.by_place.graph(weights), views.by_direction.graph(weights)
    fine = graph.at_least(by_place, int(1.5 * number), 4 if len(weights) > 300 else 2, seed)
    cuts = [
        views.merged(fine, number, by_place),
        views.merged(graph.at_least(by_direction, number, 0.3, seed), number, by_direction, balance=0.75),
    ]
    judged = judged_rows(views)
    architecture = Architecture((number,), (min(JUDGE_FACTORS, most_first_factors(judged.sample.features)),))
    starts = {"by place": cuts[0], "by direction": cuts[1], **_other_starts(coordinates, number, seed)}
    trials = judged.race_from(starts, architecture, MODELS["robust"], passes_within(JUDGE_COST, architecture, judged))
    elbos = np.array([trial.elbo for trial in trials]).clip(min=-1e300)
    votes = np.exp((elbos - elbos.max()) / (ELBO_DOUBT * judged.sample.features))
    partitions = [*cuts, *(trial.clusters_of(judged) for trial in trials)]
    labels = Consensus(partitions, [GRAPH_VOTE, GRAPH_VOTE, *votes / votes.sum()]).into(number)
    return labels if labels.max() + 1 == number else cuts[0]


def judged_rows(views: Views) -> Subsample:
    """A few columns as they are, since the mixture's noise is by column; many by their principal components."""
    sample = views.sample
    values = views.filled if sample.features <= AXES else views.points.coordinates[:, : max(5, sample.rows // 8)]
    scaling = Scaling.fit(values, sample.weights)
    return Subsample(Sample(values, sample.weights, scaling, sample.rows, sample.total_weight), views.seed)


def _other_starts(coordinates: np.ndarray, number: int, seed: int) -> dict[str, np.ndarray]:
    """Found on the first rows, since their cost grows with the square. The others follow their nearest."""
    first = coordinates[:PARTITIONED_ROWS]
    nearest = pairwise_distances_argmin(coordinates, first)
    return {method: labels[nearest] for method, labels in Partitions(first, seed).into(number).items()}
