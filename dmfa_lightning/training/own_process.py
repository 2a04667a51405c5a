"""Importing large libraries in a process that is ours."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quick_imports() -> Iterator[None]:
    """Hide the million objects of torch and Lightning from the garbage collector, which has nothing to find there.

    Importing them and exiting then takes a quarter less time. Only the command line does this, never the estimator.
    """
    modules = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules:
            gc.freeze()
        gc.enable()
