"""Random draws from a fitted model, in its data's units: rows of one cluster, and values for gaps."""

import numpy as np
import torch

from dmfa_lightning.core.conditional import draw_gaps
from dmfa_lightning.core.density import Density
from dmfa_lightning.core.trees import map_tensors
from dmfa_lightning.model.fitted import FittedModel


def rows_of_cluster(fitted: FittedModel, cluster: int, rows: int, random: np.random.Generator) -> np.ndarray:
    """[row, feature], from the mixture of the cluster's own components."""
    own, (first, *deeper) = torch.from_numpy(fitted.component_cluster == cluster), fitted.density.layers
    first = map_tensors(lambda by_component: by_component[own], first)
    first = first._replace(log_weight=first.log_weight.log_softmax(0))
    density = Density([first, *deeper], fitted.problem.model.tail_degrees)
    return (density.sample(rows, random)[0] * fitted.scaling.scale + fitted.scaling.centre).numpy()


def values_for_gaps(fitted: FittedModel, values: np.ndarray, draws: int, random: np.random.Generator) -> np.ndarray:
    """[draw, gap], for rows that all have a gap. The gaps are counted along each row in turn."""
    scaling, features = fitted.scaling, np.isnan(values).nonzero()[1]
    drawn = draw_gaps(fitted.density.network, scaling.for_scoring(values), draws, random)
    return (drawn * scaling.scale[features] + scaling.centre[features]).numpy()
