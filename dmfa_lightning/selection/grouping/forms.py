"""The form of the mixture over some tiles: its factors, noise and tails, chosen by brief fits that hold the rows."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.settings import Model
from dmfa_lightning.selection import candidates
from dmfa_lightning.selection.grouping.columns import MANY_COLUMNS
from dmfa_lightning.selection.grouping.tiling import Tiling
from dmfa_lightning.selection.grouping.views import Views
from dmfa_lightning.selection.search import FEWEST_FACTORS
from dmfa_lightning.selection.trials import Holding, Trial

PASSES = 8
BUDGET = 3.0  # in the units of `pass_cost`, for all the candidates
USUAL_CANDIDATES = 6  # for the progress bar
LOST_ROWS_COST = 10  # nats for each column, if all were lost
MOST_LOST, BLUR_DOUBLINGS = 0.15, 4


class Grip(NamedTuple):
    """How firmly rows are held."""

    blur: np.ndarray  # as in `core.hold`
    by_tile: bool = False  # to their tile, and not only their cluster: blurred tiles would melt into each other


class Form(NamedTuple):
    """What the search may vary."""

    tiling: Tiling
    factors: int
    model: Model


class Candidate(NamedTuple):
    form: Form
    trial: Trial
    merit: float
    kept: float  # the share of the rows that it gives back to their group

    def summary(self) -> dict[str, Any]:
        return self.trial.summary("ok") | {"rows_kept": self.kept}


class FormSearch:
    """Brief held fits, which vary one thing at a time for as long as the budget lasts.

    A mixture of a few columns sees all that the graph saw, and where it disagrees it is usually right. One of many
    columns is swayed by noise that the graph left out. So there it starts from the finest tiles, and pays for each row
    that it does not give back to its cluster. It also pays where the clusters are islands, which leave no doubt.
    """

    def __init__(self, views: Views, grip: Grip, on_trial: Callable[[int], object]) -> None:
        self.views, self.grip, self.on_trial, self.spent = views, grip, on_trial, 0.0
        self.is_wide = self.is_strict = views.sample.features >= MANY_COLUMNS
        self.ranked: list[Candidate] = []

    def run(self, tilings: list[Tiling], model: Model, alternative: Model) -> list[Candidate]:
        """Best first. `model` and `alternative` differ in whichever of the tails and the noise are left open."""
        first, *more = candidates.ladder(FEWEST_FACTORS, candidates.most_first_factors(self.views.sample.features))
        coarsest, *finer = tilings[-1:] if self.is_wide else tilings
        self.is_strict = self.is_wide or self.views.are_islands(coarsest.clusters[coarsest.tiles])
        self._climb([Form(coarsest, first, model)])
        self._climb([self._best._replace(model=replace(model, shared_noise=alternative.shared_noise))])
        self._climb(self._best._replace(factors=factors) for factors in more)
        self._climb(self._best._replace(tiling=tiling) for tiling in finer)
        self._climb([self._best._replace(model=replace(self._best.model, tail_degrees=alternative.tail_degrees))])
        return self.ranked

    @property
    def _best(self) -> Form:
        return self.ranked[0].form

    def _climb(self, forms: Iterable[Form]) -> None:
        """Until one does no better."""
        sample = self.views.sample
        for form in forms:
            architecture = Architecture((len(form.tiling.clusters),), (form.factors,))
            if any((architecture, form.model) == (each.trial.architecture, each.form.model) for each in self.ranked):
                return
            self.spent += (cost := PASSES * candidates.pass_cost(architecture, sample.rows, sample.features))
            if self.ranked and self.spent > BUDGET:
                return
            trial = held_trial(self.views, form.tiling, architecture, form.model, self.grip)
            self.on_trial(min(USUAL_CANDIDATES - 1 - len(self.ranked), int((BUDGET - self.spent) / cost)))
            lost = trial.lost_share()
            merit = trial.elbo / sample.features - LOST_ROWS_COST * lost * self.is_strict
            self.ranked = sorted(
                [*self.ranked, Candidate(form, trial, merit, 1 - lost)], key=lambda each: -round(each.merit, 7)
            )
            if self._best is not form:
                return


def trial_that_gives_back(views: Views, tiling: Tiling, architecture: Architecture, model: Model, grip: Grip) -> Trial:
    """Of a form that the user chose. If there is a blur, it is raised until few rows are lost to other groups."""
    for doublings in range(BLUR_DOUBLINGS + 1):
        trial = held_trial(views, tiling, architecture, model, grip._replace(blur=grip.blur * 2**doublings))
        if not grip.blur.any() or trial.lost_share() <= MOST_LOST:
            break
    return trial


def held_trial(views: Views, tiling: Tiling, architecture: Architecture, model: Model, grip: Grip) -> Trial:
    groups = np.arange(len(tiling.clusters)) if grip.by_tile else tiling.clusters
    holding = Holding(torch.from_numpy(groups), torch.from_numpy(grip.blur))
    return Trial(views.subsample, architecture, model, "clusters", tiling.tiles, holding=holding).run(PASSES)
