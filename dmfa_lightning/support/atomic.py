"""Files that are either whole or absent."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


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
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_json(target: Path, content: dict[str, Any]) -> None:
    with atomic_write(target) as partial:
        partial.write_text(json.dumps(content, indent=2) + "\n")
