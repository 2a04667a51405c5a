"""The clusters of trips, which are routes: bundles of trips that keep close to their mean all the way.

Some trips follow a few distinct routes, as at a junction. Most are a continuum with no gaps to find, and there the
useful answer is a few dozen routes that leave every trip near one.
"""

import numpy as np
from scipy.spatial.distance import cdist, pdist

from dmfa_lightning.model.tree import cut_tree
from dmfa_lightning.selection.grouping import graph
from dmfa_lightning.selection.grouping.groups import find_groups
from dmfa_lightning.selection.grouping.views import Views
from dmfa_lightning.selection.partitions import k_means, without_small_parts

NARROW = 0.1  # of a typical trip's length: a trip that stays this near a mean route follows it
DISTINCT = 1.4  # times the sum of two bundles' radii, between their means
FEW_TRIPS = 300  # too few for a graph of neighbours to see a rare route
FEWEST_ROUTES = 10  # in a continuum, where a sample of `n` trips otherwise gets `sqrt(n) / 2`
STARTS = 8


def route_distance(trips: np.ndarray, groups: np.ndarray) -> float:
    """The median, over trips [trip, x0 y0 x1 ...], of the mean distance between their points and their group's mean."""
    points = _as_complex(trips)
    _, groups, sizes = np.unique(groups, axis=0, return_inverse=True, return_counts=True)
    means = graph.membership(groups.ravel()).T @ points / sizes[:, None]
    return float(np.median(np.abs(points - means[groups.ravel()]).mean(1)))


def find_routes(views: Views, number: int | None) -> np.ndarray:
    trips, groups = len(views.points), find_groups(views)
    routes = _distinct_routes(views, np.arange(trips), most=trips // 3) if trips <= FEW_TRIPS else None
    if routes is None:
        routes = _distinct_routes(views, groups, most=trips)
    if routes is None and _are_narrow(views, groups):
        routes = groups
    if routes is not None and (number or 0) <= routes.max() + 1:
        return views.merged(routes, number, None) if number else routes
    return _nearest_routes(views, number or min(max(FEWEST_ROUTES, round(trips**0.5 / 2)), trips // 2))


def blur_of(views: Views, labels: np.ndarray) -> np.ndarray:
    """[feature], standardised: the variance that a typical trip has about its route, the same in every direction.

    Added to the rounding floor, it keeps a mixture from sorting trips by finer detail, such as their GPS noise.
    """
    variance = np.median(np.mean(_offsets(_trips(views), labels) ** 2, axis=1))
    return variance / views.sample.scaling.scale.numpy() ** 2


def _distinct_routes(views: Views, parts: np.ndarray, most: int) -> np.ndarray | None:
    """The finest merging of `parts` whose bundles are narrow and do not overlap, if there is one."""
    tree, points = views.tree(parts, None), views.points.coordinates
    for number in range(min(most, len(tree) + 1), 1, -1):
        routes = cut_tree(tree, number)[parts]
        if not _are_narrow(views, routes):
            break
        squares = np.square(_offsets(points, routes)).sum(1)
        radii = np.sqrt(np.maximum(np.bincount(routes, squares) / np.bincount(routes), squares.mean()))
        if (pdist(views.centres(routes)) >= DISTINCT * np.add.outer(radii, radii)[np.triu_indices(number, 1)]).all():
            return routes
    return None


def _nearest_routes(views: Views, number: int) -> np.ndarray:
    """By k-means, from the start that leaves the typical trip nearest its route. Stray trips get no route."""
    points, trips = views.points.leading(), _trips(views)

    def from_start(start: int) -> np.ndarray:
        labels = without_small_parts(lambda parts: k_means(points, parts, views.seed + start, 1), number, len(points))
        kept = labels >= 0
        means = _means(points[kept], labels[kept])
        return np.where(kept, labels, cdist(points, means).argmin(1))

    starts = STARTS * (4 if len(points) <= FEW_TRIPS else 1)
    return min(map(from_start, range(starts)), key=lambda labels: route_distance(trips, labels))


def _are_narrow(views: Views, routes: np.ndarray) -> bool:
    trips = _trips(views)
    return route_distance(trips, routes) <= NARROW * np.median(np.abs(np.diff(_as_complex(trips))).sum(1))


def _trips(views: Views) -> np.ndarray:
    """In the data's units."""
    scaling = views.sample.scaling
    return views.filled * scaling.scale.numpy() + scaling.centre.numpy()


def _means(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return graph.membership(labels).T @ points / np.bincount(labels).clip(min=1)[:, None]


def _offsets(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return points - _means(points, labels)[labels]


def _as_complex(trips: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(trips, dtype=np.float64).view(np.complex128)
