"""A file of JSON or XML as a stream of text."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress

from dmfa_lightning.datamodules.formats import Dialect, InputFile
from dmfa_lightning.datamodules.formats.decoding import utf8_chunks
from dmfa_lightning.support.errors import DMFAError

BLOCK_BYTES = 2**18
# A declaration that can be read as ASCII and claims UTF-16 is wrong.
XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!utf-?(?:16|32))([\w-]+)""", re.IGNORECASE)


def read_text(file: InputFile, encoding: str | None, notes: list[str]) -> Iterator[str]:
    with file.open() as stream:
        if not encoding and (declared := XML_ENCODING.match(stream.peek(200))):
            with suppress(DMFAError):  # a name that Python does not know is left to detection
                encoding = Dialect(encoding=declared[1].decode()).encoding
        yield from codecs.iterdecode(utf8_chunks(stream, file.name, encoding, notes, BLOCK_BYTES), "utf-8")
