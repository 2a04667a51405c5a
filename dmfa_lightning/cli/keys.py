"""From a composed configuration to checked settings, before any long work."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from dmfa_lightning.cli.configuration import Config, group_of, known_only, source_of
from dmfa_lightning.cli.multirun import gpus_requested, runs_here
from dmfa_lightning.core.settings import Inference, Model
from dmfa_lightning.selection.request import Request
from dmfa_lightning.support.declaration import keys_of
from dmfa_lightning.support.errors import DMFAError
from dmfa_lightning.training.gpus import counted_gpus
from dmfa_lightning.training.job import Settings
from dmfa_lightning.training.keys import KEYS, LoggerSettings, SweepSettings, TopLevel, TrainerSettings


def settings_of(config: Config, hydra: Config) -> Settings:
    data_name = hydra["runtime"]["choices"]["data"]
    groups = {key.group for key in KEYS} | {"data"}
    top = asdict(_checked(TopLevel, {name: value for name, value in config.items() if name not in groups}))
    del top["out"]
    source, inference = source_of(config), _checked(Inference, group_of(config, "inference"))
    if inference.is_paper and inference.step_rule != Inference.step_rule:
        raise DMFAError(f"inference=paper has its own step rule. Leave out inference.step_rule={inference.step_rule}.")
    of_trips = ".trips." in config["data"]["_target_"]
    return Settings(
        source,
        Path(str(config["data"]["path"])).name if data_name in ("table", "trips") else data_name,
        Request.of(**top, model=_named(group_of(config, "model")), inference=inference, of_trips=of_trips),
        _checked(TrainerSettings, _with_devices(group_of(config, "trainer"), hydra)),
        _checked(LoggerSettings, group_of(config, "logger")),
        _checked(SweepSettings, group_of(config, "sweep")),
        config,
    )


def _checked(kind: Any, values: Config) -> Any:
    for key in keys_of(kind):
        if key.field not in values:
            raise DMFAError(f"The key {key.name} cannot be removed: {key.name} is required.")
    return kind(**known_only(values, [key.field for key in keys_of(kind)], kind.group))


def _named(model: Config) -> Config:
    """The keys of the model that are not left to the search."""
    known_only(model, ["name", *(key.field for key in keys_of(Model))], "model")
    return {field: value for field, value in model.items() if field != "name" and value != "auto"}


def _with_devices(trainer: Config, hydra: Config) -> Config:
    """Settle `auto` for the devices' number. The accelerator is settled where the job runs."""
    if trainer.get("devices") not in ("auto", -1):
        return trainer
    asked = trainer.get("accelerator", "auto")
    gpus = counted_gpus(asked) if asked == "cpu" or runs_here(hydra) else gpus_requested(hydra)
    return trainer | {"devices": max(1, gpus)}
