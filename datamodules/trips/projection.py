"""Between a file's coordinates and the plane around the centre, where a point is the complex number east + i north.

Degrees go through the azimuthal equidistant projection, which has no seam at the 180th meridian or at a pole.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

EARTH_RADIUS = 6_371_008.8  # the mean, in metres


def to_plane(x: np.ndarray, y: np.ndarray, centre: Sequence[float] | np.ndarray, projected: bool) -> np.ndarray:
    """Metres east and north of the centre; or the file's own unit, if it is already projected."""
    plane = np.empty(x.shape, np.complex128)
    if projected:
        plane.real, plane.imag = x - centre[0], y - centre[1]
        return plane
    from_axis, along_axis = _cosine_and_sine(y)
    outward, east = (from_axis * part for part in _cosine_and_sine(x - centre[0]))
    tilt = np.radians(centre[1])
    north = np.cos(tilt) * along_axis - np.sin(tilt) * outward
    up = np.sin(tilt) * along_axis + np.cos(tilt) * outward
    sine = np.maximum(np.sqrt(east * east + north * north), 1e-300)  # of the angle between the point and the centre
    scale = EARTH_RADIUS * np.arctan2(sine, up) / sine
    np.multiply(scale, east, out=plane.real)
    np.multiply(scale, north, out=plane.imag)
    return plane


def from_plane(plane: np.ndarray, centre: Sequence[float], projected: bool) -> np.ndarray:
    """The inverse of `to_plane`, as [..., 2]. Longitudes stay within 180 degrees of the centre's."""
    if projected:
        return np.stack([plane.real + centre[0], plane.imag + centre[1]], axis=-1)
    angle, tilt = np.abs(plane) / EARTH_RADIUS, np.radians(centre[1])
    level = plane * np.sinc(angle / np.pi) / EARTH_RADIUS
    east, north, up = level.real, level.imag, np.cos(angle)
    outward = np.cos(tilt) * up - np.sin(tilt) * north
    along_axis = np.sin(tilt) * up + np.cos(tilt) * north
    longitude = centre[0] + np.degrees(np.arctan2(east, outward))
    return np.stack([longitude, np.degrees(np.arctan2(along_axis, np.hypot(east, outward)))], axis=-1)


def to_coordinates(recipe: dict[str, Any], values: np.ndarray) -> np.ndarray:
    """Features [..., 100] as points [..., 50, 2]: longitude and latitude, or x and y for projected data.

    A line that crosses the 180th meridian is not broken, so a longitude may lie beyond it.
    """
    plane = np.ascontiguousarray(values, dtype=np.float64).view(np.complex128)
    places = from_plane(plane, recipe["centre"], recipe["projected"])
    if not recipe["projected"]:  # nor is one that crosses the meridian opposite the centre
        places[..., 0] = np.unwrap(places[..., 0], period=360)
    return places


def spell_length(metres: float) -> str:
    """With a space that no line breaks at."""
    if metres < 995:
        return f"{round(metres, -1 if metres > 100 else 0 if metres > 10 else 1):g}\N{NO-BREAK SPACE}m"
    return f"{metres / 1000:,.{int(metres < 100_000)}f}\N{NO-BREAK SPACE}km"


def _cosine_and_sine(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the tangent of the half angle, since one tangent takes NumPy much less time than a sine and a cosine."""
    tangent = np.tan(degrees * (np.pi / 360))
    one_plus_cosine = 2 / (1 + tangent * tangent)
    return one_plus_cosine - 1, one_plus_cosine * tangent
