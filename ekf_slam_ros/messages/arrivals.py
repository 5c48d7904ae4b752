"""The time and frame of detections whose header is missing, or whose stamp is left at zero."""

from __future__ import annotations

from typing import Any

from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.messages.headers import frame_name, seconds
from ekf_slam_ros.messages.mounts import Report
from ekf_slam_ros.messages.sightings import Sensed


class Arrivals:
    """Dates one topic's detections. The clock is the odometry's, so a bag gives what was live."""

    def __init__(self, topic: str, camera: bool, history: float, tally: Tally) -> None:
        self._topic, self._camera, self._history, self._tally = topic, camera, history, tally
        self._frame: str | None = None
        self._was_zero: dict[str, bool] = {}

    def report(self, header: Any, seen: Sensed, now: float | None) -> Report | None:
        """Return detections with their time, if it can be told. ``now`` is the odometry's stamp."""
        if header is None and not len(seen.rows):  # as an empty MarkerArray
            if self._frame is None or now is None:
                return None
            return Report(self._topic, now, self._frame, seen, self._camera)
        t = 0.0 if header is None else seconds(header.stamp)
        frame = self._frame = "" if header is None else frame_name(header.frame_id)
        again, self._was_zero[frame] = self._was_zero.get(frame), t == 0
        # A simulated clock does start at zero, but passes it only once.
        if t == 0 and (again or header is None or (now or 0) > self._history):
            if now is None:
                message = f"{self._topic} came with no stamp before the odometry began."
                self._tally.drop("scan_before_odometry", message)
                return None
            self._tally.note(
                "unset_stamp",
                f"The stamp of {self._topic} is unset, so its detections are used at their "
                "arrival, which is late. Stamp them with the time of sensing, or set "
                "sensor.time_offset to minus the detector's delay.",
            )
            t = now - max(seen.span, 0.0)  # A sweep is sent at its end.
        return Report(self._topic, t, frame, seen, self._camera)
