"""What the readers of the data sets share."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator
from operator import attrgetter
from pathlib import Path

import numpy as np

from ekf_slam_ros.core.events import Event, Motion, Scan, Velocity
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.files.text import read_bytes

CAR_LASER = (3.78, 0.5)
"""The laser on Sydney's car, from the rear axle's centre. The GPS track is that of this point."""


def head(path: Path) -> bytes:
    """Return the start of a regular file, and nothing for anything else."""
    return read_bytes(path, 1024) if path.is_file() else b""


def held(t: Array, v: Array, omega: Array) -> Iterator[Velocity]:
    """Return velocities that hold from their stamp on as events, which end an interval."""
    return map(Velocity, t.tolist(), [0.0, *v.tolist()], [0.0, *omega.tolist()])


def in_time_order(motion: Iterable[Motion], scans: Iterable[Scan]) -> Iterator[Event]:
    """Merge two ordered streams. At equal stamps the odometry is first, so that no scan waits."""
    return heapq.merge(motion, scans, key=attrgetter("t"))


def positions(t: Array, x: Array, y: Array, yaw: Array | None = None) -> Array:
    """Return the rows of `Truth.poses`, in time order, without those that lack a position."""
    rows = np.column_stack([t, x, y, np.full(len(t), np.nan) if yaw is None else yaw])
    rows = rows[np.isfinite(rows[:, :3]).all(axis=1)]
    return rows[np.argsort(rows[:, 0], kind="stable")]
