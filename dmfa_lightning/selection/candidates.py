"""The architectures worth trying, and the paper's way to find a layer's number of components."""

import math
from collections.abc import Sequence
from dataclasses import replace

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.settings import Model
from dmfa_lightning.support.errors import DMFAError
from dmfa_lightning.support.limits import MAX_GRID

DEEP_COMPONENTS = 5
NEGLIGIBLE_WEIGHT = 0.01
OVERFITTED_CONCENTRATION = 0.5
MOST_CLUSTERS = 30  # when their number is left open


def most_factors(inputs: int) -> int:
    """The Anderson-Rubin condition, which identifiability needs."""
    return (inputs - 1) // 2


def most_first_factors(features: int) -> int:
    """Two features break the condition, since with no factor they could not be correlated."""
    return max(most_factors(features), min(1, features - 1))


def ladder(lowest: int, highest: int) -> list[int]:
    """Sizes that grow by half, so that a few steps reach large ones."""
    sizes = [min(lowest, highest)]
    while sizes[-1] < highest:
        sizes.append(min(highest, math.ceil(1.5 * sizes[-1])))
    return sizes


def pass_cost(architecture: Architecture, rows: int, features: int) -> float:
    """Roughly the seconds of a pass in plain torch on one core. Budgets use no clock, so that results repeat."""
    components, size = architecture.components[0], architecture.factors[0] + 1
    inversions = components * features * (1.2 + 0.03 * size**2)
    products = rows * size * (components * features + 2 * architecture.paths * size) / 8000
    return 1e-6 * (2000 * len(architecture.components) + inversions + products)


def overfitted_clusters(rows: int) -> int:
    return min(math.isqrt(rows), MOST_CLUSTERS)


def overfitted_model(model: Model, *, first_layer: bool) -> Model:
    """With a Dirichlet prior under which spare components empty, unless the user has named another."""
    first = model.concentration or (OVERFITTED_CONCENTRATION if first_layer else None)
    return replace(model, concentration=first, deep_concentration=model.deep_concentration or OVERFITTED_CONCENTRATION)


def with_deep_layers(clusters: int, factors: Sequence[int], rows: int) -> Architecture:
    return Architecture((clusters, *[min(DEEP_COMPONENTS, rows)] * (len(factors) - 1)), tuple(factors))


def paper_grid(features: int, rows: int, clusters: int | str) -> list[Architecture]:
    """Every architecture of two or three layers that obeys the condition; one layer if the features allow no more."""
    components = clusters if isinstance(clusters, int) else overfitted_clusters(rows)
    grid: list[tuple[int, ...]] = []
    for first in range(1, most_factors(features) + 1):
        for second in range(1, most_factors(first) + 1):
            grid += [(first, second), *((first, second, third) for third in range(1, most_factors(second) + 1))]
            if len(grid) > MAX_GRID:
                raise DMFAError(f"arch=grid has over {MAX_GRID:,} candidates for {features:,} features. Use arch=auto.")
    top = most_first_factors(features)
    grid = grid or [(first,) for first in range(min(1, top), top + 1)]
    return [with_deep_layers(components, factors, rows) for factors in grid]


def pruned(architecture: Architecture, weights: Sequence[Sequence[float]], *, first_layer: bool) -> Architecture:
    """Without the components of negligible weight."""
    kept = [max(1, sum(weight >= NEGLIGIBLE_WEIGHT for weight in layer)) for layer in weights]
    return Architecture((kept[0] if first_layer else architecture.components[0], *kept[1:]), architecture.factors)
