"""A program that prints, as JSON, which parts of the process's state our import, and then our estimator, change."""

import ctypes
import gc
import json
import logging
import os
import pickle
import random
import signal
import sys
import threading
import warnings


def python_state():
    loggers = [logging.root, *logging.root.manager.loggerDict.values()]
    return {
        "environment": dict(os.environ),
        "folder": os.getcwd(),  # noqa: PTH109
        "collector": (gc.isenabled(), gc.get_freeze_count(), gc.get_threshold()),
        "warnings": (list(warnings.filters), warnings.formatwarning, warnings.showwarning),
        "signals": [signal.getsignal(number) for number in signal.valid_signals()],
        "logging": [
            (each.name, each.level, list(each.handlers))
            for each in loggers
            if isinstance(each, logging.Logger) and (each.level or each.handlers)
        ],
        "random": random.getstate(),
        "interpreter": (list(sys.path), sys.getrecursionlimit(), sys.excepthook, sys.stdout, sys.stderr),
        "threads": [thread.name for thread in threading.enumerate()],
    }


def library_state():
    import numba
    import numpy as np
    import sklearn
    import torch
    from threadpoolctl import threadpool_info

    return python_state() | {
        "torch threads": (torch.get_num_threads(), torch.get_num_interop_threads()),
        "torch defaults": (torch.get_default_dtype(), torch.get_default_device(), torch.is_grad_enabled()),
        "torch modes": (torch.is_inference_mode_enabled(), torch.are_deterministic_algorithms_enabled()),
        "torch random": torch.get_rng_state().tolist(),
        "numpy random": pickle.dumps(np.random.get_state()),
        "numpy errors": (np.geterr(), np.get_printoptions()),
        "thread pools": {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()},
        "numba": {name: repr(value) for name, value in vars(numba.config).items() if name.isupper()},
        "scikit-learn": sklearn.get_config(),
    }


def allocator_keeps_large_blocks():
    """Whether glibc now serves 30 MiB from its heap, rather than mapping it. The block is never freed."""

    class Usage(ctypes.Structure):
        _fields_ = [("before", ctypes.c_size_t * 4), ("mapped", ctypes.c_size_t), ("after", ctypes.c_size_t * 5)]

    library = ctypes.CDLL(None) if sys.platform == "linux" else None
    if not hasattr(library, "mallinfo2"):
        return False
    library.mallinfo2.restype = Usage
    before = library.mallinfo2().mapped
    library.malloc(30 * 2**20)
    return library.mallinfo2().mapped == before


def import_other_libraries():
    """What they do when imported is their own affair."""
    for name in sys.argv[2:]:
        __import__(name)


def use_estimator():
    import numpy as np

    from dmfa_lightning import DMFA

    generator = np.random.default_rng(0)
    rows = generator.normal(size=(600, 6)) + 6 * generator.integers(2, size=(600, 1))
    rows[::9, 2] = np.nan
    for model in DMFA(max_steps=10, random_state=0), DMFA("2x2-2x1", max_steps=10, random_state=0):
        model.fit(rows).partial_fit(rows).save(sys.argv[1])
        model = DMFA.load(sys.argv[1])
        model.predict_proba(rows), model.transform(rows), model.impute(rows), model.cut(1).score(rows)
        model.set_params(random_state=0).sample(5)


def changed_by(action, state):
    before = state()
    action()
    after = state()
    return {name: f"{before[name]!r:.2000} -> {after[name]!r:.2000}" for name in before if before[name] != after[name]}


if __name__ == "__main__":
    changes = {"import": changed_by(lambda: __import__("dmfa_lightning"), python_state)}
    import_other_libraries()
    library_state()
    changes["use"] = changed_by(use_estimator, library_state)
    changes["allocator"] = allocator_keeps_large_blocks()
    changes["modules"] = sorted(sys.modules)
    print(json.dumps(changes))
