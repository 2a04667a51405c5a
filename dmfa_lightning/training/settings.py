"""The configuration as checked, typed values."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dmfa_lightning.datamodules.cache import Cache
from dmfa_lightning.datamodules.records import Source
from dmfa_lightning.errors import DMFAError
from dmfa_lightning.selection.request import Request


def require_count(key: str, value: object, least: int = 1) -> None:
    if not (isinstance(value, int) and not isinstance(value, bool) and least <= value < 2**32):
        raise DMFAError(f"{key}={value} must be a whole number from {least}, below 2^32.")


def require_one_of(key: str, value: object, *choices: object) -> None:
    if value not in choices:
        raise DMFAError(f"{key}={value} must be one of: {', '.join(str(choice).lower() for choice in choices)}.")


@dataclass(frozen=True)
class TrainerSettings:
    accelerator: str
    devices: int
    num_nodes: int
    max_steps: int
    checkpoint_seconds: float

    def __post_init__(self) -> None:
        require_one_of("trainer.accelerator", self.accelerator, "auto", "cpu", "cuda", "gpu")
        for key in ("devices", "num_nodes", "max_steps"):
            require_count(f"trainer.{key}", getattr(self, key))
        if not (isinstance(self.checkpoint_seconds, int | float) and self.checkpoint_seconds >= 0):
            raise DMFAError(f"trainer.checkpoint_seconds={self.checkpoint_seconds} must be a number from 0.")


@dataclass(frozen=True)
class LoggerSettings:
    name: str
    project: str = ""
    entity: str | None = None
    mode: str = "auto"
    upload_report: bool = False

    def __post_init__(self) -> None:
        require_one_of("logger", self.name, "wandb", "csv", "none")
        require_one_of("logger.mode", self.mode, "auto", "offline")
        require_one_of("logger.upload_report", self.upload_report, True, False)


@dataclass(frozen=True)
class SweepSettings:
    steps: int
    refit: bool
    halving: bool

    def __post_init__(self) -> None:
        require_count("sweep.steps", self.steps)
        require_one_of("sweep.refit", self.refit, True, False)
        require_one_of("sweep.halving", self.halving, True, False)


@dataclass(frozen=True)
class Settings:
    source: Source
    data_name: str
    request: Request
    standardize: bool
    trainer: TrainerSettings
    logger: LoggerSettings
    sweep: SweepSettings
    config: dict[str, Any]  # as composed, for the record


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
