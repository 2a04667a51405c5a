"""Whether W&B can be used online without asking the user anything."""

import sys
from typing import Literal

from dmfa_lightning.training.keys import LoggerSettings

Mode = Literal["online", "offline", "disabled"]


def wandb_mode(settings: LoggerSettings) -> Mode:
    """W&B itself says which host it uses and whether it has a key for that host. Nothing is sent to find out."""
    import wandb

    from dmfa_lightning.training.wandb_internals import has_credentials, users_mode

    if (asked := users_mode()) == "disabled":
        return "disabled"
    if settings.mode == "offline" or asked in ("offline", "dryrun"):
        return "offline"
    try:
        return "online" if has_credentials() else "offline"
    except wandb.errors.AuthenticationError as error:
        print(f"Your W&B key cannot be used ({error}), so this run is logged offline.", file=sys.stderr)
        return "offline"
