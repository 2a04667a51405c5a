"""Declaring a key once: a dataclass field that has a type, a default and its help.

The checks, Hydra's defaults, `--help`, the manual's table and the record of a run are all made from these fields.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from types import NoneType, UnionType
from typing import Any, ClassVar, Literal, Union, get_args, get_origin

from dmfa_lightning.support.errors import DMFAError


def key(default: Any, help: str, *, allows_zero: bool = False, decides_result: bool = True) -> Any:
    """A field of a `KeyGroup`, whose type is made of bool, int, float, str, Literal and None.

    A number must be positive, or zero if that is allowed. A key that does not decide the result may be changed when a
    run is resumed.
    """
    return field(default=default, metadata={"help": help, "allows_zero": allows_zero, "decides_result": decides_result})


@dataclass(frozen=True)
class Key:
    group: str  # empty at the top level
    field: str
    annotation: Any
    default: Any
    help: str
    allows_zero: bool
    decides_result: bool

    @property
    def path(self) -> str:
        """Its place in a configuration."""
        return f"{self.group}.{self.field}" if self.group else self.field

    @property
    def name(self) -> str:
        """As the user types it. A group's `name` is set by choosing the group, as in `logger=csv`."""
        return self.group if self.field == "name" else self.path

    def check(self, value: object) -> None:
        options = list(self._options(self.annotation))
        if not any(self._accepts(option, value) for option in options):
            *others, last = map(self._describe, options)
            if get_origin(self.annotation) is Literal:
                raise DMFAError(f"{self.name}={value} is unknown. It must be one of: {', '.join([*others, last])}.")
            raise DMFAError(f"{self.name}={value} must be {', '.join(others)}{' or ' * bool(others)}{last}.")

    def _options(self, annotation: Any) -> Iterator[Any]:
        """Each is a type, or one literal value."""
        if get_origin(annotation) in (Union, UnionType, Literal):
            for part in get_args(annotation):
                yield from self._options(part)
        elif annotation is bool:
            yield from (True, False)
        else:
            yield None if annotation is NoneType else annotation

    def _accepts(self, option: Any, value: Any) -> bool:
        if option is str:  # Hydra reads a name such as 2024 as a number
            return isinstance(value, str | int | float)
        if option not in (int, float):
            return isinstance(value, str | int | None) and value == option
        limit = 2**32 if option is int else math.inf
        is_number = isinstance(value, option | int) and not isinstance(value, bool)
        return is_number and (value > 0 or (self.allows_zero and value == 0)) and value < limit

    def _describe(self, option: Any) -> str:
        if option is int:
            return f"a whole number from {int(not self.allows_zero)} (below 2^32)"
        if option is float:
            return "a number from 0" if self.allows_zero else "a positive number"
        return "text" if option is str else spelled(option)


class KeyGroup:
    """The base of a frozen dataclass whose fields are keys. Making one checks its values."""

    group: ClassVar[str]

    def __post_init__(self) -> None:
        for declared in keys_of(type(self)):
            declared.check(getattr(self, declared.field))


def keys_of(kind: Any) -> list[Key]:
    return [Key(kind.group, each.name, each.type, each.default, **each.metadata) for each in fields(kind)]


def spelled(value: object) -> str:
    """As it is written on the command line."""
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
