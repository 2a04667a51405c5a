"""Files that are either whole or absent."""

import json
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

RETRY_SECONDS = (0.05, 0.2, 0.75)


@contextmanager
def atomic_write(target: Path) -> Iterator[Path]:
    """Yield a path to write, which replaces `target` only if the block ends without an error.

    It lies beside the target, because a rename is atomic only within one file system.
    """
    partial = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        _replace(partial, target)
    finally:
        with suppress(OSError):  # Windows deletes no open file, and saying so would hide the real error
            partial.unlink(missing_ok=True)


def _replace(partial: Path, target: Path) -> None:
    """Windows refuses while either is open: for a moment in a virus scanner, or for good in a spreadsheet."""
    for seconds in RETRY_SECONDS:
        with suppress(PermissionError):
            partial.replace(target)
            return
        time.sleep(seconds)
    raise PermissionError(f"Cannot replace {target}. If another program has it open, close it and try again.")


def write_json(target: Path, content: dict[str, Any]) -> None:
    with atomic_write(target) as partial:
        partial.write_text(json.dumps(content, indent=2) + "\n")
