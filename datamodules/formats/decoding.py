"""Text in any encoding, as a stream of UTF-8."""

import codecs
import re
from collections.abc import Iterator
from typing import IO

from dmfa_lightning.errors import DMFAError

_BYTE_ORDER_MARKS = {  # UTF-32 first, since its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN = "cp1252"


def utf8_chunks(stream: IO[bytes], name: str, encoding: str | None, notes: list[str], size: int) -> Iterator[bytes]:
    """Chunks of about `size` bytes, with no byte-order mark.

    Unless the file or the user says otherwise, its first bytes beyond ASCII decide between UTF-8 and a code page.
    """
    chunk = stream.read(size)
    mark = next((mark for mark in _BYTE_ORDER_MARKS if chunk.startswith(mark)), b"")
    encoding = _BYTE_ORDER_MARKS.get(mark) or encoding or _unmarked_utf16(chunk[:2000])
    chunk = chunk[len(mark) :]
    decoder = None
    while chunk:
        if encoding is None and not chunk.isascii():
            chunk += stream.read(3)  # the rest of a character that was cut in two
            encoding = _utf8_or_western(chunk, name)
        if encoding and decoder is None:
            decoder = codecs.getincrementaldecoder(encoding)()
            hint = " (set data.encoding if letters look wrong)" if encoding == _WESTERN else ""
            if encoding != "utf-8" and (note := f"encoding {encoding}{hint}") not in notes:
                notes.append(note)
        following = stream.read(size)
        try:
            yield decoder.decode(chunk, final=not following).encode() if decoder else chunk
        except UnicodeError as error:
            start = getattr(error, "start", 0)
            raise _wrong_encoding(name, f"is not all {encoding}", chunk, start) from None
        chunk = following


def _unmarked_utf16(head: bytes) -> str | None:
    """Digits and separators leave every other byte zero."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _utf8_or_western(chunk: bytes, name: str) -> str:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(chunk)
    except UnicodeDecodeError as error:
        if not chunk[: error.start].isascii():
            return "utf-8"  # and decoding reports the stray byte
        check_is_text(chunk, name)
        # Western languages have accents here and there. Whole words of them are another alphabet.
        if word := re.search(rb"[\x80-\xff]{4}", chunk):
            raise _wrong_encoding(name, "is neither UTF-8 nor Western European", chunk, word.start()) from None
        return _WESTERN
    return "utf-8"


def _wrong_encoding(name: str, problem: str, chunk: bytes, position: int) -> DMFAError:
    return DMFAError(
        f"{name} {problem}, near {chunk[max(position - 15, 0) : position + 15]!r}.\n"
        "Save it as UTF-8, or set data.encoding, for example to cp1250, cp1251, cp1252, shift_jis or gbk."
    )


def check_is_text(chunk: bytes, name: str) -> None:
    head = chunk[:2000]
    if len(re.findall(rb"[\0-\x08\x0e-\x19]", head)) > 1 + len(head) / 50:
        raise DMFAError(f"{name} is not a table in a known format. Save it as CSV, Parquet, Arrow, .npy or .xlsx.")
