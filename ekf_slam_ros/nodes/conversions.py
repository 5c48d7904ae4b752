"""Estimates and simulated events as ROS messages. Every number is cast, as ROS demands."""

from __future__ import annotations

import array
import math
from collections.abc import Sequence

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, PoseStamped, PoseWithCovarianceStamped, TransformStamped
from geometry_msgs.msg import Pose as PoseMessage
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from ekf_slam_ros.core.estimates import Landmark, PoseEstimate
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.geometry import Array, Pose
from ekf_slam_ros.messages import rotations
from ekf_slam_ros.messages.clouds import PackedCloud, label_column, pack_columns

PLANAR = [0, 1, 5, 6, 7, 11, 30, 31, 35]
"""Where the covariance of (x, y, yaw) lies in ROS's flattened 6x6 one."""
_LAST_NANOSECOND = 2**31 * 10**9 - 1


def stamp(t: float) -> Time:
    """Return seconds as a stamp, held within what ROS accepts."""
    sec, nanosec = stamp_parts(t)
    return Time(sec=sec, nanosec=nanosec)


def stamp_parts(t: float) -> tuple[int, int]:
    """Return the seconds and nanoseconds of that stamp."""
    nanoseconds = math.floor(t) * 10**9 + round(t % 1 * 1e9)
    return divmod(min(max(nanoseconds, 0), _LAST_NANOSECOND), 10**9)


def header(t: float, frame: str) -> Header:
    """Return a header."""
    return Header(stamp=stamp(t), frame_id=frame)


def place(message: PoseMessage, x: float, y: float, yaw: float) -> None:
    """Set a ``geometry_msgs/Pose`` in place, which costs far less than making one."""
    message.position.x, message.position.y = float(x), float(y)
    message.orientation.z, message.orientation.w = rotations.from_yaw(yaw)[2:]


def points(rows: Sequence[Sequence[float]]) -> list[Point]:
    """Return rows of (x, y) as points."""
    return [Point(x=float(x), y=float(y)) for x, y in rows]


def stamped_pose(t: float, frame: str, pose: Pose) -> PoseStamped:
    """Return a pose without uncertainty."""
    message = PoseStamped(header=header(t, frame))
    place(message.pose, *pose)
    return message


def pose_with_covariance(estimate: PoseEstimate, frame: str) -> PoseWithCovarianceStamped:
    """Return an estimate of the pose."""
    message = PoseWithCovarianceStamped(header=header(estimate.t, frame))
    place(message.pose.pose, estimate.x, estimate.y, estimate.yaw)
    message.pose.covariance[PLANAR] = estimate.covariance.ravel()
    return message


def read_pose(message: PoseWithCovarianceStamped) -> tuple[Pose, Array] | None:
    """Return the planar pose and its covariance, or None if they are not usable numbers."""
    position = message.pose.pose.position
    rotation = rotations.unit(message.pose.pose.orientation)
    covariance = np.asarray(message.pose.covariance)[PLANAR].reshape(3, 3)
    if rotation is None or not np.isfinite([position.x, position.y, *covariance.flat]).all():
        return None
    return Pose(position.x, position.y, rotations.yaw_of(rotation)), covariance


def transform(t: float, parent: str, child: str, parent_from_child: Pose) -> TFMessage:
    """Return one transform for ``/tf``."""
    message = TransformStamped(header=header(t, parent), child_frame_id=child)
    shift, rotation = message.transform.translation, message.transform.rotation
    shift.x, shift.y = float(parent_from_child.x), float(parent_from_child.y)
    rotation.z, rotation.w = rotations.from_yaw(parent_from_child.yaw)[2:]
    return TFMessage(transforms=[message])


def cloud(t: float, frame: str, packed: PackedCloud) -> PointCloud2:
    """Return packed points as a message."""
    return PointCloud2(
        header=header(t, frame),
        height=1,
        width=packed.width,
        fields=[PointField(**field) for field in packed.fields],
        point_step=packed.point_step,
        row_step=len(packed.data),
        data=array.array("B", packed.data),
        is_dense=True,
    )


def landmark_cloud(t: float, frame: str, landmarks: Sequence[Landmark]) -> PointCloud2:
    """Return the map for programs, in doubles, since a float cannot hold UTM coordinates."""
    covariances = np.array([landmark.covariance for landmark in landmarks], float).reshape(-1, 4)
    columns = {
        "x": np.array([landmark.x for landmark in landmarks], float),
        "y": np.array([landmark.y for landmark in landmarks], float),
        "z": np.zeros(len(landmarks)),
        "var_x": covariances[:, 0],
        "cov_xy": covariances[:, 1],
        "var_y": covariances[:, 3],
        "id": _labels([landmark.id for landmark in landmarks]),
        "signature": _labels([landmark.signature for landmark in landmarks]),
        "identified": np.array([landmark.identified for landmark in landmarks], np.uint8),
    }
    return cloud(t, frame, pack_columns(columns))


def _labels(labels: Sequence[Label | None]) -> Array:
    """Return labels as doubles, -1 for none, if they all fit; and as text if not."""
    numbers = [-1 if label is None else label for label in labels]
    if all(isinstance(number, int) and number <= 2**53 for number in numbers):
        return np.array(numbers, float)
    return label_column(labels)
