"""All that we use of W&B's private interface, which includes the settings that begin with `x_`."""

from collections.abc import Iterator
from contextlib import contextmanager

import wandb
from wandb.sdk import wandb_setup
from wandb.sdk.lib import wbauth


def users_mode() -> str:
    """As `WANDB_MODE` or `wandb offline` set it. The public `wandb.setup` would start W&B's service to tell."""
    return wandb_setup.singleton().settings.mode


def has_credentials() -> bool:
    """For the host that W&B will use. The public `wandb.login` would ask that host, and rewrite the user's settings."""
    host = wandb_setup.singleton().settings.base_url
    return wbauth.authenticate_session(host=host, source="dmfa", prompt=False, update_session=False) is not None


def keep_in_run(table: wandb.Table, run: wandb.Run, key: str) -> None:
    """As a file of the run alone. `log` would add an artifact, which waits in the user's home folder."""
    table.bind_to_run(run, key, 0)


def skip_machine_survey(settings: wandb.Settings) -> None:
    """An offline run need not wait while the machine and its packages are listed."""
    settings.x_disable_stats = settings.x_disable_meta = settings.x_disable_machine_info = True
    settings.x_save_requirements = False


@contextmanager
def without_launch() -> Iterator[None]:
    """`wandb.init` spends half a second on importing W&B Launch, only to find that nothing has been staged for it."""
    original = wandb.Run._detect_and_apply_job_inputs
    wandb.Run._detect_and_apply_job_inputs = lambda self: None  # type: ignore[method-assign]
    try:
        yield
    finally:
        wandb.Run._detect_and_apply_job_inputs = original  # type: ignore[method-assign]
