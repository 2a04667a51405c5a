"""The same trips, written in each form by code that shares nothing with the readers."""

import csv
import json
from datetime import datetime, timedelta

import numpy as np

PORTO = [-8.611, 41.1496]


def some_trips(count=12, centre=PORTO):
    """By id. The ids would be changed by reading them as numbers."""
    rng = np.random.default_rng(0)
    walks = [rng.normal(0, 0.01, 2) + rng.normal(0, 0.002, (rng.integers(3, 20), 2)).cumsum(0) for _ in range(count)]
    ids = ["007", *(str(1372636858620000589 - 7 * number) for number in range(1, count))]
    return {name: (walk + centre).round(6).tolist() for name, walk in zip(ids, walks, strict=True)}


def write_rows(path, header, rows, **dialect):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, **dialect).writerows([header, *rows] if header else rows)
    return str(path)


def polylines(path, trips):
    return write_rows(path, ["TRIP_ID", "POLYLINE"], [[name, json.dumps(line)] for name, line in trips.items()])


def point_rows(trips, time=lambda moment: moment.isoformat(), jumbled=False):
    """[id, time, x, y]. Every trip crosses the midnight that ends January 9th. Jumbling keeps the order of trips."""
    start = datetime(2024, 1, 9, 23, 58)
    rows = [
        [name, time(start + timedelta(minutes=step)), *point]
        for name, line in trips.items()
        for step, point in enumerate(line)
    ]
    if not jumbled:
        return rows
    lasts = list({row[0]: row for row in rows}.values())
    others = [row for row in rows if row not in lasts]
    return lasts + [others[i] for i in np.random.default_rng(0).permutation(len(others))]


def wkt(line):
    return "LINESTRING (" + ", ".join(f"{x} {y}" for x, y in line) + ")"


def features(trips):
    return [
        {"type": "Feature", "properties": {"trip_id": name}, "geometry": {"type": "LineString", "coordinates": line}}
        for name, line in trips.items()
    ]


def gpx(trips):
    def segment(points):
        tags = (f'<trkpt lat="{y}" lon="{x}"><ele>3</ele><name>p</name></trkpt>' for x, y in points)
        return f"<trkseg>{''.join(tags)}</trkseg>"

    tracks = (
        f"<trk><name>{name}</name><type>bike</type>{segment(line[:2])}{segment(line[2:])}</trk>\n"
        for name, line in trips.items()
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">\n'
        f'<metadata><name>all</name></metadata><wpt lat="1" lon="2"/>\n{"".join(tracks)}</gpx>\n'
    )


def kml(trips):
    """Lines and tracks by turns, after a marker."""

    def geometry(number, line):
        if number % 2:
            return "<gx:Track>" + "".join(f"<gx:coord>{x} {y} 5</gx:coord>" for x, y in line) + "</gx:Track>"
        parts = ("\n".join(f"{x}, {y},0" for x, y in part) for part in (line[:2], line[2:]))
        lines = "".join(f"<LineString><coordinates>{part}</coordinates></LineString>" for part in parts)
        return f"<MultiGeometry><Point><coordinates>1,2</coordinates></Point>{lines}</MultiGeometry>"

    data = '<ExtendedData><Data name="mode"><value>bike</value></Data></ExtendedData>'
    marks = (
        f"<Placemark><name>{k}</name>{data}{geometry(n, v)}</Placemark>\n" for n, (k, v) in enumerate(trips.items())
    )
    return (
        '<?xml version="1.0"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>all</name>\n'
        f"<Placemark><name>home</name><Point><coordinates>1,2</coordinates></Point></Placemark>{''.join(marks)}"
        "</Document></kml>"
    )
