"""Columns that share a name, as a few genes do. Each program tells them apart in its own way.

After the first `G4` comes `G4_7` here, by its position, `G4-1` in scanpy, and `G4.1` in pandas and R.
"""

import re
from collections.abc import Iterable, Mapping, Sequence

_SUFFIXED = re.compile(r"(.+)([-._])([1-9]\d{0,5})")


def match_copies(features: Sequence[str], names: Sequence[str], repeats: Mapping[str, list[str]]) -> dict[str, str]:
    """The features that are later copies of a name, each with the same copy among `names`. Both must have as many."""
    made_up = {name for copies in repeats.values() for name in copies[1:]}
    wanted, present = set(features), set(names)
    written = present - made_up
    offered = _later_copies(written - wanted, "-.") | {stem: copies[1:] for stem, copies in repeats.items()}
    found: dict[str, str] = {}
    for stem, copies in _later_copies(wanted - written, "-._").items():
        others = offered.get(stem, [])
        if stem in wanted and stem in present and len(others) == len(copies) and present.issuperset(others):
            found |= zip(copies, others, strict=True)
    return found


def _later_copies(names: Iterable[str], marks: str) -> dict[str, list[str]]:
    """By the name that they repeat. A count starts from 1, unlike the numbers in `dose-5` or `pH.7`."""
    numbered: dict[str, list[tuple[int, str, str]]] = {}
    for match in filter(None, map(_SUFFIXED.fullmatch, names)):
        if match[2] in marks:
            numbered.setdefault(match[1], []).append((int(match[3]), match[2], match[0]))
    return {
        stem: [name for count, (number, mark, name) in enumerate(sorted(copies), 1) if mark == "_" or number == count]
        for stem, copies in numbered.items()
    }
