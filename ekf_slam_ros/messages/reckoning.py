"""The last seconds of dead reckoning, against which a detector's conventions are checked."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ekf_slam_ros.core.events import Motion, Odometry
from ekf_slam_ros.core.geometry import Array, Pose, compose, wrap
from ekf_slam_ros.core.models.motion import motion_model
from ekf_slam_ros.core.parameters import Parameters

KEPT = 4.0  # s
LONGEST_STEP = 1.0  # s; over a longer gap the path starts afresh


class Reckoning:
    """A rough path: nothing is calibrated, and a jump of the odometry stays in it."""

    def __init__(self, parameters: Parameters) -> None:
        self._model = motion_model(parameters)
        self._shift = parameters.sensor.time_offset - parameters.motion.delay
        self._rows: deque[tuple[float, float, float, float]] = deque(maxlen=4000)
        """Rows of (t, x, y, yaw), with the yaw unwrapped."""

    @property
    def newest(self) -> float:
        """The latest stamp of a detection that the path covers."""
        return self._rows[-1][0] - self._shift if self._rows else -math.inf

    def add(self, motion: Motion) -> None:
        """Extend the path."""
        rows = self._rows
        t, x, y, yaw = rows[-1] if rows else (motion.t, 0.0, 0.0, 0.0)
        dt = motion.t - t
        if abs(dt) > LONGEST_STEP:
            rows.clear()
            dt = 0.0
        if rows and dt <= 0:
            return
        if isinstance(motion, Odometry):
            pose = Pose(*motion[1:])
        else:
            pose = compose(Pose(x, y, yaw), self._model.reckon(motion, dt))
        rows.append((motion.t, pose.x, pose.y, yaw + wrap(pose.yaw - yaw)))
        while rows[0][0] < motion.t - KEPT:
            rows.popleft()

    def at(self, stamps: Array) -> tuple[Array, Array]:
        """Return the base's complex positions and its yaws. Past an end, it stands at that end."""
        t, x, y, yaw = np.array(self._rows).T
        times = stamps + self._shift
        return np.interp(times, t, x + 1j * y), np.interp(times, t, yaw)
