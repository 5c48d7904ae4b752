"""The landmarks of a map that is on the Earth, as GeoJSON (RFC 7946) for GIS programs."""

from __future__ import annotations

import contextlib
import json
import math
from collections.abc import Sequence
from pathlib import Path

from ekf_slam_ros.core.earth import Datum
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Landmark, datum_of
from ekf_slam_ros.files.atomic import write_atomically
from ekf_slam_ros.files.text import read_bytes

GEOJSON = "landmarks.geojson"
BEGINNING = b'{"type": "FeatureCollection", "generator": "ekf_slam_ros", "features": ['
DECIMALS = 9  # of a degree, which is 0.1 mm


def geojson_names(landmarks: Sequence[Landmark], folder: Path) -> list[str]:
    """Return the file's name, if a map needs one, or if that of an earlier map must be emptied."""
    with contextlib.suppress(SlamError, OSError):
        path = folder / GEOJSON
        if datum_of(landmarks) or (
            path.is_file() and read_bytes(path, len(BEGINNING)) == BEGINNING
        ):
            return [GEOJSON]
    return []


def write_geojson(path: Path, landmarks: Sequence[Landmark]) -> None:
    """Write a point for each landmark, one a line. A map that has no datum gives none."""
    datum = datum_of(landmarks)
    lines = [json.dumps(_feature(mark, datum)) for mark in landmarks] if datum else []
    with write_atomically(path) as file:
        file.write(BEGINNING + "\n{}\n]}}\n".format(",\n".join(lines)).encode())


def _feature(mark: Landmark, datum: Datum) -> dict[str, object]:
    latitude, longitude = datum.to_earth(complex(mark.x, mark.y))
    east, north = (math.sqrt(max(variance, 0.0)) for variance in mark.covariance.diagonal())
    position = [round(longitude, DECIMALS), round(latitude, DECIMALS)]
    properties = {
        "id": mark.id,
        "signature": mark.signature,
        "identified": bool(mark.identified),
        "sightings": int(mark.sightings),
        "std_east": round(east, 4),
        "std_north": round(north, 4),
    }
    geometry = {"type": "Point", "coordinates": position}
    return {"type": "Feature", "geometry": geometry, "properties": properties}
