"""GPX and KML, one track at a time. A track's segments are joined, and waypoints are no part of any trip."""

import re
from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterator
from xml.parsers import expat

import numpy as np

from dmfa_lightning.datamodules.trips.batch import Track
from dmfa_lightning.support import limits
from dmfa_lightning.support.errors import DMFAError


class _Collector(ABC):
    """Gathers tracks from the parser's events. A track's properties are its simple children, such as `name`."""

    FORMAT: str
    TRACK_TAGS: tuple[str, ...]

    def __init__(self, name: str) -> None:
        self.name = name
        self.finished: list[Track] = []
        self.open_tags: list[str] = []
        self.text = ""  # since the last tag
        self.properties: dict[str, str] = {}
        self.numbers = array("d")
        self.readable, self.is_line = True, False

    @classmethod
    def read(cls, text: Iterator[str], name: str) -> Iterator[Track]:
        collector = cls(name)
        parser = expat.ParserCreate(encoding="utf-8")  # `text` is decoded already, whatever the file declares
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = collector._start, collector._end
        parser.CharacterDataHandler, parser.EntityDeclHandler = collector._characters, collector._refuse_entity
        try:
            fed = 0
            for characters in text:
                block = (characters if fed else characters.lstrip()).encode()
                parser.Parse(block)
                fed += len(block)
                held = max(fed - parser.CurrentByteIndex, 8 * len(collector.numbers), len(collector.text))
                if held > limits.MAX_LINE_BYTES:
                    raise DMFAError(f"{name} has a track or a tag over the limit of {limits.MAX_LINE_BYTES:,} bytes.")
                finished, collector.finished = collector.finished, []
                yield from finished
            parser.Parse(b"", True)
            yield from collector.finished
        except expat.ExpatError as error:
            fault = f"cannot be read as {cls.FORMAT}: {expat.ErrorString(error.code)}"
            raise DMFAError(f"{name}, line {error.lineno}, {fault}.\nIs the file whole?") from None

    @abstractmethod
    def opened(self, tag: str, attributes: dict[str, str]) -> None: ...

    def closed(self, tag: str, text: str) -> None:
        if text and self.open_tags and self.open_tags[-1] in self.TRACK_TAGS:
            self.properties.setdefault(tag, text)

    def add(self, position: list[str]) -> None:
        try:
            self.numbers.extend((float(position[0]), float(position[1])))
        except (IndexError, ValueError):
            self.readable = False

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if not self.open_tags and tag != self.FORMAT.lower():
            raise DMFAError(
                f"{self.name} is XML with the root <{tag}>, not {self.FORMAT}. Convert it to GPX, KML or CSV."
            )
        self.open_tags.append(tag)
        self.text = ""
        self.opened(tag, attributes)

    def _characters(self, text: str) -> None:
        self.text += text

    def _end(self, _: str) -> None:
        tag, text, self.text = self.open_tags.pop(), self.text.strip(), ""
        self.closed(tag, text)
        if tag in self.TRACK_TAGS:
            if self.is_line:
                self.finished.append(
                    Track(np.array(self.numbers).reshape(-1, 2) if self.readable else None, self.properties)
                )
            self.properties, self.numbers, self.readable, self.is_line = {}, array("d"), True, False

    def _refuse_entity(self, entity: str, *_: object) -> None:
        raise DMFAError(
            f"{self.name} declares the XML entity {entity!r}, which {self.FORMAT} has no use for. Remove it."
        )


class Gpx(_Collector):
    FORMAT, TRACK_TAGS = "GPX", ("trk", "rte")

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in ("trkpt", "rtept"):
            self.add([attributes.get("lon", ""), attributes.get("lat", "")])
        elif tag in self.TRACK_TAGS:
            self.is_line = True


class Kml(_Collector):
    """A placemark is a trip if it has a line or a track. Its extended data are properties too."""

    FORMAT, TRACK_TAGS = "KML", ("Placemark",)
    field = ""  # the name of the extended datum that is open

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in ("Data", "SimpleData"):
            self.field = attributes.get("name", "")
        elif tag in ("LineString", "Track"):
            self.is_line = True

    def closed(self, tag: str, text: str) -> None:
        parent = self.open_tags[-1] if self.open_tags else ""
        if (parent, tag) == ("LineString", "coordinates"):
            for position in re.sub(r"\s*,\s*", ",", text).split():
                self.add(position.split(","))
        elif (parent, tag) == ("Track", "coord") and text:
            self.add(text.replace(",", " ").split())
        elif (tag == "SimpleData" or (parent, tag) == ("Data", "value")) and "Placemark" in self.open_tags:
            self.properties[self.field] = text
        else:
            super().closed(tag, text)
