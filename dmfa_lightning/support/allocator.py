"""glibc returns large freed blocks to the system, and a loop over arrays then spends its time on page faults."""


def keep_freed_memory() -> None:
    """Freeing one block of nearly 32 MiB raises the size that glibc keeps. Untouched, the block costs nothing.

    The change lasts as long as the process, so only the command line may make it.
    """
    bytes(2**25 - 2**16)
