"""From a composed configuration to checked settings, before any long work."""

from pathlib import Path

from dmfa_lightning.commands.configuration import Config, build, group_of, source_of
from dmfa_lightning.core.settings import Inference, Model
from dmfa_lightning.errors import DMFAError
from dmfa_lightning.selection.request import Request
from dmfa_lightning.training.launch import usable_gpus
from dmfa_lightning.training.settings import (
    LoggerSettings,
    Settings,
    SweepSettings,
    TrainerSettings,
    require_count,
    require_one_of,
)

KEYS = {"data", "model", "inference", "trainer", "logger", "sweep", "arch", "clusters", "standardize", "seed", "out"}


def settings_of(config: Config, data_name: str) -> Settings:
    for key in config.keys() - KEYS:
        raise DMFAError(f"There is no key {key}. The top-level keys are {', '.join(sorted(KEYS))}.")
    for key in KEYS - config.keys():
        raise DMFAError(f"The key {key} cannot be removed.")
    require_count("seed", config["seed"], least=0)
    require_one_of("standardize", config["standardize"], True, False)
    model = group_of(config, "model")
    choose_model = model.pop("name", None) == "auto" and config["arch"] != "grid"  # the grid is the paper's
    request = Request.of(
        "auto" if config["arch"] == "grid" else config["arch"],
        config["clusters"],
        build(Model, "model", model),
        choose_model,
        build(Inference, "inference", group_of(config, "inference")),
        config["seed"],
    )
    return Settings(
        source_of(config),
        Path(str(config["data"]["path"])).name if data_name in ("table", "trips") else data_name,
        request,
        config["standardize"],
        build(TrainerSettings, "trainer", _with_devices(group_of(config, "trainer"))),
        build(LoggerSettings, "logger", group_of(config, "logger")),
        build(SweepSettings, "sweep", group_of(config, "sweep")),
        config,
    )


def _with_devices(trainer: Config) -> Config:
    """Settle `auto` for the devices' number. The accelerator is settled where the job runs."""
    if trainer.get("devices") not in ("auto", -1):
        return trainer
    return trainer | {"devices": max(1, usable_gpus(trainer["accelerator"]))}
