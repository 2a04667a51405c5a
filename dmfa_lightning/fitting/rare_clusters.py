"""Adding to a start the clusters that were too rare for its sample. Each gets one component, and joins the hold."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.distributions import Dirichlet
from dmfa_lightning.core.inference import Problem, State
from dmfa_lightning.core.model import architecture_of
from dmfa_lightning.core.renumbering import renumbered
from dmfa_lightning.core.scaling import FENCE_SPANS, Scaling
from dmfa_lightning.core.statistics import Batch
from dmfa_lightning.core.trees import Tree, map_tensors
from dmfa_lightning.fitting.progress import Progress
from dmfa_lightning.selection.blas import one_blas_thread
from dmfa_lightning.selection.grouping.forms import PASSES
from dmfa_lightning.selection.grouping.rare import NO_GROUP, OddRows, RareGroups, find_rare
from dmfa_lightning.selection.grouping.views import Views
from dmfa_lightning.selection.request import Request
from dmfa_lightning.selection.sample import Sample
from dmfa_lightning.selection.trials import Holding, Subsample, Trial


@torch.inference_mode()
@one_blas_thread()
def with_rare_clusters(start: Progress, odd: OddRows, sample: Sample, request: Request) -> Progress:
    """The clusters of `start`, which has one layer, keep their numbers and their components."""
    assert start.hold
    values, scaling = _without_codes(odd.values, sample.scaling)
    drawn = Sample(values, np.ones(len(values)), scaling, len(values), len(values))
    views = Views(Subsample(drawn, request.seed), request.standardize, tame=False)  # or outliers would close ranks
    held = start.hold.applied_to(drawn.whole, start.model.tail_degrees)
    assert held.groups
    groups = find_rare(views, odd.masses, held.restore_order(held.groups.of_rows).numpy())
    if groups.homes:
        members = groups.labels != NO_GROUP
        scaling = _admitting(sample.scaling, values[members])
        rare = replace(drawn, scaling=scaling).subset(np.flatnonzero(members))
        shares = np.bincount(groups.labels[members], odd.masses[members]) / odd.masses.sum()
        start = replace(_enlarged(start, rare, groups, shares, sample, request), fences=(scaling.low, scaling.high))
    else:
        scaling = sample.scaling
    problem = sample.problem(start.model, request.inference, start.hold)
    state = remembering(problem, start.state, scaling.batch(odd.values, odd.masses))
    return replace(start, state=state, seeks_rare=False)


def remembering(problem: Problem, state: State, batch: Batch) -> State:
    """With the statistics of `batch`, which stands for all the rows, as those that the first step is averaged with."""
    statistics = problem.statistics(state.posterior, batch)
    return state._replace(averaged=map_tensors((problem.total_weight / statistics.rows).mul, statistics.layers))


def _without_codes(values: np.ndarray, scaling: Scaling) -> tuple[np.ndarray, Scaling]:
    """A far group is wild to the first sample, but not to this one. A lone wild value that repeats is a code: -999."""
    values = values.copy()
    for column, is_wild, span in zip(values.T, scaling.is_wild(values).T, _spans(scaling).tolist(), strict=True):
        levels, counts = np.unique(column[is_wild], return_counts=True)
        is_apart = np.diff(levels, prepend=-np.inf, append=np.inf) > span
        column[np.isin(column, levels[(counts > 1) & is_apart[:-1] & is_apart[1:]])] = np.nan
    own = Scaling.fit(values, np.ones(len(values)))
    return values, scaling._replace(low=scaling.low.minimum(own.low), high=scaling.high.maximum(own.high))


def _spans(scaling: Scaling) -> Tensor:
    """Of the ordinary values of each column."""
    return (scaling.high - scaling.low) / (2 * FENCE_SPANS + 1)


def _admitting(scaling: Scaling, values: np.ndarray) -> Scaling:
    """Each fence that some of these rows lie beyond is moved as far past them as it stood from the others."""
    lowest, highest = (torch.from_numpy(extreme.reduce(values)) for extreme in (np.fmin, np.fmax))
    reach = FENCE_SPANS * _spans(scaling)
    low = torch.where(lowest < scaling.low, lowest - reach, scaling.low)
    return scaling._replace(low=low, high=torch.where(highest > scaling.high, highest + reach, scaling.high))


def _enlarged(
    start: Progress, rare: Sample, groups: RareGroups, shares: np.ndarray, sample: Sample, request: Request
) -> Progress:
    hold, hierarchy, (old,) = start.hold, start.hierarchy, start.state.posterior
    assert hold and hierarchy
    added, architecture = torch.arange(len(shares)), architecture_of(start.state.posterior)
    form, labels = Architecture((len(shares),), architecture.factors), groups.labels[groups.labels != NO_GROUP]
    trial = Trial(Subsample(rare, request.seed), form, start.model, "rare", labels, holding=Holding(added, hold.blur))
    (new,) = trial.run(PASSES).state.posterior

    concentration = old.weights.concentration
    weights = Dirichlet(torch.cat([concentration, torch.from_numpy(shares) * concentration.sum()]))
    layer = _joined(old, new)._replace(weights=weights)
    if start.model.shared_noise:
        layer = layer._replace(precision=old.precision, precision_rate=old.precision_rate)
    guide = _joined(hold.guide[0], trial.density().layers[0]._replace(log_weight=torch.from_numpy(shares).log()))
    clusters, components = hierarchy.fitted, architecture.components[0]
    of_guide, of_paths = (
        torch.cat([each, clusters + added[:, None]]) for each in (hold.guide_groups, hold.path_groups)
    )
    hold = hold._replace(guide=(guide,), guide_groups=of_guide, path_groups=of_paths)

    # Component `k` has to belong to cluster `k`.
    order = np.r_[:clusters, components + added.numpy(), clusters:components]
    problem = sample.problem(start.model, request.inference, hold)
    problem, state = renumbered(problem, State((layer,)), torch.from_numpy(order))
    return replace(start, state=state, hold=problem.hold, hierarchy=hierarchy.grafted(groups.homes).renumbered(order))


def _joined(old: Tree, new: Tree) -> Tree:
    """Along the components. A noise's shape is by input only where there were gaps, and a constant has no axes."""

    def join(*pair: Tensor) -> Tensor:
        axes = torch.broadcast_shapes(*(each.shape[1:] for each in pair))
        return torch.cat([each.expand(-1, *axes) for each in pair]) if pair[0].ndim else pair[0]

    return map_tensors(join, old, new)
