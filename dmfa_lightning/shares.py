"""Dividing items between ranks or threads."""


def share(items: int, worker: int, workers: int) -> slice:
    return slice(items * worker // workers, items * (worker + 1) // workers)
