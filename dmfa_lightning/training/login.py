"""Whether W&B can be used online without asking the user anything."""

import netrc
import os
from contextlib import suppress
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from dmfa_lightning.training.keys import LoggerSettings

Mode = Literal["online", "offline", "disabled"]


def wandb_mode(settings: LoggerSettings) -> Mode:
    asked = os.environ.get("WANDB_MODE", "online")
    if asked == "disabled":
        return "disabled"
    return "online" if settings.mode == "auto" and asked not in ("offline", "dryrun") and _has_key() else "offline"


def _has_key() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlsplit(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    for path in [os.environ["NETRC"]] if "NETRC" in os.environ else [Path.home() / ".netrc", Path.home() / "_netrc"]:
        with suppress(OSError, netrc.NetrcParseError):
            return host in netrc.netrc(path).hosts
    return False
