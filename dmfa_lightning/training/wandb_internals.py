"""All that we use of W&B's private interface, which includes the settings that begin with `x_`."""

from collections.abc import Iterator
from contextlib import contextmanager

import wandb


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
