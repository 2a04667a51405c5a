"""How far a run has come: the content of `checkpoint.pt`. Every rank holds the same, so any number can resume it."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self, SupportsFloat

from torch import Tensor

from dmfa_lightning.core.convergence import Convergence
from dmfa_lightning.core.hold import Hold
from dmfa_lightning.core.inference import State
from dmfa_lightning.core.settings import Model
from dmfa_lightning.core.storage import from_plain, to_plain
from dmfa_lightning.model.archive import read_archive, write_archive
from dmfa_lightning.model.hierarchy import Hierarchy

CHECKPOINT = "checkpoint.pt"
FORMAT_VERSION = 2  # version 1 has no hold, hierarchy or limit, and calls the passes "sweeps"


@dataclass
class Progress:
    model: Model
    state: State
    ranking: list[dict[str, Any]] | None = None  # of the search or sweep that chose the model
    convergence: Convergence = field(default_factory=Convergence)
    batch_elbos: list[SupportsFloat] = field(default_factory=list)  # of a short run's last steps, for the paper's score
    hold: Hold | None = None  # these three as in `Choice`
    hierarchy: Hierarchy | None = None
    limit: str | None = None
    seeks_rare: bool = False  # whether the start has yet to be searched for rare clusters
    fences: tuple[Tensor, Tensor] | None = None  # against wild values, if a rare cluster has moved the sample's

    def as_plain(self) -> dict[str, Any]:
        return vars(self) | {
            "model": asdict(self.model),
            "state": to_plain(self.state),
            "convergence": asdict(self.convergence),
            "batch_elbos": [float(elbo) for elbo in self.batch_elbos],
            "hold": to_plain(self.hold),
            "hierarchy": self.hierarchy and self.hierarchy.as_plain(),
        }

    @classmethod
    def of_plain(cls, plain: dict[str, Any]) -> Self:
        checks = {"passes" if key == "sweeps" else key: value for key, value in plain["convergence"].items()}
        state, convergence = from_plain(State, plain["state"]), Convergence(**checks)
        hierarchy = Hierarchy.of_plain(plain["hierarchy"]) if plain.get("hierarchy") else None
        grouping = from_plain(Hold, plain.get("hold")), hierarchy, plain.get("limit")
        rare = plain.get("seeks_rare", False), plain.get("fences")
        return cls(
            Model(**plain["model"]), state, plain["ranking"], convergence, plain["batch_elbos"], *grouping, *rare
        )

    def save(self, folder: Path) -> None:
        write_archive(folder / CHECKPOINT, "checkpoint", FORMAT_VERSION, self.as_plain())

    @classmethod
    def load(cls, folder: Path) -> Self:
        return cls.of_plain(read_archive(folder / CHECKPOINT, "checkpoint", FORMAT_VERSION))
