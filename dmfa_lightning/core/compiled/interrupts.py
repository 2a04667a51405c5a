"""Python discards an exception that is raised in a callback from C, and Ctrl-C with it."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = list(map(int, signal.valid_signals()))


@contextmanager
def signals_postponed() -> Iterator[None]:
    """Run their Python handlers after the block."""
    is_main = threading.current_thread() is threading.main_thread()  # handlers run in no other
    handlers = {number: handler for number in _SIGNALS if is_main and callable(handler := signal.getsignal(number))}
    received: list[int] = []
    try:
        for number in handlers:
            signal.signal(number, lambda number, _: received.append(number))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in received:
            handlers[number](number, None)
