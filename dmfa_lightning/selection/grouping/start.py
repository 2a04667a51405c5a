"""The start of a fit whose goal is clusters: find them, tile them, and freeze a guide that holds every row to them."""

from collections.abc import Callable

import numpy as np
import torch

from dmfa_lightning.core.hold import Hold
from dmfa_lightning.model.hierarchy import Hierarchy
from dmfa_lightning.model.tree import numbered_in_order
from dmfa_lightning.selection.choice import Choice
from dmfa_lightning.selection.grouping.forms import FormSearch, Grip, trial_that_gives_back
from dmfa_lightning.selection.grouping.groups import find_groups, split_into
from dmfa_lightning.selection.grouping.routes import blur_of, find_routes
from dmfa_lightning.selection.grouping.tiling import tiling_of_size, tilings
from dmfa_lightning.selection.grouping.views import Views
from dmfa_lightning.selection.request import Request

FEWEST_SAMPLED = 8  # rows in a typical cluster, below which the sample would hide some


def find_clusters(views: Views, number: int | None, of_trips: bool) -> np.ndarray:
    """The cluster of each row, numbered from the largest."""
    rows = len(views.points)
    if number == 1 or not views.points.coordinates.size or (number is None and rows < 4):
        labels = np.zeros(rows, int)
    elif number is not None and number >= rows:
        labels = np.arange(rows)
    elif of_trips:
        labels = find_routes(views, number)
    else:
        labels = find_groups(views) if number is None else split_into(views, number)
    labels = numbered_in_order(labels)
    return np.argsort(np.argsort(-np.bincount(labels, views.points.weights), kind="stable"))[labels]


def start_in_clusters(views: Views, labels: np.ndarray, request: Request, on_trial: Callable[[int], object]) -> Choice:
    grip = Grip(blur_of(views, labels), by_tile=True) if request.of_trips else Grip(np.zeros(views.sample.features))
    if architecture := request.architecture:
        tiling, ranking = tiling_of_size(views, labels, architecture.components[0]), None
        trial = trial_that_gives_back(views, tiling, architecture, request.model, grip)
    else:
        ranked = FormSearch(views, grip, on_trial).run(
            tilings(views, labels), request.model, request.alternative or request.model
        )
        tiling, trial, ranking = ranked[0].form.tiling, ranked[0].trial, [each.summary() for each in ranked]

    assert trial.batch.groups and trial.holding
    groups = trial.batch.groups.of_paths
    if grip.by_tile:  # from here on to their whole path, or the deeper layers would melt instead
        groups = torch.arange(groups.numel()).view_as(groups)
    hold = Hold(trial.density().layers, groups, groups, trial.holding.blur)
    is_linked = tiling.tiles.any() and not request.of_trips  # routes merge by place
    tree = views.tree(tiling.tiles, views.graph if is_linked else None, tiling.clusters)
    clusters = int(labels.max()) + 1
    return Choice(trial.model, trial.state.posterior, ranking, hold, Hierarchy(tree, clusters, clusters))
