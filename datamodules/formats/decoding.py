"""Text in any encoding, as a stream of UTF-8."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

from dmfa_lightning.datamodules.formats.binary import check_is_text
from dmfa_lightning.support.errors import DMFAError

_BYTE_ORDER_MARKS = {  # UTF-32 first, since its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_STRAY = "[\udc80-\udcff]"  # a byte that is no part of a UTF-8 character, as `surrogateescape` decodes it
_WESTERN_NOTE = "encoding cp1252 wherever the text is not UTF-8 (set data.encoding if letters look wrong)"


def utf8_chunks(stream: IO[bytes], name: str, encoding: str | None, notes: list[str], size: int) -> Iterator[bytes]:
    """Chunks of about `size` bytes, with no byte-order mark.

    Unless the file or the user names the encoding, it is UTF-8, and any byte that does not fit is Windows-1252.
    """
    chunk = stream.read(size)
    mark = next((mark for mark in _BYTE_ORDER_MARKS if chunk.startswith(mark)), b"")
    encoding = _BYTE_ORDER_MARKS.get(mark) or encoding or _unmarked_utf16(chunk[:2000])
    if encoding not in (None, "utf-8") and (note := f"encoding {encoding}") not in notes:
        notes.append(note)
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")("strict" if encoding else "surrogateescape")
    chunk = chunk[len(mark) :]
    while chunk:
        following = stream.read(size)
        if not encoding and chunk.isascii() and not decoder.getstate()[0]:
            yield chunk
        else:
            try:
                yield _as_utf8(decoder.decode(chunk, final=not following), name, notes)
            except UnicodeError as error:
                position = getattr(error, "start", 0)
                is_wide = str(encoding).startswith(("utf-16", "utf-32"))  # whose own zeros are no sign of binary
                check_is_text(chunk.decode(str(encoding), "replace").encode() if is_wide else chunk[position:], name)
                raise _wrong_encoding(name, f"is not all {encoding}", chunk, position) from None
        chunk = following


def guessed_text(head: bytes) -> bytes:
    """The start of a file without its byte-order mark, and in UTF-8 if that names another encoding."""
    mark = next((mark for mark in _BYTE_ORDER_MARKS if head.startswith(mark)), b"")
    return head[len(mark) :].decode(_BYTE_ORDER_MARKS[mark], "replace").encode() if mark else head


def _as_utf8(text: str, name: str, notes: list[str]) -> bytes:
    def western(letters: re.Match[str]) -> str:
        raw = letters[0].encode(errors="surrogateescape")
        # Western languages have accents here and there. Whole words of them are another alphabet.
        if is_mostly_utf8 or len(raw) < 4 or len(re.findall(_STRAY, letters[0])) < 2:
            with suppress(UnicodeDecodeError):
                return re.sub(_STRAY, lambda byte: bytes([ord(byte[0]) % 256]).decode("cp1252", errors), letters[0])
        before = text[: letters.start()].encode(errors="surrogateescape")
        check_is_text(text[letters.start() :][:2000].encode(errors="surrogateescape"), name)
        raise _wrong_encoding(name, "is neither UTF-8 nor Western European", before + raw, len(before))

    with suppress(UnicodeEncodeError):
        return text.encode()
    check_is_text(text[:2000].encode(errors="surrogateescape"), name)
    strays = len(re.findall(_STRAY, text))
    is_mostly_utf8 = strays == 1 or len(re.findall(r"[^\0-\x7f]", text)) > 5 * strays
    errors = "replace" if is_mostly_utf8 else "strict"  # five bytes mean nothing in Windows-1252 either
    if _WESTERN_NOTE not in notes:
        notes.append(_WESTERN_NOTE)
    return re.sub(rf"{_STRAY}[^\0-\x7f]*", western, text).encode()


def _unmarked_utf16(head: bytes) -> str | None:
    """Digits and separators leave every other byte zero."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _wrong_encoding(name: str, problem: str, chunk: bytes, position: int) -> DMFAError:
    return DMFAError(
        f"{name} {problem}, near {chunk[max(position - 15, 0) : position + 15]!r}.\n"
        "Save it as UTF-8, or set data.encoding, for example to cp1250, cp1251, cp1252, shift_jis or gbk."
    )
