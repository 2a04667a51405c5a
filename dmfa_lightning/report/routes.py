"""Mean routes as GeoJSON, and all that the page's map draws."""

from typing import Any

import numpy as np

from dmfa_lightning.datamodules.trips import to_coordinates
from dmfa_lightning.report.palette import PALETTE, colour, text_colour
from dmfa_lightning.report.run import Run
from dmfa_lightning.report.wording import path_name

FORMAT_VERSION = 1
MOST_TRIPS = 10_000
MOST_ROUTES = 1_500  # of clusters in the page, and again of sub-clusters
STEPS_PER_SEGMENT = 64  # the page's grid: about a metre in a city


def routes_geojson(run: Run) -> dict[str, Any]:
    """A line for each cluster, then for each sub-cluster, largest first."""
    levels = [("cluster", run.clusters[:, None], run.sizes[run.clusters], run.cluster_means)]
    if run.is_deep:
        levels.append(("sub-cluster", run.paths, run.path_sizes, run.path_means))
    features = [
        {
            "type": "Feature",
            "properties": {
                "level": level,
                "cluster": path[0],
                "path": path_name(path),
                "trips": size,
                "share": size / run.result["rows"],
                "stroke": colour(run.ranks[path[0]]),
            },
            "geometry": {"type": "LineString", "coordinates": line.round(6).tolist()},
        }
        for level, paths, sizes, means in levels
        for path, size, line in zip(paths.tolist(), sizes.tolist(), _lines(run, means), strict=True)
    ]
    return {"type": "FeatureCollection", "format_version": FORMAT_VERSION, "features": features}


def map_data(run: Run) -> dict[str, Any]:
    """What `map.js` reads. A trip names its cluster and sub-cluster by their places, which may lie beyond the lists."""
    recipe = run.model.recipe
    clusters, paths = run.clusters[:MOST_ROUTES], run.paths[: MOST_ROUTES if run.is_deep else 0]
    trips = _lines(run, run.sample.values[:MOST_TRIPS])
    step = float(np.median(np.abs(np.diff(trips, axis=1)).max(-1))) / STEPS_PER_SEGMENT or 1e-6

    def encoded(lines: np.ndarray) -> str:
        return encode_polyline(np.rint((lines.reshape(-1, 2) - recipe["centre"]) / step).clip(-(2**40), 2**40))

    return {
        "projected": recipe["projected"],
        "grid": {"origin": recipe["centre"], "step": step, "points": trips.shape[1]},
        "palette": [{"fill": fill, "text": text_colour(fill)} for fill in PALETTE],
        "total": run.result["rows"],
        "clusters": [{"name": str(cluster), "size": int(run.sizes[cluster])} for cluster in clusters],
        "subclusters": [
            {"name": path_name(path), "size": size, "cluster": int(run.ranks[path[0]])}
            for path, size in zip(paths.tolist(), run.path_sizes.tolist(), strict=False)
        ],
        "tripClusters": run.ranks[run.sample.clusters[:MOST_TRIPS]].tolist(),
        "tripSubclusters": run.sample_paths[:MOST_TRIPS].tolist(),
        "lines": {
            "trips": encoded(trips),
            "clusters": encoded(_lines(run, run.cluster_means[:MOST_ROUTES])),
            "subclusters": encoded(_lines(run, run.path_means[: len(paths)])),
            "unusual": encoded(_lines(run, run.unusual.values)),
        },
    }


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


def _lines(run: Run, values: np.ndarray) -> np.ndarray:
    return to_coordinates(run.model.recipe, values)
