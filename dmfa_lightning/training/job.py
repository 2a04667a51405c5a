"""What a command asks for, as checked values, and one job of it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dmfa_lightning.datamodules.cache import Cache
from dmfa_lightning.datamodules.records import Source
from dmfa_lightning.selection.request import Request
from dmfa_lightning.training.keys import LoggerSettings, SweepSettings, TrainerSettings


@dataclass(frozen=True)
class Settings:
    source: Source
    data_name: str
    request: Request
    trainer: TrainerSettings
    logger: LoggerSettings
    sweep: SweepSettings
    config: dict[str, Any]  # as composed, for the record
    keys: tuple[
        str, ...
    ] = ()  # as typed, those that choose the data and the model, for the commands that a report offers


@dataclass(frozen=True)
class Job:
    """One Lightning run: a single fit, a sweep's short run, or its refit."""

    settings: Settings
    cache: Cache
    folder: Path
    group: str  # shared by all the jobs of one command, and kept when it is repeated
    name: str
    short_steps: int | None = None  # a short run takes exactly this many, and is scored but assigns no rows
    is_heat: bool = False  # only the first part of a short run, after which it may be dropped
    continues: Path | None = None  # the folder of the short run whose posterior a refit starts from
    ranking: list[dict[str, Any]] | None = None  # of the sweep before a refit

    @property
    def is_short(self) -> bool:
        return self.short_steps is not None

    @property
    def outcome(self) -> Path:
        """The file that is written last."""
        return self.folder / ("heat.json" if self.is_heat else "score.json" if self.is_short else "result.json")
