"""What the user asked for, and left open."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.settings import MODELS, Inference, Model
from dmfa_lightning.selection import candidates
from dmfa_lightning.support.errors import DMFAError

OPEN_CLUSTERS = ("auto", "overfitted")
GOALS = ("auto", "clusters", "density")


@dataclass(frozen=True)
class Request:
    architecture: Architecture | None  # None searches
    clusters: int | str  # a number, or one of OPEN_CLUSTERS
    goal: str  # "clusters" or "density"
    model: Model
    alternative: Model | None  # what a search may take instead, where the user left the model open
    inference: Inference
    standardize: bool | None  # None does so inside the model, and lets the data decide for the grouping
    seed: int
    of_trips: bool = False

    @classmethod
    def of(
        cls,
        *,
        arch: object = "auto",
        clusters: object = "auto",
        goal: object = "auto",
        model: dict[str, Any] | None = None,
        inference: Inference | None = None,
        standardize: object = "auto",
        seed: int = 0,
        of_trips: bool = False,
        known_clusters: int = 0,
    ) -> Self:
        """`model` holds the fields of `Model` that the user named. A search may choose the tails and the noise."""
        inference, named = inference or Inference(), model or {}
        if isinstance(clusters, Integral) and not isinstance(clusters, bool) and int(clusters) > 0:
            clusters = int(clusters)
        elif not (isinstance(clusters, str) and clusters in OPEN_CLUSTERS):
            raise DMFAError(f"clusters={clusters} must be a whole number from 1, or auto, or overfitted.")
        if standardize not in ("auto", True, False):
            raise DMFAError(f"standardize={standardize} must be one of: auto, true, false.")
        architecture = None if arch in ("auto", "grid") else Architecture.parse(arch)
        if known_clusters:
            _check_room_for_known(known_clusters, goal, architecture, clusters)
            goal = "clusters" if goal == "auto" else goal
        goal = _goal(goal, arch, architecture, clusters, inference, of_trips)

        gaussian, robust = (replace(MODELS[name], **named) for name in ("gaussian", "robust"))
        is_search = arch == "auto" and not inference.is_paper and robust != gaussian
        first, alternative = (robust, gaussian) if is_search else (gaussian, None)
        scaling = None if standardize == "auto" else bool(standardize)
        return cls(architecture, clusters, goal, first, alternative, inference, scaling, seed, of_trips)

    @property
    def number(self) -> int | None:
        """Of clusters, unless it has to be found."""
        if isinstance(self.clusters, int):
            return self.clusters
        return self.architecture.components[0] if self.architecture and self.clusters == "auto" else None

    def overfitted(self, architecture: Architecture) -> Self:
        """The paper's short run, in which spare components empty. So may clusters, if their number is open."""
        model = candidates.overfitted_model(self.model, first_layer=isinstance(self.clusters, str))
        return replace(self, architecture=architecture, model=model)

    def pruned(self, weights: Sequence[Sequence[float]]) -> Self:
        """The paper's refit: afresh, without the components to which that run left next to no weight."""
        assert self.architecture
        kept = candidates.pruned(self.architecture, weights, first_layer=isinstance(self.clusters, str))
        return replace(self, architecture=kept)

    def check(self, features: int, rows: int | None = None) -> None:
        """Raise unless this can be fitted to data of this size. The rows may not have been counted yet."""
        if self.architecture:
            self.architecture.check(features, max(self.architecture.components) if rows is None else rows)
        elif rows is not None and isinstance(self.clusters, int) and self.clusters > rows:
            raise DMFAError(f"clusters={self.clusters} is more than the data's {rows} usable row(s). Ask for fewer.")


def _check_room_for_known(known: int, goal: object, architecture: Architecture | None, clusters: int | str) -> None:
    if goal == "density" or clusters == "overfitted":
        asked = "goal=density" if goal == "density" else "clusters=overfitted"
        raise DMFAError(
            f"Known labels hold rows to clusters, and {asked} leaves every row free. Leave one of them out."
        )
    if isinstance(clusters, int) and clusters < known:
        raise DMFAError(f"There are {known} known labels, but clusters={clusters}. Ask for {known} or more.")
    if architecture and architecture.components[0] < known:
        raise DMFAError(f"There are {known} known labels, so arch={architecture} needs {known} components or more.")


def _goal(
    goal: object,
    arch: object,
    architecture: Architecture | None,
    clusters: int | str,
    inference: Inference,
    trips: bool,
) -> str:
    if goal not in GOALS:
        raise DMFAError(f"goal={goal} is unknown. Use clusters or density.")
    components = architecture.components[0] if architecture else None
    groups_components = components is not None and isinstance(clusters, int) and clusters < components
    if components and clusters not in ("auto", components) and not groups_components:
        raise DMFAError(
            f"arch={arch} has {components} components, but clusters={clusters} asks otherwise. Give one of the two, "
            f"or a number of clusters up to {components}."
        )
    if goal == "density" and groups_components:
        raise DMFAError(
            f"With goal=density each of the {components} components of arch={arch} is a cluster. "
            f"Leave out clusters={clusters}, or use goal=clusters."
        )
    papers_own = "arch=grid" if arch == "grid" else "clusters=overfitted" if clusters == "overfitted" else None
    if goal == "clusters" and papers_own:
        raise DMFAError(f"{papers_own} is the paper's search for a density. Leave it out, or use goal=density.")
    if goal != "auto":
        return str(goal)
    is_density = papers_own or inference.is_paper or (architecture and not trips)
    return "density" if is_density and not groups_components else "clusters"
