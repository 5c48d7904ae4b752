"""The recent odometry as one unbroken path, whatever form it came in."""

from __future__ import annotations

import bisect
import math
from typing import Any

from ekf_slam_ros.core.events import Motion, Odometry
from ekf_slam_ros.core.geometry import Pose, arc_lengths, between, compose, interpolate, inverse
from ekf_slam_ros.core.models.motion import MotionModel, Step
from ekf_slam_ros.core.tally import Tally

PIECE = 0.09  # s; messages closer than this are joined, so that fast odometry costs no more
SHORTEST_GAP = 1.0  # s
LONGEST_COAST = 10.0  # s for which a velocity is believed across a gap
JUMPS_IN_A_ROW = 3  # after which they are taken for real speed
# A step is a jump if it is longer than twice the last speed makes it, with these allowances.
SLACK, LURCH, ACCELERATION = 0.2, 2.0, 10.0  # m, m/s, m/s²
MAX_STEP = 1e6  # m or rad; anything larger is a corrupt number


class Track:
    """Poses by time. Gaps and jumps are bridged, and leave doubt on the steps that cross them."""

    def __init__(self, motion: MotionModel, tally: Tally, given: bool) -> None:
        self._motion, self._tally = motion, tally
        self._given = given
        """Whether the poses are the truth, so that a jump is a real move."""
        self.times: list[float] = []
        self._poses: list[Pose] = []
        self._doubts: list[tuple[float, float]] = []
        """The position and heading variance that gaps have added up to each time."""
        self.newest: Odometry | None = None
        """In the odometry's own frame, jumps and all."""
        self._track_from_odom: Pose | None = None
        self._anchor_before: Pose | None = None
        self._jumps = 0
        self._has_poses = True
        self._period = 0.0
        self._speed = self._turn_rate = math.inf

    @property
    def gap(self) -> float:
        """The silence, in seconds, beyond which messages are taken to be missing."""
        return max(SHORTEST_GAP, 5 * self._period)

    def append(self, event: Motion) -> None:
        """Extend the path by a message that is later than all before it."""
        last, self._has_poses = self.newest, isinstance(event, Odometry)
        if last is None:
            self.newest = event if isinstance(event, Odometry) else Odometry(event.t, 0.0, 0.0, 0.0)
            self._extend(event.t, Pose(*self.newest[1:]), (0.0, 0.0))
            return
        dt, previous = event.t - last.t, Pose(*last[1:])
        gap = self._period > 0 and dt > self.gap
        if isinstance(event, Odometry):
            pose = Pose(*event[1:])
            move = between(previous, pose)
        else:
            move = self._motion.reckon(event, min(dt, LONGEST_COAST) if gap else dt)
            pose = compose(previous, move)
        metres, radians = math.hypot(move.x, move.y), abs(move.yaw)
        if not metres + radians < MAX_STEP and not self._has_poses:
            self._tally.drop("bad_odometry", "A velocity is absurdly large. Check the odometry.")
            return

        doubt = self._doubts[-1]
        if self._jumps and self._has_poses and self._has_jumped_back(pose, metres):
            self._track_from_odom, self._jumps = self._anchor_before, 0
            metres, radians = self._coasting(dt)
        elif self._is_jump(pose, metres, radians, dt):
            self._re_anchor(pose, dt)
            doubt = self._more_doubt(dt, *self._coasting(dt), 0.5)
            if self._jumps < JUMPS_IN_A_ROW:
                metres, radians = self._coasting(dt)
        else:
            self._jumps = 0
            doubt = self._bridge(dt, metres, radians) if gap else doubt
        usual = max(dt, self._period)  # Stamps that bunch up must not look like speed.
        self._speed, self._turn_rate = metres / usual, radians / usual
        self._period += 0.1 * (min(dt, self.gap) - self._period) if self._period else dt
        self.newest = Odometry(event.t, *pose)
        anchor = self._track_from_odom
        self._extend(event.t, pose if anchor is None else compose(anchor, pose), doubt)

    def at(self, t: float) -> Pose:
        """Return the pose at a time, or at the nearer end of the path."""
        poses = self._poses
        if t >= self.times[-1]:
            return poses[-1]
        k, fraction = self._locate(t)
        return interpolate(poses[k], poses[k + 1], fraction) if fraction else poses[k]

    def is_guess(self, t: float) -> bool:
        """Tell whether a time lies in a gap between two poses that differ.

        The ends of such a gap are far better known than the way between them.
        """
        if self._doubts[0] == self._doubts[-1]:
            return False
        k, fraction = self._locate(t)
        if not (fraction and self._has_poses) or self._doubts[k] == self._doubts[k + 1]:
            return False
        return max(map(abs, between(*self._poses[k : k + 2]))) > 0.05

    def piece_end(self, start: float) -> float:
        """Return where the piece that starts at a time ends: at a message, or in the future."""
        k = bisect.bisect_left(self.times, start + PIECE)
        return self.times[k] if k < len(self.times) else math.inf

    def step(self, start: float, end: float) -> Step:
        """Return the move between two times."""
        move = between(self.at(start), self.at(end))
        if self._doubts[0] == self._doubts[-1]:
            return Step(move, end - start)
        (position, yaw), (more_position, more_yaw) = self._doubt_at(start), self._doubt_at(end)
        return Step(move, end - start, more_position - position, more_yaw - yaw)

    def forget_before(self, t: float) -> None:
        """Drop what no time from ``t`` on needs."""
        k = bisect.bisect_right(self.times, t) - 1
        if k > 0:
            del self.times[:k], self._poses[:k], self._doubts[:k]

    def snapshot(self) -> dict[str, Any]:
        """Return the path as JSON values."""
        rates = [self._speed, self._turn_rate] if self._period else []
        return {
            "rows": [
                [t, *pose, *doubt]
                for t, pose, doubt in zip(self.times, self._poses, self._doubts, strict=True)
            ],
            "newest": self.newest and list(self.newest),
            "track_from_odom": self._track_from_odom and list(self._track_from_odom),
            "period": self._period,
            "rates": rates,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Continue from a snapshot."""
        for t, x, y, yaw, position_doubt, yaw_doubt in saved["rows"]:
            self._extend(t, Pose(x, y, yaw), (position_doubt, yaw_doubt))
        self.newest = saved["newest"] and Odometry(*saved["newest"])
        self._track_from_odom = saved["track_from_odom"] and Pose(*saved["track_from_odom"])
        self._period = saved["period"]
        self._speed, self._turn_rate = saved["rates"] or (math.inf, math.inf)

    def _extend(self, t: float, pose: Pose, doubt: tuple[float, float]) -> None:
        self.times.append(t)
        self._poses.append(pose)
        self._doubts.append(doubt)

    def _locate(self, t: float) -> tuple[int, float]:
        times = self.times
        k = bisect.bisect_right(times, t) - 1
        if k < 0 or k == len(times) - 1:
            return max(k, 0), 0.0
        return k, (t - times[k]) / (times[k + 1] - times[k])

    def _doubt_at(self, t: float) -> tuple[float, float]:
        k, fraction = self._locate(t)
        (position, yaw), later = self._doubts[k], self._doubts[k + bool(fraction)]
        return position + fraction * (later[0] - position), yaw + fraction * (later[1] - yaw)

    def _is_jump(self, pose: Pose, metres: float, radians: float, dt: float) -> bool:
        if self._given:
            return False
        speed, turn_rate = min(self._speed, 100.0), self._turn_rate
        dt = max(dt, self._period)
        if metres > SLACK + (2 * speed + LURCH + ACCELERATION * dt) * dt:
            return True
        if radians > 1 + (2 * turn_rate + 5) * dt:
            return True
        # A driver that restarts begins at its origin, however near that is.
        step, turn = 2 * speed * self._period, 2 * turn_rate * self._period
        at_origin = math.hypot(pose.x, pose.y) <= 0.01 + step and abs(pose.yaw) <= 0.01 + turn
        return (
            self._has_poses and at_origin and (metres > 0.1 + 2 * step or radians > 0.1 + 2 * turn)
        )

    def _bridge(self, dt: float, metres: float, radians: float) -> tuple[float, float]:
        """Return the doubt after a gap."""
        message = f"The odometry paused for {dt:.3g} s. The gap is bridged, with more doubt."
        self._tally.note("odometry_gap", message)
        coasted, turned = self._coasting(dt)
        share = 0.1 if self._has_poses else 0.5
        return self._more_doubt(dt, max(metres, coasted), max(radians, turned), share)

    def _has_jumped_back(self, pose: Pose, metres: float) -> bool:
        """Tell whether a pose carries on from before the last jump, which was then a glitch."""
        move = between(self._poses[-1], compose(self._anchor_before or Pose(), pose))
        return math.hypot(move.x, move.y) < metres / 2

    def _re_anchor(self, pose: Pose, dt: float) -> None:
        """Join the new odometry frame to the path, as if the robot had kept its velocity."""
        self._tally.note(
            "odometry_jump", "The odometry jumped or restarted. It is joined on; the map is kept."
        )
        expected = self._poses[-1]
        if len(self.times) > 1:
            ahead = 1 + min(dt / (self.times[-1] - self.times[-2]), 1.0)
            expected = interpolate(self._poses[-2], expected, ahead)
        self._anchor_before, self._jumps = self._track_from_odom, self._jumps + 1
        self._track_from_odom = compose(expected, inverse(pose))

    def _coasting(self, dt: float) -> tuple[float, float]:
        """Return how far the path's last velocity would drive and turn in a time."""
        if len(self.times) < 2:
            return 0.0, 0.0
        forward, left, turn = arc_lengths(between(*self._poses[-2:]))
        steps = min(dt, LONGEST_COAST) / max(self.times[-1] - self.times[-2], self._period)
        return math.hypot(forward, left) * steps, abs(turn) * steps

    def _more_doubt(
        self, dt: float, metres: float, radians: float, share: float
    ) -> tuple[float, float]:
        unseen = 0.05 * min(dt, LONGEST_COAST)  # m or rad that even a robot at rest may have moved
        position, yaw = self._doubts[-1]
        return (
            position + (share * (metres + unseen)) ** 2,
            yaw + min(share * (radians + unseen), 1.0) ** 2,
        )
