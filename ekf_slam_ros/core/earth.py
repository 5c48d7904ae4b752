"""Between latitude and longitude on the WGS 84 ellipsoid, and metres east and north of a datum.

The projection keeps each point's distance and direction from the datum. It differs from the plane
that touches the ellipsoid there by 4 mm at 10 km.
"""

from __future__ import annotations

import cmath
import math
from typing import Any, NamedTuple

from ekf_slam_ros.core.errors import SlamError

FARTHEST = 1e5  # m from a datum; there north has turned by about a degree


class Datum(NamedTuple):
    """The origin of a map whose x is east and whose y is north, in degrees."""

    latitude: float
    longitude: float

    def to_map(self, latitude: float, longitude: float) -> complex:
        """Return east + i north."""
        line = _ellipsoid().Inverse(*self, latitude, longitude)
        return cmath.rect(line["s12"], math.radians(90 - line["azi1"]))

    def to_earth(self, point: complex) -> tuple[float, float]:
        """Return the latitude and the longitude of a point of the map."""
        line = _ellipsoid().Direct(*self, 90 - math.degrees(cmath.phase(point)), abs(point))
        return line["lat2"], line["lon2"]


def is_on_earth(latitude: float, longitude: float) -> bool:
    """Tell whether two numbers are degrees. Some sources count the longitude up to 360."""
    return abs(latitude) <= 90 and -180 <= longitude <= 360


def _ellipsoid() -> Any:
    try:
        from geographiclib.geodesic import Geodesic
    except ImportError:
        raise SlamError(
            "GNSS needs the Python package geographiclib: install python3-geographiclib with apt."
        ) from None
    return Geodesic.WGS84
