"""Other libraries' private interfaces: each is used in one module, has a bound on its version, and is still there."""

import ast
import inspect
import re
import sys
import tomllib
from pathlib import Path

import pytest
import torch
import wandb
from numba import njit
from packaging.requirements import Requirement
from pytorch_lightning import Trainer
from pytorch_lightning.plugins.environments import SLURMEnvironment

from dmfa_lightning.cli.configuration import CONFIG_MODULE
from dmfa_lightning.cli.hydra_internals import NumberedConfigs, launch_numbered
from dmfa_lightning.core.compiled import lanes, threads
from dmfa_lightning.training import lightning_internals, wandb_internals

CHECKOUT = Path(__file__).parents[2]
SOURCES = [path for folder in ("dmfa_lightning", "datamodules") for path in (CHECKOUT / folder).rglob("*.py")]
HOMES = {
    "hydra-core": "dmfa_lightning/cli/hydra_internals.py",
    "pytorch-lightning": "dmfa_lightning/training/lightning_internals.py",
    "wandb": "dmfa_lightning/training/wandb_internals.py",
    "numba": "dmfa_lightning/core/compiled/lanes.py",
    "llvmlite": "dmfa_lightning/core/compiled/lanes.py",
    "torch": "dmfa_lightning/core/compiled/threads.py",
}
DOCUMENTED = {"_asdict", "_replace", "_make", "_fields", "_exit"}  # of named tuples and of `os`


def private_names(path):
    """Those that the file uses and does not define."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own |= {node.attr for node in attributes if ast.unparse(node.value) in ("self", "cls")}
    names = {node.attr for node in attributes if re.match(r"x?_[a-zA-Z]", node.attr)} - own - DOCUMENTED
    imports = (ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom))
    return names | {line for line in imports if re.search(r"[. ]_[a-zA-Z]|numba\.core|llvmlite|\bmock\b", line)}


def test_only_these_modules_use_a_private_name():
    found = {path.relative_to(CHECKOUT).as_posix(): names for path in SOURCES if (names := private_names(path))}
    assert found.keys() == set(HOMES.values()), found
    assert "mock" not in str(found)


@pytest.mark.parametrize("library", HOMES)
def test_no_later_release_than_the_tested_one_is_allowed(library):
    required = map(Requirement, tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["dependencies"])
    (allowed,) = (each.specifier for each in required if each.name == library)
    major, minor, patch = re.search(
        rf"^{library}==(\d+)\.(\d+)\.(\d+)", (CHECKOUT / "constraints.txt").read_text(), re.MULTILINE
    ).groups()
    assert f"{major}.{minor}.{patch}" in allowed and f"{major}.{int(minor) + 1}" not in allowed


def test_hydra_numbers_the_jobs_through_our_loader(tmp_path, monkeypatch):
    loaded, ran, original = [], [], NumberedConfigs.load_sweep_config
    monkeypatch.setattr(NumberedConfigs, "load_sweep_config", lambda *a, **k: loaded.append(1) or original(*a, **k))
    overrides = ["hydra/launcher=basic", f"hydra.sweep.dir='{tmp_path}'"]
    launch_numbered(lambda config: ran.append(config.job), 3, CONFIG_MODULE, overrides)
    assert ran == [0, 1, 2] and len(loaded) >= 3


def test_lightning_still_calls_what_we_replace():
    trainer = Trainer(accelerator="cpu", logger=False, enable_checkpointing=False)
    loop = trainer.fit_loop.epoch_loop
    assert "self._signal_connector.register_signal_handlers()" in inspect.getsource(Trainer)
    assert "self._broadcast_sigterm_tensor()" in inspect.getsource(type(loop))
    assert "self._validate_srun_variables()" in inspect.getsource(SLURMEnvironment)
    lightning_internals.leave_signals_alone(trainer)
    assert "register_signal_handlers" in vars(trainer._signal_connector) and "_broadcast_sigterm_tensor" in vars(loop)


def test_wandb_still_has_what_we_switch_off():
    assert "self._detect_and_apply_job_inputs()" in inspect.getsource(wandb.Run)
    original = wandb.Run._detect_and_apply_job_inputs
    with wandb_internals.without_launch():
        assert wandb.Run._detect_and_apply_job_inputs is not original
    assert wandb.Run._detect_and_apply_job_inputs is original
    settings = wandb.Settings()
    wandb_internals.skip_machine_survey(settings)  # it refuses a setting that it does not have
    assert settings.x_disable_stats


def test_numba_still_takes_our_number_type():
    as_lanes, lane_sum, numbers = lanes.as_lanes, lanes.lane_sum, torch.ones(1, lanes.WIDTH).double().numpy()
    assert njit(lambda numbers: lane_sum(2 * as_lanes(numbers)[0]))(numbers) == 2 * lanes.WIDTH


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the loops start threads of their own")
def test_torchs_threads_can_still_be_found():
    assert threads._torchs_openmp() is not None
