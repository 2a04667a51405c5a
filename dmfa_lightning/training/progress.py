"""How far a run has come: the content of `checkpoint.pt`. Every rank holds the same, so any number can resume it."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from dmfa_lightning.archive import read_archive, write_archive
from dmfa_lightning.core.convergence import Convergence
from dmfa_lightning.core.inference import State
from dmfa_lightning.core.settings import Model
from dmfa_lightning.core.storage import from_plain, to_plain

CHECKPOINT = "checkpoint.pt"
FORMAT_VERSION = 1


@dataclass
class Progress:
    model: Model
    state: State
    ranking: list[dict[str, Any]] | None = None  # of the search or sweep that chose the model
    convergence: Convergence = field(default_factory=Convergence)
    batch_elbos: list[float] = field(default_factory=list)  # of a short run's last steps, for the paper's score

    def as_plain(self) -> dict[str, Any]:
        return vars(self) | {
            "model": asdict(self.model),
            "state": to_plain(self.state),
            "convergence": asdict(self.convergence),
        }

    @classmethod
    def of_plain(cls, plain: dict[str, Any]) -> Self:
        state, convergence = from_plain(State, plain["state"]), Convergence(**plain["convergence"])
        return cls(Model(**plain["model"]), state, plain["ranking"], convergence, plain["batch_elbos"])

    def save(self, folder: Path) -> None:
        write_archive(folder / CHECKPOINT, "checkpoint", FORMAT_VERSION, self.as_plain())

    @classmethod
    def load(cls, folder: Path) -> Self:
        return cls.of_plain(read_archive(folder / CHECKPOINT, "checkpoint", FORMAT_VERSION))
