"""The detections in a message of any type, taken from where its `Reading` says they are."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.messages import rotations
from ekf_slam_ros.messages.fields import MARKER, POLAR, Place, Reading, Steps
from ekf_slam_ros.messages.forms import Form
from ekf_slam_ros.messages.headers import frame_name
from ekf_slam_ros.messages.labels import label
from ekf_slam_ros.messages.sightings import Sensed, check_count, towards

Part = tuple[Any, Sensed]
"""The detections in one frame, with their header if the message has any."""

_UNKNOWN = re.compile(r"unknown|undefined", re.IGNORECASE)
# Constants of visualization_msgs/Marker.
_ADD = 0
_BODIES = (1, 2, 3, 10)  # cube, sphere, cylinder, mesh
_GROUPS = (6, 7, 8)  # cube list, sphere list, points


def read_fields(message: Any, reading: Reading, form: Form) -> list[Part]:
    """Return a message's detections, in one part for each frame that they name."""
    items, classes = [] if reading.lists else [message], []
    for place in reading.lists:
        found = _get(message, place.steps) or []
        items += found
        classes += [None if _UNKNOWN.search(str(place)) else str(place)] * len(found)
    check_count(len(items))
    columns = {role: _column(message, items, place) for role, place in reading.places.items()}
    if not reading.lists:
        items *= len(next(iter(columns.values())))
    if any(len(column) != len(items) for column in columns.values()):
        raise SlamError(f"the lists differ in length, with {reading}.")
    ids, signatures = (
        [_label(value, reading.places[role], _item_form(reading, form)) for value in columns[role]]
        if role in columns
        else None
        for role in ("id", "signature")
    )
    kinds = classes if reading.classed_by_list else signatures
    seen = _geometry(columns)._replace(ids=ids, signatures=kinds)
    headers = [_header(message, item, reading) for item in items]
    if _item_form(reading, form).name == MARKER:
        shown = [(k, row) for k, marker in enumerate(items) for row in _drawn(marker, seen.rows[k])]
        if items and not shown:
            return []  # Deletions and labels are often sent apart, and say nothing of the view.
        rows = np.array([row for _, row in shown]).reshape(-1, seen.rows.shape[1])
        seen = seen.only([k for k, _ in shown])._replace(rows=rows)
        headers = [headers[k] for k, _ in shown]
    frames = defaultdict(list)
    for index, header in enumerate(headers):
        frames[header and frame_name(header.frame_id)].append(index)
    parts = [(headers[indices[0]], seen.only(indices)) for indices in frames.values()]
    return parts or [(_header(message, None, reading), seen)]


def _item_form(reading: Reading, message: Form) -> Form:
    return reading.lists[0].form if reading.lists else message


def _get(value: Any, steps: Steps) -> Any:
    """Return what lies at the end of some steps, or None where a list is too short."""
    for step in steps:
        if isinstance(step, int) and step >= len(value):
            return None
        value = value[step] if isinstance(step, int) else getattr(value, step)
    return value


def _column(message: Any, items: list[Any], place: Place) -> list[Any]:
    if not place.beside:
        return [_get(item, place.steps) for item in items]
    values = _get(message, place.steps)
    return [] if values is None else list(values)


def _geometry(columns: dict[str, list[Any]]) -> Sensed:
    if "position" in columns:
        points = columns["position"]
        rows = [(math.nan,) * 3 if p is None else (p.x, p.y, getattr(p, "z", 0)) for p in points]
        return Sensed(np.array(rows, float).reshape(-1, 3))
    ranges, bearings = (np.array(columns.get(role, ()), float) for role in POLAR)
    if (np.isfinite(bearings) & (np.abs(bearings) > 2 * math.tau)).any():
        raise SlamError("its bearings look like degrees. Publish them in radians.")
    if "bearing" not in columns:
        return Sensed.of_one("range", ranges)
    if "range" not in columns:
        return Sensed.of_one("bearing", bearings)
    elevations = np.array(columns.get("elevation", np.zeros(len(ranges))), float)
    return Sensed(towards(np.column_stack([ranges, bearings, elevations])))


def _label(value: Any, place: Place, item: Form) -> Label | None:
    if value is None:
        return None
    if place.form.fields:  # such as a colour
        parts = (getattr(value, name) for name in place.form.fields)
        return label(" ".join(f"{p:.2f}" if isinstance(p, float) else str(p) for p in parts))
    if place.form.many and not place.beside:  # A bundle of tags has the ids of them all.
        return label("+".join(map(str, sorted(value))))
    value = value.item() if isinstance(value, np.generic) else value
    value = value[0] if isinstance(value, bytes) else value  # rclpy's `byte`
    unknown = [meant for name, meant in item.constants.items() if _UNKNOWN.search(name)]
    # Such a constant belongs to a class, so an id of the same value stands.
    is_id = re.search(r"(?<!class_)ids?$", str(place))
    if (value in unknown and not is_id) or _UNKNOWN.fullmatch(str(value)):
        return None
    return label(value)


def _header(message: Any, item: Any, reading: Reading) -> Any:
    """Return the header nearest to a detection's position that names a frame and a time."""
    position = reading.places.get("position")
    steps = position.steps if position and item and not position.beside else ()
    holders = [*(_get(item, steps[:end]) for end in reversed(range(len(steps)))), item, message]
    holders = [part for holder in holders for part in (getattr(holder, "header", None), holder)]
    headers = [  # Some types have a bare stamp.
        SimpleNamespace(stamp=holder.stamp, frame_id=str(getattr(holder, "frame_id", "")))
        for holder in holders
        if hasattr(getattr(holder, "stamp", None), "nanosec")
    ]

    def filled(header: Any) -> tuple[bool, bool]:
        return bool(header.frame_id), bool(header.stamp.sec or header.stamp.nanosec)

    return max(headers, key=filled, default=None)


def _drawn(marker: Any, row: Array) -> Iterator[Array]:
    """Yield the objects that a marker shows. Text, lines, arrows and deletions show none."""
    if marker.action != _ADD:
        return
    if marker.type in _BODIES:
        yield row
    elif marker.type in _GROUPS and len(row) == 3:
        check_count(len(marker.points))
        turn = rotations.matrix(rotations.unit(marker.pose.orientation) or rotations.from_yaw(0))
        yield from (row + turn @ (point.x, point.y, point.z) for point in marker.points)
