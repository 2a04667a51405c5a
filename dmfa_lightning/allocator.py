"""glibc returns large freed blocks to the system, and a loop over arrays then spends its time on page faults."""

import numpy as np


def keep_freed_memory() -> None:
    """Freeing one block of nearly 32 MiB raises the size that it keeps, for good. Untouched, it costs nothing."""
    np.empty(2**25 - 2**16, np.uint8)
