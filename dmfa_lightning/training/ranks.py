"""What ranks say to each other. With one rank, each exchange is the identity."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import TypeVar

import torch
import torch.distributed as dist

from dmfa_lightning.core.trees import pack, unpack
from dmfa_lightning.errors import DMFAError

PATIENCE = timedelta(seconds=45)  # once training has begun, a rank that is this far behind counts as dead

Item = TypeVar("Item")


class Ranks:
    def __init__(self) -> None:
        several = dist.is_available() and dist.is_initialized()
        self.rank, self.count = (dist.get_rank(), dist.get_world_size()) if several else (0, 1)
        self._group: dist.ProcessGroup | None = None

    def begin(self, item: Item) -> Item:
        """Wait for rank 0's `item`, however long it takes to find. Later exchanges have only `PATIENCE`."""
        if self.count == 1:
            return item
        box = [item]
        with _exchange():
            dist.broadcast_object_list(box)
            self._group = dist.new_group(timeout=PATIENCE)
        _let_gloo_wait_its_turn()
        return box[0]

    def sum(self, tree: Item) -> Item:
        """Add up a tree of tensors over the ranks, in one all-reduce."""
        if self.count == 1:
            return tree
        numbers = pack(tree)
        with _exchange():
            dist.all_reduce(numbers, group=self._group)
        return unpack(numbers, tree)

    def gather(self, item: Item) -> list[Item]:
        """Every rank's item on rank 0, and nothing on the others."""
        if self.count == 1:
            return [item]
        items = [item] * self.count if self.rank == 0 else None
        with _exchange():
            dist.gather_object(None if items else item, items, group=self._group)  # rank 0 need not pickle its own
        return [item, *items[1:]] if items else []

    def barrier(self, device: torch.device) -> None:
        self.sum(torch.zeros(1, device=device)).cpu()


def _let_gloo_wait_its_turn() -> None:
    """On Linux, keep gloo's network thread from pre-empting others when it wakes.

    With every core busy it often displaces the thread that it then waits for, and an all-reduce takes 5 ms and not 1.
    """
    for name in Path("/proc/self/task").glob("*/comm"):
        with suppress(OSError):
            if name.read_bytes() == b"gloo_tcp_loop\n":
                os.sched_setscheduler(int(name.parent.name), os.SCHED_BATCH, os.sched_param(0))


@contextmanager
def _exchange() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        cause = re.sub(r"^\[.*?\] ", "", str(error)).split(". ")[0].splitlines()[0]  # without gloo's file and advice
        raise DMFAError(
            f"Lost contact with another rank ({cause}).\n"
            "Repeat the command with the same out to continue from the last checkpoint."
        ) from error
