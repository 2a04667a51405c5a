"""`dmfa train`: check everything, claim the folder, prepare the data, and run one job or a sweep."""

import json
import sys
from dataclasses import replace
from pathlib import Path

from omegaconf import OmegaConf

from dmfa_lightning.cli import terminal
from dmfa_lightning.cli.configuration import Command, Config
from dmfa_lightning.cli.keys import settings_of
from dmfa_lightning.cli.multirun import runs_here
from dmfa_lightning.cli.out_folder import claim, default_folder, former_keys, identity
from dmfa_lightning.cli.sweep import Sweep
from dmfa_lightning.cli.worker import job_runner
from dmfa_lightning.datamodules.prepare import prepare
from dmfa_lightning.support.errors import DMFAError
from dmfa_lightning.training.gpus import accelerator, gpus_for
from dmfa_lightning.training.job import Job, Settings
from dmfa_lightning.training.keys import TrainerSettings
from dmfa_lightning.training.launch import check_ranks, launched_rank, launcher
from dmfa_lightning.training.signals import Interrupted


def train(words: list[str], multirun: bool, config_dir: Path | None, show_config: bool) -> None:
    command = Command.parse(words, config_dir)
    config, hydra = command.compose(command.swept[0])
    if show_config:
        print(OmegaConf.to_yaml(config), end="")
        return
    listed = hydra["sweeper"].get("params") or {}  # an experiment file's own sweep
    if implied := [*(f"{key}={listed[key]}" for key in listed), *former_keys(config)]:
        given = {word.partition("=")[0] for word in words}
        command = Command.parse([word for word in implied if word.partition("=")[0] not in given] + words, config_dir)
        config, hydra = command.compose(command.swept[0])
    is_sweep = multirun or config.get("arch") == "grid" or "MULTIRUN" in str(hydra["mode"])
    if len(command.swept) > 1 and not is_sweep:
        key = command.swept[0][0].partition("=")[0]
        raise DMFAError(f"{key} has several values. Add -m to sweep over them, or write a list as {key}=[a,b].")
    configs = [config, *(command.compose(varying)[0] for varying in command.swept[1:])]
    jobs = [settings_of(job, hydra) for job in configs]
    jobs = [replace(job, keys=_deciding(words + varying)) for job, varying in zip(jobs, command.swept, strict=True)]
    _check_together(jobs)
    _check_launch(jobs[0].trainer, is_sweep, runs_here(hydra))

    identities = [identity(settings) for settings in jobs]
    out = default_folder(identities) if config["out"] is None else Path(str(config["out"])).expanduser()
    if launched_rank():
        _single_run(jobs[0], out, group="", leads=False)
        return
    with claim(out, identities, is_sweep) as group:
        try:
            if is_sweep:
                Sweep(command, hydra, jobs, out, group).run()
            else:
                _single_run(jobs[0], out, group, leads=True)
        except Interrupted:
            print(f"Interrupted. To continue, repeat the command with out={terminal.for_shell(out)}", file=sys.stderr)
            raise
    terminal.show_how_to_sync(out)


def _deciding(words: list[str]) -> tuple[str, ...]:
    """The last value of each key that chooses the data or the model. A URL may hold a password, so it is left out."""
    groups = ("data", "experiment", "arch", "goal", "clusters", "standardize", "model", "inference")
    last = {word.partition("=")[0].lstrip("+~"): word for word in words}
    return tuple(word for key, word in last.items() if key.partition(".")[0] in groups and key != "data.url")


def _check_together(jobs: list[Settings]) -> None:
    def shared(config: Config) -> list[object]:
        return [config[key] for key in ("data", "standardize", "trainer", "sweep", "out")]

    if any(shared(settings.config) != shared(jobs[0].config) for settings in jobs):
        raise DMFAError(
            "A sweep ranks its candidates on the same rows with the same budget, so it cannot vary data, standardize, "
            "trainer, sweep or out. Run one command for each."
        )


def _check_launch(trainer: TrainerSettings, is_sweep: bool, is_local: bool) -> None:
    if not (is_sweep or is_local):
        raise DMFAError("hydra/launcher submits only a sweep. Add -m, or use a script in launch/ for one run.")
    if is_sweep and launcher():
        raise DMFAError(f"A sweep starts its own ranks. Run it without {launcher()}, with trainer.devices=N.")
    if is_sweep and is_local and trainer.num_nodes > 1:
        raise DMFAError(f"A sweep with trainer.num_nodes={trainer.num_nodes} needs hydra/launcher=slurm.")
    if is_local:
        check_ranks(trainer.devices, trainer.num_nodes)
        gpus_for(trainer.accelerator, trainer.devices)
        if not is_sweep:  # before the data is prepared
            accelerator(trainer.accelerator, trainer.devices, trainer.num_nodes)


def _single_run(settings: Settings, out: Path, group: str, leads: bool) -> None:
    if not (out / "result.json").exists():
        cache = prepare(settings.source, settings.request.check)
        settings.request.check(len(cache.manifest.features), cache.manifest.rows)
        if leads:
            terminal.show_data(cache.manifest)
        job_runner()(Job(settings, cache, out, group, name=out.resolve().name))
    elif leads:
        print(f"This run had already finished in {out}.")
    if leads:
        result = json.loads((out / "result.json").read_text())
        if result["ranking"]:
            terminal.show_ranking(result["ranking"])
        terminal.show_result(result, out)
