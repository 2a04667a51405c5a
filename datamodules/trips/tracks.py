"""Batches from the formats that hold trips one by one: GeoJSON, GPX and KML."""

import json
import math
from collections.abc import Callable, Iterator
from pathlib import PurePath
from typing import Any

import numpy as np
import pyarrow as pa

from dmfa_lightning.datamodules.formats import InputFile, as_tuple, find_column, join_ids, list_names
from dmfa_lightning.datamodules.trips.batch import BATCH_POINTS, Track, Trips
from dmfa_lightning.datamodules.trips.geometry_cells import join_lines
from dmfa_lightning.datamodules.trips.json_values import read_json
from dmfa_lightning.datamodules.trips.roles import TRIP_IDS, Keys
from dmfa_lightning.datamodules.trips.text import read_text
from dmfa_lightning.datamodules.trips.xml_tracks import Gpx, Kml
from dmfa_lightning.support.errors import DMFAError

READERS: dict[str, Callable[[Iterator[str], str], Iterator[Track]]] = {
    "GeoJSON": lambda text, name: map(_feature_track, read_json(text, name)),
    "GPX": Gpx.read,
    "KML": Kml.read,
}


def read_tracks(
    files: list[InputFile], form: str, keys: Keys, encoding: str | None, notes: list[str]
) -> Iterator[Trips]:
    wanted = {role: [*map(str, as_tuple(key))] for role in ("id", "label", "weight") if (key := getattr(keys, role))}
    held: list[tuple[str, Track]] = []
    size, checked = 0, False
    for file in files:
        for number, track in enumerate(READERS[form](read_text(file, encoding, notes), file.name), 1):
            if form != "GeoJSON":  # one file to a ride is usual, and the track in it often has no name
                track.properties.setdefault("name", PurePath(file.name).stem)
            held.append((f"{file.name}, {'feature' if form == 'GeoJSON' else 'track'} {number}", track))
            size += 1 + (0 if track.points is None else len(track.points))
            if size >= BATCH_POINTS:
                yield _batch(held, wanted, checked)
                held, size, checked = [], 0, True
    if held:
        yield _batch(held, wanted, checked)


def _batch(held: list[tuple[str, Track]], wanted: dict[str, list[str]], checked: bool) -> Trips:
    names = list(dict.fromkeys(name for _, track in held for name in track.properties))
    for role, name in [(key, name) for key, group in wanted.items() for name in group]:
        if not checked and not find_column(names, name):
            raise DMFAError(f"data.{role}: {held[0][0]} has no property {name!r}. It has {list_names(names)}.")

    def column(*candidates: str) -> list[str | None]:
        present = [found for name in candidates if (found := find_column(names, name))]
        return [next(filter(None, map(track.properties.get, present)), None) for _, track in held]

    parts = map(column, wanted["id"]) if "id" in wanted else [column("id", *TRIP_IDS, "name")]
    ids = join_ids([pa.array(part, pa.string()) for part in parts])
    labels = pa.array(column(*wanted["label"]), pa.string()) if "label" in wanted else None
    weights = None
    if "weight" in wanted:
        weights = np.array([_weight(at, text) for (at, _), text in zip(held, column(*wanted["weight"]), strict=True)])
    points, counts, unreadable = join_lines([track.points for _, track in held])
    first_fault = held[unreadable.argmax()][0] if unreadable.any() else ""
    return Trips(points, counts, ids, labels, weights, unreadable, first_fault)


def _weight(where: str, text: str | None) -> float:
    try:
        weight = float(text or "")
    except ValueError:
        weight = math.nan
    if not 0 <= weight < math.inf:
        raise DMFAError(f"{where}: the weight is {text or 'missing'}. Give every trip a weight of 0 or more.")
    return weight


def _feature_track(feature: Any) -> Track:
    if not isinstance(feature, dict):
        return Track(None, {})
    given = feature.get("properties")
    named = {"id": feature.get("id")} | (given if isinstance(given, dict) else {})
    properties = {key: v if isinstance(v, str) else json.dumps(v) for key, v in named.items() if v is not None}
    return Track(_geometry_points(feature.get("geometry", feature)), properties)


def _geometry_points(geometry: Any) -> np.ndarray | None:
    match geometry:
        case None:
            parts = []
        case {"type": "Point", "coordinates": list(position)}:
            parts = [[position]]
        case {"type": "LineString", "coordinates": list(line)}:
            parts = [line]
        case {"type": "MultiLineString", "coordinates": list(lines)}:
            parts = lines
        case _:
            return None
    try:
        positions = (position if isinstance(position, list) else [] for part in parts for position in part)
        return np.array([(float(x), float(y)) for x, y, *_ in positions]).reshape(-1, 2)
    except (TypeError, ValueError):
        return None
