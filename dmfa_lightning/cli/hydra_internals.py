"""All that we use of Hydra's private interface. `hydra.main` reads `sys.argv`, and takes no loader of ours."""

from collections.abc import Callable

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.global_hydra import GlobalHydra
from omegaconf import DictConfig, OmegaConf, open_dict


class NumberedConfigs(ConfigLoaderImpl):
    """To Hydra, jobs differ only in their number. It would compose each twice, at a tenth of a second a time."""

    def load_sweep_config(self, master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        """No copy is needed: a launcher loads a job's config just before it runs it, one at a time in a process."""
        OmegaConf.set_readonly(master_config.hydra, False)
        with open_dict(master_config):
            master_config.job = int(sweep_overrides[-1].removeprefix("+job="))
        return master_config


def launch_numbered(task: Callable[[DictConfig], None], jobs: int, config_module: str, overrides: list[str]) -> None:
    """Have the configured launcher call `task` for each `config.job` from 0 to `jobs - 1`."""
    hydra = Hydra("dmfa", NumberedConfigs(create_config_search_path(f"pkg://{config_module}")))
    GlobalHydra.instance().initialize(hydra)
    try:
        hydra.multirun("config", task, [*overrides, "hydra.mode=MULTIRUN", f"+job={','.join(map(str, range(jobs)))}"])
    finally:
        GlobalHydra.instance().clear()
