"""Importing Lightning without two libraries that take nine tenths of that time, and that a fit never uses.

Lightning imports torch's compiler and TorchMetrics for their classes, to recognise compiled modules and logged metrics.
It gets empty classes instead. It could then recognise neither, so this is only for a process that runs nothing else.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_is_allowed = False


def allow() -> None:
    global _is_allowed
    _is_allowed = True


def import_if_allowed() -> None:
    if not _is_allowed or "pytorch_lightning" in sys.modules:
        return
    import_module("torch")
    stand_ins = {name: module for name, module in _stand_ins().items() if name not in sys.modules}
    sys.modules.update(stand_ins)
    try:
        import_module("pytorch_lightning")
    finally:  # whatever imports them later gets the real ones
        for name in stand_ins:
            del sys.modules[name]


def _stand_ins() -> dict[str, ModuleType]:
    def module(name: str, *classes: str, **others: Any) -> ModuleType:
        made = ModuleType(name)
        vars(made).update({each: type(each, (), {}) for each in classes}, **others)
        return made

    compiler = module("torch._dynamo", "OptimizedModule", disable=lambda function, *_, **__: function)
    metrics = module("torchmetrics", "Metric", "MetricCollection", __version__="1.0")
    return {each.__name__: each for each in (compiler, metrics)}
