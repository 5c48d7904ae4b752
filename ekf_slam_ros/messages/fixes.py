"""Satellite fixes from ``sensor_msgs/NavSatFix``, with the antenna placed on the robot."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from ekf_slam_ros.core.events import Fix
from ekf_slam_ros.core.geometry import Pose
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.messages.frames import FrameTree, flattened
from ekf_slam_ros.messages.headers import frame_name, seconds

NAV_SAT_FIX = "sensor_msgs/msg/NavSatFix"
HAS_FIX = 0  # NavSatStatus.STATUS_FIX; below it there is none, or the status was never set
UNKNOWN, DIAGONAL_KNOWN = 0, 2  # NavSatFix.COVARIANCE_TYPE_*
MAX_WAITING = 50


class _Unplaced(NamedTuple):
    fix: Fix
    topic: str
    frame: str
    since: float | None
    """The odometry's stamp when it came."""


class FixReader:
    """Turns messages into fixes. One waits briefly for the transform to its antenna."""

    def __init__(
        self, parameters: Parameters, frames: FrameTree, tally: Tally, patience: float
    ) -> None:
        self._stated, self._frames, self._tally = parameters.gnss.antenna, frames, tally
        self._patience = patience
        self.waiting: list[_Unplaced] = []

    def add(self, topic: str, message: Any, now: float | None) -> None:
        """Take a message. ``now`` is the odometry's stamp."""
        if message.status.status < HAS_FIX:
            self._tally.drop("no_fix", f"The status on {topic} says that the receiver has no fix.")
            return
        t = seconds(message.header.stamp)
        if not t and now is not None and now > self._patience:
            text = f"The stamp of {topic} is unset, so its fixes are used at their arrival."
            self._tally.note("unset_stamp", text)
            t = now
        fix = Fix(t, float(message.latitude), float(message.longitude), _std(message))
        self.waiting.append(_Unplaced(fix, topic, frame_name(message.header.frame_id), now))

    def release(self, base: str, now: float | None, everything: bool) -> list[Fix]:
        """Return the fixes that can be placed, and count those that have waited in vain."""
        placed, still_waiting = [], []
        for index, (fix, topic, frame, came) in enumerate(self.waiting):
            since = now if came is None else came
            final = everything or index < len(self.waiting) - MAX_WAITING
            final |= now is not None and since is not None and abs(now - since) > self._patience
            if base and (mount := self._antenna(base, frame, fix.t, final)) is not None:
                placed.append(fix._replace(mount=mount))
            elif not final:
                still_waiting.append(_Unplaced(fix, topic, frame, since))
            elif not base:
                self._tally.drop("no_odometry", f"{topic} has come, but no odometry.")
            else:
                self._tally.drop(
                    "missing_antenna",
                    f"No transform leads from '{frame}', the frame of {topic}, to the base "
                    f"'{base}'. Publish it on /tf_static, or set gnss.antenna to [x, y].",
                )
        self.waiting = still_waiting
        return placed

    def _antenna(self, base: str, frame: str, t: float, final: bool) -> Pose | None:
        if (base_from_antenna := self._frames.lookup(base, frame, t, final)) is not None:
            return flattened(base_from_antenna)
        return (
            Pose(*self._stated) if self._stated and not self._frames.joined(base, frame) else None
        )


def covariance_of(fix: Fix) -> tuple[list[float], int]:
    """Return a fix's ``position_covariance`` and its type. The height is not known."""
    if fix.std is None or not fix.std > 0:
        return [0.0] * 9, UNKNOWN
    return [fix.std**2, 0.0, 0.0, 0.0, fix.std**2, 0.0, 0.0, 0.0, 1e6], DIAGONAL_KNOWN


def _std(message: Any) -> float | None:
    """Return the error in the worst direction, if the message knows it. Zeros mean it does not."""
    east, shared, _, _, north = map(float, message.position_covariance[:5])
    if message.position_covariance_type == UNKNOWN or not min(east, north) > 0:
        return None
    shared = shared if message.position_covariance_type > DIAGONAL_KNOWN else 0.0
    return math.sqrt((east + north) / 2 + math.hypot((east - north) / 2, shared))
