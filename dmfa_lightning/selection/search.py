"""The search for an architecture, on a budget. Candidates are compared by their ELBO on the same rows."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.settings import Model
from dmfa_lightning.selection import candidates
from dmfa_lightning.selection.cluster_count import cross_validate, fewest_as_good
from dmfa_lightning.selection.paper_search import SHORT_RUN_STEPS, PaperTrial, search_as_in_the_paper
from dmfa_lightning.selection.paper_start import PaperStarts
from dmfa_lightning.selection.ranking import Ranking
from dmfa_lightning.selection.request import Request
from dmfa_lightning.selection.trials import Subsample, Trial, by_elbo

# Too few factors make clusters stand in for them, while the horseshoe switches spare ones off.
FEWEST_FACTORS = 3
DECISIVE_GAIN = 1.0  # nats per row
TRIAL_COST = 0.5  # in the units of `pass_cost`: what sets the passes of a search's trials
FEWEST_PASSES, MOST_PASSES = 9, 60
LARGEST_PASS_COST = 1.0
WIDEST_PAPER_GRID = 40  # features. The grid grows with their cube, and has 165 architectures there


def passes_within(cost: float, architecture: Architecture, subsample: Subsample) -> int:
    one_pass = candidates.pass_cost(architecture, subsample.sample.rows, subsample.sample.features)
    return int(min(max(cost / one_pass, FEWEST_PASSES), MOST_PASSES))


class Search:
    """Finds the number of clusters, then the factors, then the start, the model and the depth, each given the last."""

    def __init__(self, subsample: Subsample, request: Request, on_trial: Callable[[], object]) -> None:
        self.subsample, self.request, self.on_trial = subsample, request, on_trial
        self.rows, self.features = subsample.sample.rows, subsample.sample.features
        self.model = request.model
        self.contenders: list[Trial] = []
        self.also_tried: Ranking = []  # what was tried on the way, and cannot win

    def run(self) -> tuple[Trial, Ranking]:
        if self.request.inference.is_paper:
            return self._as_in_the_paper()
        self._given_clusters(self._clusters())
        best_of_each = {(trial.architecture, trial.model): trial for trial in by_elbo(self.contenders)[::-1]}
        ranked = by_elbo(best_of_each.values())
        return ranked[0], [trial.summary("ok") for trial in ranked] + self.also_tried

    def _clusters(self) -> int:
        if isinstance(self.request.clusters, int):
            return self.request.clusters
        most = candidates.overfitted_clusters(self.rows)
        if most == 1:
            return 1
        provisional = self._shallow(min(most, 8))
        passes = passes_within(TRIAL_COST / 4, provisional[0], self.subsample)
        first = self.subsample.race(provisional[0], self.model, passes, methods=["k-means"])[0]
        factors = by_elbo(self._climb(first, provisional[1:], passes))[0].architecture.factors[0]
        if self.request.clusters == "overfitted":
            model = candidates.overfitted_model(self.model, first_layer=True)
            trial = self.subsample.race(Architecture((most,), (factors,)), model, 0, methods=["k-means"])[0]
            return self._pruned(trial.run(SHORT_RUN_STEPS), first_layer=True).components[0]

        evidence = []
        # Where few factors do, even those may be too many, and absorb the distance between two close clusters.
        choices = [1, factors] if 1 < factors <= FEWEST_FACTORS else [factors]
        for each in cross_validate(self.subsample, choices, self.model, min(passes, 15)):
            self.on_trial()
            evidence.append(each)
            row = {"arch": str(each.architecture), "elbo": None, "status": "cross-validated"}
            self.also_tried.append(row | {"model": self.model.name, "evidence": each.mean})
        return fewest_as_good(evidence)

    def _given_clusters(self, clusters: int) -> None:
        lowest, *higher = self._shallow(clusters)
        passes = passes_within(TRIAL_COST, lowest, self.subsample)
        first = self.subsample.race(lowest, self.model, passes)[0]
        best = by_elbo(self._enter(self._climb(first, higher, passes)))[0]
        if best is not first:  # with more factors, another start may lead further
            self._enter(self.subsample.race(best.architecture, self.model, passes))
        if self.request.alternative:
            self._challenge(by_elbo(self.contenders)[0], self.request.alternative, passes)

        # Starts compete in one layer only: sub-clusters would make up for a poor partition, and hide it.
        best = by_elbo(self.contenders)[0]
        deeper = self._deepen(best, passes)
        if deeper and deeper.elbo > best.elbo:
            self._deepen(deeper, passes)

    def _challenge(self, best: Trial, alternative: Model, passes: int) -> None:
        """The robust model finds better groups when the ELBOs are close, but misses those that differ in spread."""
        challenger = self.subsample.race(best.architecture, alternative, passes)[0]
        if challenger.elbo > best.elbo + DECISIVE_GAIN or challenger.elbo < best.elbo:
            self._enter([challenger])
        else:
            self.also_tried.append(challenger.summary("too close"))
        if alternative.shared_noise != best.model.shared_noise:  # the same clusters, each with a spread of its own
            own_noise = replace(best.model, shared_noise=alternative.shared_noise)
            self._enter([best.as_start_of(best.architecture, own_noise).run(passes)])

    def _shallow(self, clusters: int) -> list[Architecture]:
        """One layer with more and more factors, as far as the budget reaches."""
        sizes = candidates.ladder(FEWEST_FACTORS, candidates.most_first_factors(self.features))
        first, *rest = (Architecture((clusters,), (size,)) for size in sizes)
        return [first, *filter(self._is_affordable, rest)]

    def _is_affordable(self, architecture: Architecture) -> bool:
        return candidates.pass_cost(architecture, self.rows, self.features) <= LARGEST_PASS_COST

    def _climb(self, trial: Trial, higher: list[Architecture], passes: int) -> list[Trial]:
        """Each rung starts from the clusters of the last, until the ELBO falls."""
        trials = [trial]
        for architecture in higher:
            self.on_trial()
            trials.append(trials[-1].as_start_of(architecture).run(passes))
            if trials[-1].elbo < trials[-2].elbo:
                break
        return trials

    def _deepen(self, trial: Trial, passes: int) -> Trial | None:
        """Add an overfitted layer, and refit without the components that it empties."""
        components, factors = trial.architecture.components, trial.architecture.factors
        most = candidates.most_factors(factors[-1])
        deep = Architecture((*components, min(candidates.DEEP_COMPONENTS, self.rows)), (*factors, (most + 1) // 2))
        if not (most and self._is_affordable(deep)):
            return None
        deeper = trial.as_start_of(deep, candidates.overfitted_model(trial.model, first_layer=False)).run(passes)
        if (kept := self._pruned(deeper, first_layer=False)) != deep:
            deeper = trial.as_start_of(kept, deeper.model).run(passes)
        return self._enter([deeper])[0]

    def _as_in_the_paper(self) -> tuple[Trial, Ranking]:
        """Its whole grid, or on wider data than it had, two layers with more and more factors until the ELBO falls."""
        clusters = self.request.number or candidates.overfitted_clusters(self.rows)
        is_wide = self.features > WIDEST_PAPER_GRID
        if is_wide:
            firsts = (shallow.factors[0] for shallow in self._shallow(clusters))
            tried = [candidates.with_deep_layers(clusters, (first, max(1, first // 4)), self.rows) for first in firsts]
        else:
            tried = candidates.paper_grid(self.features, self.rows, clusters)
        return search_as_in_the_paper(self.subsample, self.request, tried, self.on_trial, until_worse=is_wide)

    def _pruned(self, trial: Trial, *, first_layer: bool) -> Architecture:
        kept = candidates.pruned(trial.architecture, trial.weights(), first_layer=first_layer)
        if kept != trial.architecture:
            self.also_tried.append(trial.summary("overfitted"))
        return kept

    def _enter(self, trials: Iterable[Trial]) -> list[Trial]:
        entered = list(trials)
        self.contenders += entered
        self.on_trial()
        return entered


def paper_start(subsample: Subsample, request: Request) -> Trial:
    return PaperTrial(subsample, request, PaperStarts(subsample.sample, subsample.seed))
