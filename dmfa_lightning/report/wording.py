"""Numbers and names as the reader sees them."""

import math
from collections.abc import Iterable

LONGEST_TEXT = 300


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def percent(share: float) -> str:
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def number(value: float, spread: float | None = None) -> str:
    """To a hundredth of `spread` or so, which shows the differences between values far from zero too."""
    if not math.isfinite(value):
        return minus(str(value))
    decimals = 1 - math.floor(math.log10((spread or abs(value) / 10 or 10) / 2))
    if decimals > 6 or abs(value) >= 1e12:
        digits = decimals + math.floor(math.log10(abs(value) or 1))
        return minus(f"{value:.{digits if 2 < digits < 12 and value else 2}e}")
    return minus(f"{value:z,.{max(decimals, 0)}f}")


def minus(text: str) -> str:
    return text.replace("-", "\N{MINUS SIGN}")


def path_name(path: Iterable[int]) -> str:
    return f"[{', '.join(map(str, path))}]"


def shorten(text: object, longest: int = LONGEST_TEXT) -> str:
    whole = str(text)
    return whole if len(whole) <= longest else whole[: longest - 1] + "…"
