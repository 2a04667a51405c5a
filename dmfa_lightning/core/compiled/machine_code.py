"""Compiling a loop on first use, which takes seconds, and keeping the result on disk for later processes."""

import hashlib
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from numba import njit, typeof

from dmfa_lightning.core.compiled.interrupts import signals_postponed
from dmfa_lightning.core.compiled.lanes import CPU_FEATURES

_compiled: dict[tuple[Any, ...], Callable[..., Any]] = {}
_compiling = threading.Lock()
_frugal: set[Callable[..., Any]] = set()


def allocates_nothing(loop: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a loop that needs no counting of references. Without that, it and its kernels compile a quarter sooner."""
    _frugal.add(loop)
    return loop


def run(loop: Callable[..., Any], *arguments: Any) -> Any:
    """Without the GIL. Each argument of a loop must always have the same type, or be None.

    Numba leaves out the branches that a None rules out, so complete data does not wait for the code for gaps.
    """
    form = loop, *(argument is None for argument in arguments)
    if form not in _compiled:
        with _compiling, signals_postponed():
            if form not in _compiled:
                _compiled[form] = _compile(loop, tuple(map(typeof, arguments)))
    return _compiled[form](*arguments)


def _compile(loop: Callable[..., Any], signature: tuple[Any, ...]) -> Callable[..., Any]:
    # Numba's cache watches only the loop's own file, and a cluster's different processors would race for one index.
    # So the name that it is filed under covers this whole folder, the arguments' types and the processor.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    version = hashlib.sha256(sources + f"{signature}{CPU_FEATURES}".encode()).hexdigest()[:12]
    loop.__qualname__ = f"{loop.__name__}_{version}"
    compiler = partial(njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=loop not in _frugal)
    with suppress(Exception):  # no folder can be written; any other fault is raised again at the end
        try:
            return compiler(signature, cache=True)(loop)
        except Exception:
            compiler(cache=True)(loop).recompile()  # empties an index whose files may be damaged
            return compiler(signature, cache=True)(loop)
    return compiler(signature)(loop)
