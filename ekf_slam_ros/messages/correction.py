"""``map -> odom``: the transform that makes TF agree with the estimated pose."""

from __future__ import annotations

import bisect
from collections import deque

from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Odometry
from ekf_slam_ros.core.geometry import Pose, between, compose, interpolate, inverse
from ekf_slam_ros.core.parameters import TABLE
from ekf_slam_ros.messages.frames import KEPT, KEPT_SAMPLES, FrameTree, flattened
from ekf_slam_ros.messages.headers import frame_name

PATIENCE = 3.0  # seconds of odometry in which the robot's TF may still be on its way


class Correction:
    """Corrects the ``odom -> base`` that is on TF, or the odometry itself if there is none.

    The two differ where a fusing node owns TF, and where velocities are integrated here. They
    come at their own rates, so they are compared at the latest time that both have reached.
    """

    def __init__(self, estimator: Engine, frames: FrameTree) -> None:
        self._estimator, self._frames = estimator, frames
        self._reckoned: deque[Odometry] = deque(maxlen=KEPT_SAMPLES)

    def restart(self) -> None:
        """Forget the odometry of a map that is gone."""
        self._reckoned.clear()

    def after(self, odometry: Odometry, stated: str, base: str) -> tuple[str, Pose] | None:
        """Return the frame to correct and ``map_from_odom``, if there is one to publish.

        ``odometry`` is the estimator's newest, and ``stated`` the frame that its messages name.
        """
        self._reckoned.append(odometry)
        while self._reckoned[0].t < odometry.t - KEPT:
            self._reckoned.popleft()
        above = self._frames.lineage(base)[1:]
        odom = self._frame_to_correct(stated, above)
        if odom == self._estimator.parameters.map_frame:
            return None
        if odom in above:
            map_from_odom = self._against_tf(odom, base)
        else:
            self._check_frames(odom, stated, base)
            map_from_odom = self._estimator.map_from_odom()
        return None if map_from_odom is None else (odom, map_from_odom)

    def _frame_to_correct(self, stated: str, above_base: list[str]) -> str:
        """Return the frame that the user named; else the odometry's, unless TF has only ours."""
        parameters = self._estimator.parameters
        named = frame_name(parameters.odom_frame)
        if parameters.odom_frame != TABLE["odom_frame"].default:
            return named
        if named in above_base and stated not in (*above_base, parameters.map_frame):
            return named
        return stated

    def _against_tf(self, odom: str, base: str) -> Pose | None:
        now, newest = self._reckoned[-1], self._frames.newest(base, below=odom)
        t = min(now.t, newest)
        odom_from_base = self._frames.lookup(odom, base, t, final=True)
        if odom_from_base is None or t < self._reckoned[0].t:
            if min(abs(now.t - newest), now.t - self._reckoned[0].t) < PATIENCE:
                return None  # One of the two has only just begun.
            self._estimator.tally.note(
                "late_odom_transform",
                f"The newest transform from '{odom}' to '{base}' is stamped {newest:.3f}, and the "
                f"odometry {now.t:.3f}, so TF may disagree with the pose. Check that the "
                "transform is still published, and on the same clock.",
            )
            return self._estimator.map_from_odom()
        if (pose := self._estimator.pose()) is None:
            return None
        step_back = between(Pose(*now[1:]), self._reckoned_at(t))
        map_from_base = compose(Pose(pose.x, pose.y, pose.yaw), step_back)
        return compose(map_from_base, inverse(flattened(odom_from_base)))

    def _reckoned_at(self, t: float) -> Pose:
        index = bisect.bisect_left(self._reckoned, t, key=lambda odometry: odometry.t)
        end = self._reckoned[index]
        if end.t == t:
            return Pose(*end[1:])
        start = self._reckoned[index - 1]
        return interpolate(Pose(*start[1:]), Pose(*end[1:]), (t - start.t) / (end.t - start.t))

    def _check_frames(self, odom: str, stated: str, base: str) -> None:
        """Say so if the frame that is corrected looks like the wrong one."""
        now = self._reckoned[-1].t
        if now - self._reckoned[0].t < PATIENCE:
            return
        if abs(self._frames.newest(base) - now) < PATIENCE:
            root = self._frames.lineage(base)[-1]
            self._estimator.tally.note(
                "other_odom_frame",
                f"On TF, '{base}' moves in '{root}' and not in '{odom}', so no transform leads "
                f"from the map to it. Set odom_frame, or publish '{odom}' -> '{root}'.",
            )
        elif stated != odom:
            problem = f"odom_frame is '{odom}', but the odometry is in '{stated}'. Correct one."
            self._estimator.tally.note("other_odom_frame", problem)
