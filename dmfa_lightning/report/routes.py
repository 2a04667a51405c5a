"""Mean routes as GeoJSON, and all that the page's map draws."""

from typing import Any

import numpy as np

from dmfa_lightning.datamodules.trips import to_coordinates
from dmfa_lightning.report.coastlines import land_around
from dmfa_lightning.report.palette import colour
from dmfa_lightning.report.run import Run
from dmfa_lightning.report.wording import path_name

FORMAT_VERSION = 1
MOST_TRIPS = 10_000
MOST_SUBROUTES = 1_500
STEPS_PER_SEGMENT = 64  # the page's grid: about a metre in a city


def routes_geojson(run: Run) -> dict[str, Any]:
    """A line for each cluster, then for each sub-cluster, largest first."""

    def feature(line: np.ndarray, path: list[int], component: int | None, size: int, rows: np.ndarray) -> dict:
        properties = {
            "level": "cluster" if component is None else "sub-cluster",
            "cluster": path[0],
            "path": path_name(path),
            "component": component,
            "trips": size,
            "share": size / run.result["rows"],
            "forward": forward_share(run, rows),
            "stroke": colour(run.ranks[path[0]]),
        }
        geometry = {"type": "LineString", "coordinates": line.round(6).tolist()}
        return {"type": "Feature", "properties": properties, "geometry": geometry}

    features = [
        feature(line, [cluster], None, int(run.sizes[cluster]), np.flatnonzero(run.sample.clusters == cluster))
        for cluster, line in zip(run.clusters.tolist(), _nearest_copies(run, run.cluster_means, 0), strict=True)
    ]
    if run.has_subclusters:
        for place, line in enumerate(_nearest_copies(run, run.path_means, 0)):
            component, *deeper = run.paths[place].tolist()
            path = [int(run.path_clusters[place]), *deeper]
            features.append(feature(line, path, component, int(run.path_sizes[place]), run.path_rows[place]))
    return {"type": "FeatureCollection", "format_version": FORMAT_VERSION, "features": features}


def map_data(run: Run) -> dict[str, Any]:
    """What `trips.js` reads. Groups and sub-routes are named by their places; a sub-route's may lie beyond the list."""
    recipe = run.model.recipe
    paths = run.paths[: MOST_SUBROUTES if run.has_subclusters else 0]
    trips = map_lines(run, run.sample.as_travelled()[:MOST_TRIPS])
    step = float(np.median(np.abs(np.diff(trips, axis=1)).max(-1))) / STEPS_PER_SEGMENT or 1e-6

    def encoded(lines: np.ndarray) -> str:
        return encode_polyline(np.rint((lines.reshape(-1, 2) - recipe["centre"]) / step).clip(-(2**40), 2**40))

    land = None if recipe["projected"] else land_around(trips)
    return {
        "projected": recipe["projected"],
        "grid": {"origin": recipe["centre"], "step": step, "points": trips.shape[1]},
        "land": land and {"box": land.box, "polygons": [list(map(encoded, rings)) for rings in land.polygons]},
        "forward": [forward_share(run, rows) for rows in run.group_rows],
        "subroutes": [
            {
                "name": path_name(path),
                "size": size,
                "forward": forward_share(run, rows),
                "group": int(run.finest_groups[path[0]]),
            }
            for path, size, rows in zip(paths.tolist(), run.path_sizes.tolist(), run.path_rows, strict=False)
        ],
        "tripGroups": run.finest_groups[run.sample.paths[:MOST_TRIPS, 0]].tolist(),
        "tripSubroutes": run.sample_paths[:MOST_TRIPS].tolist(),
        "lines": {
            "trips": encoded(trips),
            "groups": encoded(map_lines(run, run.group_means)),
            "subroutes": encoded(map_lines(run, run.path_means[: len(paths)])),
            "unusual": encoded(map_lines(run, run.unusual.as_travelled())),
        },
    }


def forward_share(run: Run, rows: np.ndarray) -> float | None:
    """Of these sampled trips, those that were driven from their line's first point to its last."""
    backward = run.sample.backward[rows]
    return round(1 - float(backward.mean()), 3) if len(rows) and not np.isnan(backward).any() else None


def map_lines(run: Run, values: np.ndarray) -> np.ndarray:
    """[line, point, 2], on a map whose edge is the meridian with the least traffic around it."""
    sample = to_coordinates(run.model.recipe, run.sample.values[:1000])
    degrees = np.arange(360)
    traffic = np.bincount(np.floor(sample[..., 0]).astype(int).ravel() % 360, minlength=360)
    nearness = np.exp(-np.abs((degrees[:, None] - degrees + 180) % 360 - 180) / 3)
    return _nearest_copies(run, values, int((nearness @ traffic).argmin()) - 180)


def _nearest_copies(run: Run, values: np.ndarray, meridian: float) -> np.ndarray:
    """Each line unbroken, and moved by whole turns of the globe so that its middle lies nearest this meridian."""
    lines = to_coordinates(run.model.recipe, values)
    if not run.model.recipe["projected"]:
        lines[..., 0] -= 360 * np.round((lines[:, lines.shape[1] // 2, :1] - meridian) / 360)
    return lines


def encode_polyline(points: np.ndarray) -> str:
    """Whole-numbered points [point, 2] in Google's encoded polyline format: differences, five bits to a character."""
    differences = np.diff(points, axis=0, prepend=0).astype(np.int64).ravel()
    remaining = (differences << 1) ^ (differences >> 63)  # the sign goes to the lowest bit
    columns = []
    unfinished = np.ones(len(remaining), bool)
    while unfinished.any():
        continues = remaining > 31
        columns.append(((remaining.astype(np.uint8) & 31) + continues * np.uint8(32) + 63) * unfinished)
        remaining, unfinished = remaining >> 5, continues
    characters = np.array(columns, np.uint8).T
    return characters[characters > 0].tobytes().decode("ascii")
