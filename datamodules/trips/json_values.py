"""JSON, one object at a time: from a list, from a collection of features, or one to a line."""

import json
import re
from collections.abc import Iterator
from typing import Any

from dmfa_lightning.support import limits
from dmfa_lightning.support.errors import DMFAError

CONTENT = re.compile(r"[^\s\x1e]")  # \x1e separates the records of a GeoJSON text sequence
DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)  # so that ids come out as they went in


def read_json(text: Iterator[str], name: str) -> Iterator[Any]:
    scanner = _Scanner(text, name)
    while opening := scanner.peek():
        if opening == "[":
            yield from (scanner.value() for _ in scanner.items("[]"))
            continue
        members, collection = {}, False
        for _ in scanner.items("{}"):
            key = str(scanner.value())
            scanner.expect(":")
            if key == "features":
                collection = True
                yield from (scanner.value() for _ in scanner.items("[]"))
            else:
                members[key] = scanner.value()
        if not collection:
            yield members


class _Scanner:
    """A window that slides along a JSON document. It walks the outer brackets, and `json` decodes what they hold.

    It is as fast as ijson, and unlike that it takes the NaN that Python writes, and names the line of a fault.
    """

    def __init__(self, text: Iterator[str], name: str) -> None:
        self.text, self.name = text, name
        self.window, self.position, self.lines_passed = "", 0, 0

    def peek(self) -> str:
        """The next character other than white space; nothing at the end of the file."""
        while not (found := CONTENT.search(self.window, self.position)):
            self.position = len(self.window)
            if not self._slide():
                return ""
        self.position = found.start()
        return found[0]

    def expect(self, allowed: str) -> str:
        character = self.peek()
        if not character or character not in allowed:
            raise self._error(f"expected {' or '.join(map(repr, allowed))}", self.position)
        self.position += 1
        return character

    def items(self, brackets: str) -> Iterator[None]:
        """Stop at each item of a list or member of an object, for the caller to read it."""
        opening, closing = brackets[0], brackets[1]
        self.expect(opening)
        if self.peek() == closing:
            self.expect(closing)
            return
        yield
        while self.expect("," + closing) == ",":
            yield

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = DECODER.raw_decode(self.window, self.position)
            except json.JSONDecodeError as error:
                cut_short = error.msg.startswith("Unterminated") or error.pos > len(self.window) - 10
                if not (cut_short and self._slide()):
                    raise self._error(error.msg.lower(), error.pos) from None
            except RecursionError:
                raise self._error("brackets nested too deeply", self.position) from None
            else:
                if end < len(self.window) - 2 or not self._slide():  # a number may go on beyond the window
                    self.position = end
                    return value

    def _slide(self) -> bool:
        """Drop what has been read, and at least double the rest. False at the end of the file."""
        rest = len(self.window) - self.position
        if rest > limits.MAX_LINE_BYTES:
            raise self._error(f"an object over the limit of {limits.MAX_LINE_BYTES:,} bytes", self.position)
        more = ""
        while len(more) <= rest and (block := next(self.text, "")):
            more += block
        if more:
            self.lines_passed += self.window.count("\n", 0, self.position)
            self.window, self.position = self.window[self.position :] + more, 0
        return bool(more)

    def _error(self, fault: str, position: int) -> DMFAError:
        line = self.lines_passed + self.window.count("\n", 0, position) + 1
        return DMFAError(
            f"{self.name}, line {line}, cannot be read as JSON: {fault}.\n"
            "Is the file whole? JSON allows no comments, and no comma before a closing bracket."
        )
