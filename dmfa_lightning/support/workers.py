"""How many workers there can be, and dividing items between them."""

import os


def share(items: int, worker: int, workers: int) -> slice:
    return slice(items * worker // workers, items * (worker + 1) // workers)


def cores() -> int:
    """That this process may use."""
    import joblib

    return int(os.environ.get("OMP_NUM_THREADS", "").split(",")[0] or joblib.cpu_count())
