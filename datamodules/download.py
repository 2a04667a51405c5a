"""The user's cache folder, and public files fetched into it."""

import os
from pathlib import Path

import platformdirs


def cache_home() -> Path:
    """Where downloads and prepared data are kept: `$DMFA_CACHE`, or the system's usual place."""
    return Path(os.environ.get("DMFA_CACHE") or platformdirs.user_cache_dir("dmfa-lightning")).expanduser()
