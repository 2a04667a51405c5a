"""The keys that settle what a file leaves ambiguous."""

import codecs
from dataclasses import dataclass, fields

from dmfa_lightning.support.errors import DMFAError

# Words, because a shell and Hydra both give these marks a meaning of their own.
SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
DECIMALS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class Dialect:
    """None means: detect it."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: bool | int | None = None  # whether there is one, or its line, from 1
    sheet: str | int | None = None  # a name, or a position from 1

    @classmethod
    def of(cls, source: object) -> "Dialect":
        return cls(**{field.name: getattr(source, field.name) for field in fields(cls)})

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "a".encode(str(self.encoding))
            except (LookupError, ValueError):
                raise DMFAError(f"data.encoding={self.encoding} is unknown. Try utf-8, utf-16 or cp1252.") from None
            object.__setattr__(self, "encoding", codecs.lookup(str(self.encoding)).name)
        if self.separator is not None:
            mark = {**SEPARATORS, "\\t": "\t"}.get(str(self.separator).lower(), str(self.separator))
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
                raise DMFAError(f"data.separator={self.separator} must be one mark, or one of {', '.join(SEPARATORS)}.")
            object.__setattr__(self, "separator", mark)
        if self.decimal is not None:
            mark = DECIMALS.get(str(self.decimal).lower(), str(self.decimal))
            if mark not in DECIMALS.values():
                raise DMFAError(f"data.decimal={self.decimal} must be point or comma.")
            object.__setattr__(self, "decimal", mark)
        if self.header is not None and (not isinstance(self.header, int) or self.header < 0):
            raise DMFAError(f"data.header={self.header} must be true, false or the header's line number, from 1.")
