"""What a detector saw, in its own frame, and how that becomes a planar scan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import Label, Scan
from ekf_slam_ros.core.geometry import Array, Pose
from ekf_slam_ros.core.models.scans import MAX_DETECTIONS, with_only
from ekf_slam_ros.messages.frames import Placement, flattened

BODY_FROM_OPTICAL = Placement((0.0, 0.0, 0.0), (-0.5, 0.5, -0.5, 0.5))


class Sensed(NamedTuple):
    """The detections of one message."""

    rows: Array
    """Rows of (x, y, z), or of (range, bearing) in the frame's xy plane."""
    ids: Sequence[Label | None] | None = None
    signatures: Sequence[Label | None] | None = None
    delays: Array | None = None
    """Seconds after the stamp."""
    base_from_sensor: Placement | None = None
    """The mount, where the message states it."""
    span: float = 0.0
    """The delay of a lidar's last beam."""
    alone: str = ""
    """``range`` or ``bearing``, if only that is measured. The other column is then a stand-in."""

    @staticmethod
    def of_one(name: str, values: Array) -> Sensed:
        """Return detections that have only a ``range``, or only a ``bearing``."""
        columns = (
            (values, np.zeros(len(values))) if name == "range" else (np.ones(len(values)), values)
        )
        return Sensed(np.column_stack(columns), alone=name)

    @property
    def polar(self) -> bool:
        """Whether the rows are (range, bearing)."""
        return bool(self.rows.shape[1] == 2)

    def only(self, kept: list[int]) -> Sensed:
        """Return some of the detections, by index."""
        ids, signatures = (
            labels and [labels[row] for row in kept] for labels in (self.ids, self.signatures)
        )
        delays = None if self.delays is None else self.delays[kept]
        return self._replace(rows=self.rows[kept], ids=ids, signatures=signatures, delays=delays)


def check_count(count: int) -> None:
    """Refuse a scan that is too large to be a list of landmarks."""
    if count > MAX_DETECTIONS:
        raise SlamError(
            f"{count:,} detections in one scan are over the limit of {MAX_DETECTIONS:,}. "
            "Give one point for each landmark, not a raw cloud."
        )


def spherical(ranges: Array, bearings: Array, elevations: Array | float) -> Array:
    """Return rows of (x, y, z). A range that is not positive gives NaN."""
    with np.errstate(invalid="ignore"):
        ranges = np.where(ranges > 0, ranges, math.nan)
        level, height = ranges * np.cos(elevations), ranges * np.sin(elevations)
        return np.column_stack([level * np.cos(bearings), level * np.sin(bearings), height])


def towards(directions: Array) -> Array:
    """Return the rows of `Sensed` for rows of (range, bearing, elevation)."""
    return spherical(*directions.T) if directions[:, 2].any() else directions[:, :2]


def as_scan(
    t: float, sensor: str, seen: Sensed, base_from_sensor: Array, optical: bool
) -> tuple[Scan, bool]:
    """Transform in 3D, then flatten. Also tell whether all detections are steeply overhead.

    The scan's mount looks the way the sensor does: along z if it is ``optical``, else along x.
    """
    rotation, mount = base_from_sensor[:3, :3], flattened(base_from_sensor)
    looks_along_z = math.hypot(rotation[0, 2], rotation[1, 2]) > (0.1 if optical else 0.9)
    if looks_along_z:
        mount = mount._replace(yaw=math.atan2(rotation[1, 2], rotation[0, 2]))
    overhead = False
    # A camera's bearing is about the vertical, whichever way its frame's axes point.
    level_enough = rotation[2, 2] > 1 - 1e-12 or (optical and looks_along_z)
    if seen.polar and (level_enough or seen.alone == "range"):
        ranges, bearings = seen.rows.T
    else:
        with np.errstate(invalid="ignore", over="ignore"):
            x, y, z = rotation @ points_of(seen).T
            level = (x + 1j * y) * complex(math.cos(mount.yaw), -math.sin(mount.yaw))
            ranges, bearings = np.abs(level), np.angle(level)
            overhead = len(z) > 0 and bool((z > ranges).all())
    scan = Scan(t, ranges, bearings, seen.ids, seen.signatures, mount, sensor, seen.delays)
    if seen.alone:
        return with_only(seen.alone, scan), False
    return scan, overhead


def moved_into(seen: Sensed, target_from_sensor: Array) -> Sensed:
    """Return the same detections as seen from another frame."""
    with np.errstate(invalid="ignore", over="ignore"):
        rows = points_of(seen) @ target_from_sensor[:3, :3].T + target_from_sensor[:3, 3]
    return seen._replace(rows=rows)


def upright(mount: Pose, optical: bool) -> Array:
    """Return the 4x4 transform of a level sensor."""
    cos, sin = math.cos(mount.yaw), math.sin(mount.yaw)
    body = np.array([[cos, -sin, 0, mount.x], [sin, cos, 0, mount.y], [0, 0, 1, 0], [0, 0, 0, 1]])
    return body @ BODY_FROM_OPTICAL.matrix() if optical else body


def points_of(seen: Sensed) -> Array:
    """Return the detections as rows of (x, y, z)."""
    return spherical(seen.rows[:, 0], seen.rows[:, 1], 0.0) if seen.polar else seen.rows
