"""Placing a detector on the robot: by its own message, by TF, or by ``sensor.mount``."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import Array, Pose, between
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.messages.frames import FrameTree
from ekf_slam_ros.messages.overhead import Overhead
from ekf_slam_ros.messages.reckoning import Reckoning
from ekf_slam_ros.messages.sightings import Sensed, as_scan, moved_into, upright

SAME_MOUNT = 0.01  # metres plus radians


class Report(NamedTuple):
    """One detector message, read but not yet placed."""

    topic: str
    t: float
    frame: str
    seen: Sensed
    camera: bool


class Mounts:
    """Turns reports into scans. A mount that is not known is never taken as the identity."""

    def __init__(
        self, parameters: Parameters, frames: FrameTree, path: Reckoning, tally: Tally
    ) -> None:
        self._stated = Pose(*parameters.sensor.mount) if parameters.sensor.mount else None
        self._frames, self._path, self._tally = frames, path, tally
        self._overhead: dict[str, Overhead] = {}
        self._compared: set[str] = set()

    def place(self, report: Report, base: str, odom: str, final: bool) -> Scan | None:
        """Return a report's scan, or None if its mount is not known at its time."""
        topic, t, frame, seen, camera = report
        # A camera's detector may have moved its results into the base's frame already.
        optical = "optical" in frame or (camera and "base" not in frame)
        if seen.base_from_sensor is not None:
            return self._scan(report, seen.base_from_sensor.matrix(), optical=False)
        base_from_sensor = self._frames.lookup(base, frame, t, final)
        if base_from_sensor is None:
            if self._stated is None or frame == odom or self._frames.joined(base, frame):
                return None
            optical = optical and not seen.polar
            return self._scan(report, upright(self._stated, optical), optical)
        if frame == odom != base and not seen.alone:  # The noise grows from the robot.
            report = report._replace(seen=moved_into(seen, base_from_sensor))
            base_from_sensor, optical = np.eye(4), False
        scan = self._scan(report, base_from_sensor, optical)
        if self._stated is not None and topic not in self._compared:
            self._compared.add(topic)
            self._compare(self._stated, scan, frame)
        return scan

    def finish(self) -> None:
        """Report the doubts that remain at the end of the input."""
        for watch in self._overhead.values():
            watch.finish()

    def why_not(self, report: Report, base: str) -> tuple[str, str]:
        """Return the reason and message for a report that could not be placed."""
        topic, frame = report.topic, report.frame
        if not frame:
            return "missing_frame", (
                f"{topic} has an empty frame id '', so it cannot be placed on '{base}'. "
                "Name the detector's frame, or set sensor.mount to [x, y, yaw]."
            )
        if self._frames.joined(base, frame):
            return "late_transform", (
                f"The moving transform from '{frame}' to '{base}' is not known at the stamp of "
                f"{topic}, {report.t:.3f}. Check that it is published, and on the same clock."
            )
        return "missing_frame", (
            f"No transform leads from '{frame}', the frame of {topic}, to the base '{base}'. "
            "Publish it on /tf_static, or set sensor.mount to [x, y, yaw]."
        )

    def _scan(self, report: Report, base_from_sensor: Array, optical: bool) -> Scan:
        sensor = f"{report.topic} {report.frame}"  # Several cameras may share a topic.
        scan, overhead = as_scan(report.t, sensor, report.seen, base_from_sensor, optical)
        if overhead and sensor not in self._overhead:
            self._overhead[sensor] = Overhead(report.topic, report.frame, self._path, self._tally)
        if sensor in self._overhead:
            self._overhead[sensor].add(report.t, report.seen, base_from_sensor)
        return scan

    def _compare(self, stated: Pose, scan: Scan, frame: str) -> None:
        if scan.mount is not None and math.hypot(*between(stated, scan.mount)) > SAME_MOUNT:
            found = ", ".join(f"{value:.3f}" for value in scan.mount)
            message = f"sensor.mount is not used for the frame '{frame}', which TF puts at "
            self._tally.note("mount_from_tf", f"{message}[{found}].")
