"""GPX, one track or route at a time. A track's segments are joined, and waypoints are no part of any trip."""

from array import array
from collections.abc import Iterator
from xml.parsers import expat

import numpy as np

from dmfa_lightning import limits
from dmfa_lightning.datamodules.trips.batch import Track
from dmfa_lightning.errors import DMFAError


def read_gpx(text: Iterator[str], name: str) -> Iterator[Track]:
    collector = _Collector(name)
    parser = expat.ParserCreate(encoding="utf-8")  # `text` is decoded already, whatever the file declares
    parser.StartElementHandler, parser.EndElementHandler = collector.start, collector.end
    parser.CharacterDataHandler, parser.EntityDeclHandler = collector.characters, collector.refuse_entity
    try:
        fed = 0
        for characters in text:
            block = (characters if fed else characters.lstrip()).encode()
            parser.Parse(block)
            fed += len(block)
            if max(fed - parser.CurrentByteIndex, 8 * len(collector.numbers)) > limits.MAX_LINE_BYTES:
                raise DMFAError(f"{name} has a track or a tag over the limit of {limits.MAX_LINE_BYTES:,} bytes.")
            finished, collector.finished = collector.finished, []
            yield from finished
        parser.Parse(b"", True)
        yield from collector.finished
    except expat.ExpatError as error:
        fault = expat.ErrorString(error.code)
        raise DMFAError(f"{name}, line {error.lineno}, cannot be read as GPX: {fault}.\nIs the file whole?") from None


class _Collector:
    """Gathers tracks from the parser's events. A track's properties are its simple children, such as `name`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.finished: list[Track] = []
        self.open_tags: list[str] = []
        self.properties: dict[str, str] = {}
        self.numbers = array("d")
        self.readable = True

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if not self.open_tags and tag != "gpx":
            raise DMFAError(f"{self.name} is XML with the root <{tag}>, not GPX. Convert it to GPX, GeoJSON or CSV.")
        self.open_tags.append(tag)
        if tag in ("trkpt", "rtept"):
            try:
                self.numbers.extend((float(attributes["lon"]), float(attributes["lat"])))
            except (KeyError, ValueError):
                self.readable = False

    def characters(self, text: str) -> None:
        if len(self.open_tags) == 3 and self.open_tags[1] in ("trk", "rte"):
            key = self.open_tags[2]
            if key in self.properties or text.strip():
                self.properties[key] = self.properties.get(key, "") + text

    def end(self, _: str) -> None:
        if self.open_tags.pop() in ("trk", "rte"):
            points = np.array(self.numbers).reshape(-1, 2) if self.readable else None
            self.finished.append(Track(points, {key: text.strip() for key, text in self.properties.items()}))
            self.properties, self.numbers, self.readable = {}, array("d"), True

    def refuse_entity(self, entity: str, *_: object) -> None:
        raise DMFAError(f"{self.name} declares the XML entity {entity!r}, which GPX has no use for. Remove it.")
