"""Compiling a loop on first use, which takes seconds, and keeping the result on disk for later processes."""

import hashlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit, typeof

from dmfa_lightning.core.compiled.lanes import CPU_FEATURES

_compiled: dict[Callable[..., Any], Callable[..., Any]] = {}
_compiling = threading.Lock()


def run(loop: Callable[..., Any], *arguments: Any) -> Any:
    """Without the GIL. Every call of one loop must have arguments of the same types."""
    with _compiling:
        if loop not in _compiled:
            _compiled[loop] = _compile(loop, tuple(map(typeof, arguments)))
    return _compiled[loop](*arguments)


def _compile(loop: Callable[..., Any], signature: tuple[Any, ...]) -> Callable[..., Any]:
    # Numba's cache watches only the loop's own file, and a cluster's different processors would race for one index.
    # So the name that it is filed under covers this whole package and the processor.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    version = hashlib.sha256(sources + CPU_FEATURES.encode()).hexdigest()[:12]
    loop.__qualname__ = f"{loop.__name__}_{version}"
    try:
        return njit(signature, nogil=True, error_model="numpy", cache=True)(loop)
    except Exception:  # no folder can be written, or its files are damaged; any other fault is raised again below
        return njit(signature, nogil=True, error_model="numpy")(loop)
