"""The processes that share a fit."""

from typing import TypeVar

Item = TypeVar("Item")


class Team:
    """One process alone, for which each exchange is the identity. `training.ranks` has the team of several."""

    rank, count = 0, 1

    def from_first(self, item: Item) -> Item:
        """Wait for rank 0's `item`, however long it takes to find."""
        return item

    def sum(self, tree: Item) -> Item:
        """Add up a tree of tensors over the ranks."""
        return tree

    def gather(self, item: Item) -> list[Item]:
        """Every rank's item on rank 0, and nothing on the others."""
        return [item]
