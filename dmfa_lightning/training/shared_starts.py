"""The clusters that a sweep's short runs start from: found by whichever job comes first, and read by the others."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
from filelock import FileLock

from dmfa_lightning.support.atomic import atomic_write


def found_once(folder: Path, question: str, find: Callable[[], np.ndarray]) -> np.ndarray:
    """`folder` belongs to one data set. A file that is lost or damaged is only found again."""
    path = folder / f"{hashlib.sha256(question.encode()).hexdigest()[:16]}.npz"
    folder.mkdir(exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        with suppress(Exception), np.load(path) as archive:  # its zip has a checksum
            return archive["clusters"]
        clusters = find()
        with atomic_write(path) as partial, partial.open("wb") as file:
            np.savez(file, clusters=clusters)
    return clusters
