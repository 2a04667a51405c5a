"""A stream of UTF-8, cut at the ends of lines and of records."""

import io
import re
from collections.abc import Generator, Iterable, Iterator
from itertools import chain, islice

import numpy as np

from dmfa_lightning.datamodules.formats.binary import check_is_text
from dmfa_lightning.datamodules.formats.columns import quote
from dmfa_lightning.datamodules.formats.decoding import utf8_chunks
from dmfa_lightning.datamodules.formats.files import InputFile
from dmfa_lightning.support import limits
from dmfa_lightning.support.errors import DMFAError


def first_lines(chunks: Iterable[bytes], count: int, name: str) -> list[str]:
    """At most `count`, and fewer if they are long: those of one chunk, and a few more."""
    head, end, lines = bytearray(), 0, 0
    for chunk in chunks:
        if not head:
            check_is_text(chunk, name)
        _check_length(memoryview(head)[end:], chunk, name)
        if last := _end_of_lines(chunk):
            end = len(head) + last
        head += chunk
        earlier, lines = lines, lines + (chunk.count(b"\n") or chunk.count(b"\r"))
        if earlier > 3 or lines > count or (lines > 1 and len(head) > limits.MAX_LINE_BYTES):
            del head[end:]
            break
    return list(islice(io.StringIO(head.decode().rstrip("\x1a"), newline=""), count))


def text_lines(file: InputFile, encoding: str | None, notes: list[str]) -> Generator[str, None, None]:
    """All the lines of a file, one at a time."""
    begun = b""
    with file.open() as stream:
        for chunk in utf8_chunks(stream, file.name, encoding, notes, 2**19):
            _check_length(memoryview(begun), chunk, file.name)
            *lines, begun = (begun + chunk).splitlines(keepends=True) or [b""]
            yield from map(bytes.decode, lines)
    if begun:
        yield begun.decode()


def record_blocks(chunks: Iterable[bytes], skip_lines: int, separator: str, name: str) -> Iterator[memoryview]:
    """Whole records, about a chunk at a time, from below the first `skip_lines` lines."""
    above = re.compile(rb"(?:[^\r\n]*+(?:\r\n|\r(?=[^\n])|\n)){%d}" % skip_lines)
    begun, in_table = b"", False
    for chunk in chain(chunks, [b"\n"]):
        _check_length(memoryview(begun), chunk, name)
        text = begun + chunk
        if not in_table and (match := above.match(text)):
            text, in_table = text[match.end() :], True
        end = _end_of_records(text, separator) if in_table else 0
        begun = text[end:]
        if end:
            yield memoryview(text)[:end]
    if in_table and begun:
        raise DMFAError(
            f"{name} ends inside a quote, in the row that starts {_start(begun)}.\n"
            "Close the quote, or fetch the file again if it is cut off."
        )


def _end_of_lines(text: bytes) -> int:
    end = text.rfind(b"\n") + 1
    return max(end, text.rfind(b"\r", end) + 1)


def _end_of_records(text: bytes, separator: str) -> int:
    end = _end_of_lines(text)
    if b'"' not in text or np.count_nonzero(np.frombuffer(text, np.uint8, end) == ord('"')) % 2 == 0:
        return end
    # Either a quoted cell spans the last line end, or a quote inside a cell (5" disk) is just a character.
    mark = re.escape(separator.encode())
    cell = rb'(?:"(?:[^"]++|"")*+"|(?!"))[^%s\r\n]*+' % mark
    records = re.match(rb"(?:%s(?:%s%s)*+[\r\n])*+" % (cell, mark, cell), text)
    return records.end() if records else 0


def _check_length(begun: memoryview, chunk: bytes, name: str) -> None:
    """`chunk` continues a line of which `begun` is the start."""
    room = limits.MAX_LINE_BYTES - len(begun)
    if len(chunk) > room and (room < 0 or max(chunk.find(end, 0, room + 1) for end in (b"\n", b"\r")) < 0):
        raise DMFAError(
            f"{name} has a line longer than the limit of {limits.MAX_LINE_BYTES:,} bytes, which starts "
            f"{_start(bytes(begun[:100]) or chunk)}.\nLook there for a quote that is not closed."
        )


def _start(line: bytes) -> str:
    return quote(line[:100].decode(errors="replace"))
