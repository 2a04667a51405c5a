"""`dmfa train`: check everything, claim the folder, prepare the data, and run one job or a sweep."""

import json
from contextlib import ExitStack
from pathlib import Path

from omegaconf import OmegaConf

from dmfa_lightning.commands import terminal
from dmfa_lightning.commands.configuration import Command, Config
from dmfa_lightning.commands.out_folder import claim, default_folder, identity
from dmfa_lightning.commands.settings import settings_of
from dmfa_lightning.commands.sweep import Sweep
from dmfa_lightning.datamodules.prepare import prepare
from dmfa_lightning.errors import DMFAError
from dmfa_lightning.training.launch import check_ranks, launched_rank, launcher
from dmfa_lightning.training.settings import Job, Settings


def train(words: list[str], multirun: bool, config_dir: Path | None, show_config: bool) -> None:
    command = Command.parse(words, config_dir)
    config, hydra = command.compose(command.swept[0])
    if show_config:
        print(OmegaConf.to_yaml(config), end="")
        return
    if listed := hydra["sweeper"].get("params"):  # an experiment file's own sweep
        command = Command.parse([f"{key}={values}" for key, values in listed.items()] + words, config_dir)
    is_sweep = multirun or config["arch"] == "grid" or "MULTIRUN" in str(hydra["mode"])
    if len(command.swept) > 1 and not is_sweep:
        key = command.swept[0][0].partition("=")[0]
        raise DMFAError(f"{key} has several values. Add -m to sweep over them, or write a list as {key}=[a,b].")
    jobs = [settings_of(job, hydra["runtime"]["choices"]["data"]) for job in command.compose_all()]
    _check_together(jobs, is_sweep)

    identities = [identity(settings) for settings in jobs]
    out = default_folder(identities) if config["out"] is None else Path(str(config["out"])).expanduser()
    with ExitStack() as stack:
        leads = launched_rank() == 0
        group = stack.enter_context(claim(out, identities, is_sweep)) if leads else ""
        if is_sweep:
            Sweep(command, hydra, jobs, out, group).run()
        else:
            _single_run(jobs[0], out, group, leads)
        if leads:
            terminal.show_how_to_sync(out)


def _check_together(jobs: list[Settings], is_sweep: bool) -> None:
    def shared(config: Config) -> list[object]:
        return [config[key] for key in ("data", "standardize", "trainer", "sweep", "out")]

    if any(shared(settings.config) != shared(jobs[0].config) for settings in jobs):
        raise DMFAError(
            "A sweep ranks its candidates on the same rows with the same budget, so it cannot vary data, standardize, "
            "trainer, sweep or out. Run one command for each."
        )
    if is_sweep and launcher():
        raise DMFAError(f"A sweep starts its own ranks. Run it without {launcher()}, with trainer.devices=N.")
    if not is_sweep:
        check_ranks(jobs[0].trainer.devices, jobs[0].trainer.num_nodes)


def _single_run(settings: Settings, out: Path, group: str, leads: bool) -> None:
    if not (out / "result.json").exists():
        cache = prepare(settings.source, settings.request.check)
        settings.request.check(len(cache.manifest.features), cache.manifest.rows)
        if leads:
            terminal.show_data(cache.manifest)
        from dmfa_lightning.training.fit import run_job  # Lightning takes seconds to import

        run_job(Job(settings, cache, out, group, name=out.resolve().name))
    elif leads:
        print(f"This run had already finished in {out}.")
    if leads:
        result = json.loads((out / "result.json").read_text())
        if result["ranking"]:
            terminal.show_ranking(result["ranking"])
        terminal.show_result(result, out)
