"""Rotations in 3D. A quaternion is (x, y, z, w), as in ROS."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ekf_slam_ros.core.geometry import Array

Quaternion = tuple[float, float, float, float]


def unit(message: Any) -> Quaternion | None:
    """Return a ``geometry_msgs/Quaternion`` normalised, or None if it is no rotation."""
    x, y, z, w = message.x, message.y, message.z, message.w
    norm = math.hypot(x, y, z, w)
    return (x / norm, y / norm, z / norm, w / norm) if 1e-6 < norm < math.inf else None


def from_yaw(yaw: float) -> Quaternion:
    """Return the rotation about the vertical."""
    return 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)


def yaw_of(quaternion: Quaternion) -> float:
    """Return the direction of the turned x axis, seen from above."""
    x, y, z, w = quaternion
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def blend(start: Quaternion, end: Quaternion, fraction: float) -> Quaternion:
    """Return the rotation a fraction of the shorter way from start to end."""
    cos = sum(a * b for a, b in zip(start, end, strict=True))
    angle = max(math.acos(min(abs(cos), 1.0)), 1e-9)
    first = math.sin((1 - fraction) * angle) / math.sin(angle)
    second = math.copysign(math.sin(fraction * angle) / math.sin(angle), cos)
    x, y, z, w = (first * a + second * b for a, b in zip(start, end, strict=True))
    return x, y, z, w


def matrix(quaternion: Quaternion) -> Array:
    """Return the 3x3 matrix of a unit quaternion."""
    x, y, z, w = quaternion
    if x or y:
        return _matrix_function()(quaternion)
    # Most mounts are level, and need not wait for a library to be imported.
    cos, sin = (w * w - z * z, 2 * w * z) if z else (1.0, 0.0)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


@functools.cache
def _matrix_function() -> Callable[[Quaternion], Array]:
    try:
        from tf_transformations import quaternion_matrix
    except (ImportError, AttributeError):  # The second is an old transforms3d on NumPy 2.
        from scipy.spatial.transform import Rotation

        return lambda quaternion: Rotation.from_quat(quaternion).as_matrix()
    return lambda quaternion: quaternion_matrix(quaternion)[:3, :3]
