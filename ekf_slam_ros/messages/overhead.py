"""Detections steeply overhead: tags on the ceiling, or a camera's points in the wrong frame.

At rest the two look the same. In motion, only the right reading keeps the landmarks still.
"""

from __future__ import annotations

import cmath
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.messages.reckoning import Reckoning
from ekf_slam_ros.messages.sightings import BODY_FROM_OPTICAL, Sensed, points_of

STRIDE = 0.4  # metres plus radians between two looks that are compared
PATIENCE = 3.0  # s at rest, before a doubtful frame is reported without proof
MAX_LEAD = 5


class _Look(NamedTuple):
    t: float
    position: complex
    yaw: float
    points: Array
    """Complex, in the odometry's frame: a row as stated, and a row as a level camera's."""


class Overhead:
    """Watches a sensor once it has looked overhead, and notes if its frame seems wrong."""

    def __init__(self, topic: str, frame: str, path: Reckoning, tally: Tally) -> None:
        self._topic, self._frame, self._path, self._tally = topic, frame, path, tally
        self._anchor: _Look | None = None
        self._lead = 0
        """How many more strides spoke for the frame than against it."""
        self._unproven = "optical" not in frame
        self._doubted = False

    def add(self, t: float, seen: Sensed, base_from_sensor: Array) -> None:
        """Take the sensor's next scan."""
        usable = len(seen.rows) and np.isfinite(seen.rows).all() and np.isfinite(self._path.newest)
        if self._lead == MAX_LEAD or not usable:
            return
        look = self._look(t, seen, base_from_sensor)
        anchor = self._anchor = self._anchor or look
        if abs(look.position - anchor.position) + abs(look.yaw - anchor.yaw) > STRIDE:
            self._anchor = look
            gaps = np.abs(look.points[:, :, None] - anchor.points[:, None])
            self._vote(*gaps.min(axis=(1, 2)))
        elif self._unproven and base_from_sensor[2, 2] > 0.99:  # A tilt is there on purpose.
            self._doubted = True
            if abs(t - anchor.t) > PATIENCE:
                self.finish()

    def finish(self) -> None:
        """Report a doubt that no motion has cleared."""
        if self._doubted:
            self._note("If they are on the ceiling, all is well.")
        self._unproven = self._doubted = False

    def _vote(self, as_stated: float, as_camera: float) -> None:
        """Weigh how far the stillest landmark has moved in each reading."""
        if min(as_stated, as_camera) > max(as_stated, as_camera) / 2:
            return  # Other landmarks have come into view.
        self._lead = max(self._lead + (1 if as_stated < as_camera else -1), -MAX_LEAD)
        self._unproven, self._doubted = False, self._lead == -1
        if self._lead < -1:
            self._note("They move with the robot as a level camera's would.")

    def _look(self, t: float, seen: Sensed, base_from_sensor: Array) -> _Look:
        (position,), (yaw,) = self._path.at(np.array([t]))
        frames = base_from_sensor, base_from_sensor @ BODY_FROM_OPTICAL.matrix()
        flat = [(points_of(seen) @ f[:2, :3].T + f[:2, 3]) @ (1, 1j) for f in frames]
        return _Look(t, position, yaw, position + np.array(flat) * cmath.exp(1j * yaw))

    def _note(self, evidence: str) -> None:
        self._tally.note(
            "suspect_frame",
            f"The detections of {self._topic} lie steeply above the sensor, so their frame "
            f"'{self._frame}' may be wrong: a camera's points belong in its optical frame "
            f"(z forward, x right, y down). {evidence}",
        )
