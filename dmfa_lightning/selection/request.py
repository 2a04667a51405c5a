"""What the user asked for, and left open."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Self

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.settings import MODELS, Inference, Model
from dmfa_lightning.errors import DMFAError

OPEN_CLUSTERS = ("auto", "overfitted")


@dataclass(frozen=True)
class Request:
    architecture: Architecture | None  # None searches
    clusters: int | str  # a number, or one of OPEN_CLUSTERS
    model: Model
    inference: Inference
    seed: int
    rival: Model | None = None  # which a search takes instead, if it fits far better

    @classmethod
    def of(
        cls, arch: object, clusters: object, model: Model, choose_model: bool, inference: Inference, seed: int
    ) -> Self:
        """`choose_model` says that the user named none: a search then prefers the robust form of `model`."""
        if isinstance(clusters, Integral) and not isinstance(clusters, bool) and int(clusters) > 0:
            clusters = int(clusters)
        elif not (isinstance(clusters, str) and clusters in OPEN_CLUSTERS):
            raise DMFAError(f"clusters={clusters} must be a whole number from 1, or auto, or overfitted.")
        architecture = None if arch == "auto" else Architecture.parse(arch)
        if architecture and clusters not in ("auto", architecture.components[0]):
            raise DMFAError(
                f"arch={arch} has {architecture.components[0]} clusters, but clusters={clusters} asks otherwise. "
                "Give one of the two."
            )
        if not choose_model or architecture or inference.is_paper:
            return cls(architecture, clusters, model, inference, seed)
        robust = replace(model, tail_degrees=model.tail_degrees or MODELS["robust"].tail_degrees, shared_noise=True)
        return cls(architecture, clusters, robust, inference, seed, rival=model)

    def check(self, features: int, rows: int | None = None) -> None:
        """Raise unless this can be fitted to data of this size. The rows may not have been counted yet."""
        if self.architecture:
            self.architecture.check(features, max(self.architecture.components) if rows is None else rows)
        elif rows is not None and isinstance(self.clusters, int) and self.clusters > rows:
            raise DMFAError(f"clusters={self.clusters} is more than the data's {rows} usable row(s). Ask for fewer.")
