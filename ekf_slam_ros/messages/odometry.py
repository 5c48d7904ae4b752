"""The robot's own motion, from poses, twists, joints or ``/tf``."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ekf_slam_ros.core.events import Motion, Odometry, Steering, Velocity
from ekf_slam_ros.core.geometry import Array, wrap
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.messages.frames import FrameTree, Placement, flattened
from ekf_slam_ros.messages.headers import frame_name, seconds

ODOMETRY = "nav_msgs/msg/Odometry"
JOINT_STATE = "sensor_msgs/msg/JointState"
POSES = ("geometry_msgs/msg/PoseStamped", "geometry_msgs/msg/PoseWithCovarianceStamped")
TWISTS = ("geometry_msgs/msg/TwistStamped", "geometry_msgs/msg/TwistWithCovarianceStamped")
SUPPORTED = (ODOMETRY, JOINT_STATE, *POSES, *TWISTS)
USUAL_BASE = "base_link"
UNSTEERED = ("arc", "euler")
"""The motion models that do not take a speed and a steer angle."""


def wheel_speed_per_rate(parameters: Parameters) -> float:
    """Return `Steering.speed` for 1 rad/s: a car's is in m/s, and the guided vehicle's in rad/s."""
    return 1.0 if parameters.motion.model == "guided" else parameters.guided.wheel_radius


class MotionReader:
    """Turns messages into motion events of the base. Their covariances are not used."""

    def __init__(self, parameters: Parameters, frames: FrameTree, tally: Tally) -> None:
        self.base_frame = frame_name(parameters.base_frame)
        """Empty until it is known."""
        self.odom_frame = frame_name(parameters.odom_frame)
        """The frame that the odometry's poses are really in."""
        self.latest: Motion | None = None
        self.travel = 0.0
        """Metres plus radians so far: a measure of whether the robot moves, and no more."""
        self._parameters, self._frames, self._tally = parameters, frames, tally
        self._has_poses = parameters.odom_source == "pose"
        self._steering: float | None = None
        self._wheel_angle: tuple[float, float] | None = None

    def from_message(self, type_name: str, message: Any) -> Motion | None:
        """Return the motion in a message of one of the `SUPPORTED` types."""
        t, frame = seconds(message.header.stamp), frame_name(message.header.frame_id)
        child = frame if type_name in TWISTS else ""
        if type_name == ODOMETRY:
            child = frame_name(message.child_frame_id)
        self.base_frame = self.base_frame or child or USUAL_BASE
        if type_name == JOINT_STATE:
            return self._counted(self._from_joints(t, message))
        if type_name == ODOMETRY or type_name in POSES:
            self.odom_frame = frame or self.odom_frame
            pose = getattr(message.pose, "pose", message.pose)
            placement = Placement.of(pose.position, pose.orientation)
            if type_name in POSES or self._prefers_pose(pose, placement):
                return self._counted(self._from_pose(t, placement, child))
        twist = getattr(message.twist, "twist", message.twist)
        return self._counted(self._from_twist(t, twist, child))

    def from_transform(self, t: float, child: str, placement: Placement) -> Motion | None:
        """Return the motion in a transform from the odometry's frame."""
        self.base_frame = self.base_frame or child
        if child in self._frames.lineage(self.base_frame):
            return self._counted(self._from_pose(t, placement, child))
        if self.latest is None or not self._parameters.base_frame:
            self._tally.note(
                "other_base",
                f"'{child}' moves in '{self.odom_frame}', but no transform leads from it to the "
                f"base '{self.base_frame}'. If it is the robot, set base_frame.",
            )
        return None

    def _prefers_pose(self, pose: Any, placement: Placement | None) -> bool:
        """A pose that has never left the origin may have been left empty, so the twist is used."""
        if not self._has_poses and self._parameters.odom_source == "auto":
            turned = placement is not None and placement.flat().yaw != 0
            self._has_poses = turned or math.hypot(pose.position.x, pose.position.y) > 0
        return self._has_poses

    def _from_pose(self, t: float, placement: Placement | None, child: str) -> Motion | None:
        if placement is None:
            message = "An odometry pose has a zero quaternion or is not finite. Check its source."
            self._tally.drop("bad_odometry", message)
            return None
        if child in ("", self.base_frame):
            return Odometry(t, *placement.flat())
        child_from_base = self._between(child, self.base_frame, t)
        if child_from_base is None:
            return None
        return Odometry(t, *flattened(placement.matrix() @ child_from_base))

    def _from_twist(self, t: float, twist: Any, child: str) -> Motion | None:
        linear, angular = twist.linear, twist.angular
        if child in ("", self.base_frame):
            return Velocity(t, linear.x, angular.z, linear.y)
        base_from_child = self._between(self.base_frame, child, t)
        if base_from_child is None:
            return None
        rotation, lever = base_from_child[:3, :3], base_from_child[:3, 3]
        with np.errstate(invalid="ignore", over="ignore"):
            turn = rotation @ (angular.x, angular.y, angular.z)
            forward, left, _ = rotation @ (linear.x, linear.y, linear.z) - np.cross(turn, lever)
        return Velocity(t, float(forward), float(turn[2]), float(left))

    def _between(self, target: str, source: str, t: float) -> Array | None:
        found = self._frames.lookup(target, source, t, final=True)
        if found is None:
            self._tally.drop(
                "no_base_transform",
                f"No transform joins '{source}' and '{target}', so the odometry says nothing of "
                "base_frame. Publish one, or leave base_frame empty.",
            )
        return found

    def _from_joints(self, t: float, joints: Any) -> Motion | None:
        """The two joints may come in separate messages, among those of other joints."""
        vehicle, names = self._parameters.guided, list(joints.name)
        positions = dict(zip(names, map(float, joints.position), strict=False))
        rate = dict(zip(names, map(float, joints.velocity), strict=False)).get(vehicle.wheel_joint)
        self._steering = positions.get(vehicle.steering_joint, self._steering)
        if rate is None and vehicle.wheel_joint in positions:
            rate = self._wheel_rate(t, positions[vehicle.wheel_joint])
        if rate is not None and self._steering is not None:
            return Steering(t, rate * wheel_speed_per_rate(self._parameters), self._steering)
        if self.latest is None and vehicle.steering_joint not in positions:
            self._tally.drop(
                "unknown_joints",
                f"The joints are {', '.join(names)}, and '{vehicle.wheel_joint}' and "
                f"'{vehicle.steering_joint}' are awaited. "
                "Set guided.wheel_joint and guided.steering_joint.",
            )
        return None

    def _wheel_rate(self, t: float, angle: float) -> float | None:
        """Return the rate of a wheel that reports only its angle, wrapped or not."""
        before, self._wheel_angle = self._wheel_angle, (t, angle)
        if before is None:
            return 0.0
        if t <= before[0]:
            return None
        turn = angle - before[1]
        may_wrap = max(abs(angle), abs(before[1])) <= math.tau
        return (wrap(turn) if may_wrap else turn) / (t - before[0])

    def _counted(self, motion: Motion | None) -> Motion | None:
        if motion is None:
            return None
        if not math.isfinite(sum(motion)):
            self._tally.drop("bad_odometry", "A velocity is not finite. Check its source.")
            return None
        before, self.latest = self.latest, motion
        if isinstance(motion, Odometry):
            start = before[1:] if isinstance(before, Odometry) else (0.0, 0.0, 0.0)
            self.travel += min(math.dist(motion[1:], start), 1.0)
        elif before is not None:
            rates = motion[1:] if isinstance(motion, Velocity) else motion[1:2]
            self.travel += min(math.hypot(*rates) * abs(motion.t - before.t), 1.0)
        return motion
