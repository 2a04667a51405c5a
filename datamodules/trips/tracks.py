"""Batches from the formats that hold trips one by one: GeoJSON and GPX."""

import codecs
import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import PurePath

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.formats import Dialect, InputFile, find_column, list_names
from dmfa_lightning.datamodules.formats.decoding import utf8_chunks
from dmfa_lightning.datamodules.trips.batch import BATCH_POINTS, Track, Trips
from dmfa_lightning.datamodules.trips.columns import TRIP_IDS, Keys
from dmfa_lightning.datamodules.trips.geojson import read_geojson
from dmfa_lightning.datamodules.trips.geometry_cells import join_lines
from dmfa_lightning.datamodules.trips.gpx import read_gpx
from dmfa_lightning.errors import DMFAError

READERS: dict[str, Callable[[Iterator[str], str], Iterator[Track]]] = {"GeoJSON": read_geojson, "GPX": read_gpx}
BLOCK_BYTES = 2**18
# A declaration that can be read as ASCII and claims UTF-16 is wrong.
XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!utf-?(?:16|32))([\w-]+)""", re.IGNORECASE)


def read_tracks(
    files: list[InputFile], form: str, keys: Keys, encoding: str | None, notes: list[str]
) -> Iterator[Trips]:
    wanted = {role: str(name) for role in ("id", "label", "weight") if (name := getattr(keys, role))}
    held: list[tuple[str, Track]] = []
    size, checked = 0, False
    for file in files:
        for number, track in enumerate(READERS[form](_text(file, encoding, notes), file.name), 1):
            if form == "GPX":  # one file to a ride is usual, and the track in it often has no name
                track.properties.setdefault("name", PurePath(file.name).stem)
            held.append((f"{file.name}, {'track' if form == 'GPX' else 'feature'} {number}", track))
            size += 1 + (0 if track.points is None else len(track.points))
            if size >= BATCH_POINTS:
                yield _batch(held, wanted, checked)
                held, size, checked = [], 0, True
    if held:
        yield _batch(held, wanted, checked)


def _text(file: InputFile, encoding: str | None, notes: list[str]) -> Iterator[str]:
    with file.open() as stream:
        if not encoding and (declared := XML_ENCODING.match(stream.peek(200))):
            with suppress(DMFAError):  # a name that Python does not know is left to detection
                encoding = Dialect(encoding=declared[1].decode()).encoding
        yield from codecs.iterdecode(utf8_chunks(stream, file.name, encoding, notes, BLOCK_BYTES), "utf-8")


def _batch(held: list[tuple[str, Track]], wanted: dict[str, str], checked: bool) -> Trips:
    names = list(dict.fromkeys(name for _, track in held for name in track.properties))
    for role, name in wanted.items():
        if not checked and not find_column(names, name):
            raise DMFAError(f"data.{role}: {held[0][0]} has no property {name!r}. It has {list_names(names)}.")

    def column(*candidates: str) -> list[str | None]:
        present = [found for name in candidates if (found := find_column(names, name))]
        return [next(filter(None, map(track.properties.get, present)), None) for _, track in held]

    ids = column(wanted["id"]) if "id" in wanted else column("id", *TRIP_IDS, "name")
    labels = pa.array(column(wanted["label"]), pa.string()) if "label" in wanted else None
    weights = None
    if "weight" in wanted:
        weights = np.array([_weight(at, text) for (at, _), text in zip(held, column(wanted["weight"]), strict=True)])
    points, counts, unreadable = join_lines([track.points for _, track in held])
    complaint = held[unreadable.argmax()][0] if unreadable.any() else ""
    return Trips(points, counts, pa.array(ids, pa.string()), labels, weights, unreadable, complaint)


def _weight(where: str, text: str | None) -> float:
    try:
        weight = float(text or "")
    except ValueError:
        weight = math.nan
    if not 0 <= weight < math.inf:
        raise DMFAError(f"{where}: the weight is {text or 'missing'}. Give every trip a weight of 0 or more.")
    return weight
