"""What ranks say to each other."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path

import torch.distributed as dist

from dmfa_lightning.core.trees import pack, unpack
from dmfa_lightning.fitting.team import Item, Team
from dmfa_lightning.support.errors import DMFAError

PATIENCE = timedelta(seconds=45)  # once training has begun, a rank that is this far behind counts as dead


class LostContactError(DMFAError):
    def __str__(self) -> str:
        return (
            f"Lost contact with another rank ({self.args[0]}).\n"
            "Repeat the command with the same out to continue from the last checkpoint."
        )


def team_of_this_process() -> Team:
    return Ranks() if dist.is_available() and dist.is_initialized() and dist.get_world_size() > 1 else Team()


class Ranks(Team):
    def __init__(self) -> None:
        self.rank, self.count = dist.get_rank(), dist.get_world_size()
        with _exchange():
            self._prompt = dist.new_group(timeout=PATIENCE)
        _let_gloo_wait_its_turn()

    def from_first(self, item: Item) -> Item:
        box = [item]
        with _exchange():
            dist.broadcast_object_list(box)
        return box[0]

    def sum(self, tree: Item) -> Item:
        numbers = pack(tree)  # for one all-reduce
        with _exchange():
            dist.all_reduce(numbers, group=self._prompt)
        return unpack(numbers, tree)

    def gather(self, item: Item) -> list[Item]:
        items = [item] * self.count if self.rank == 0 else None
        with _exchange():
            dist.gather_object(None if items else item, items, group=self._prompt)  # rank 0 need not pickle its own
        return [item, *items[1:]] if items else []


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
        raise LostContactError(cause) from error
