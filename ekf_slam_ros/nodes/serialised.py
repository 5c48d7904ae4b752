"""Odometry and transforms straight from and to their bytes, which are CDR.

These come many times a second, and making a ROS message in Python costs more than using one. What
is read here has the attributes of the ROS message, without its covariances.
"""

from __future__ import annotations

import functools
import struct
from types import SimpleNamespace as Fields
from typing import NamedTuple

from rclpy.serialization import deserialize_message, serialize_message

from ekf_slam_ros.core.geometry import Pose
from ekf_slam_ros.messages import rotations
from ekf_slam_ros.messages.headers import frame_name
from ekf_slam_ros.nodes import conversions

DAMAGED = (struct.error, RuntimeError)
"""What reading raises if the bytes are no message of their type."""
_LITTLE_ENDIAN = b"\x00\x01"
_START = 4  # bytes that name the encoding; alignment counts from their end
_LENGTH, _STAMP, _POSE = struct.Struct("<I"), struct.Struct("<iI"), struct.Struct("<7d")
_POSE_AND_TWIST = struct.Struct(f"<7d{36 * 8}x6d")
_FIRST_TRANSFORM = _START + _LENGTH.size


class Link(NamedTuple):
    """The frames of a transform or of odometry, and where in the bytes its values lie."""

    parent: str
    child: str
    stamp_at: int
    numbers_at: int


def little_endian(data: bytes, kind: type) -> bytes:
    """Return a message in the one encoding that is read here, which nearly every machine sends."""
    if data.startswith(_LITTLE_ENDIAN):
        return data
    return bytes(serialize_message(deserialize_message(data, kind)))


def header_stamp(data: bytes, at: int = _START) -> tuple[int, int]:
    """Return the stamp with which a message begins; without one, the earliest."""
    readable = data.startswith(_LITTLE_ENDIAN) and len(data) >= at + _STAMP.size
    return _STAMP.unpack_from(data, at) if readable else (0, 0)


def transform_stamp(data: bytes) -> tuple[int, int]:
    """Return the stamp of a ``TFMessage``'s first transform."""
    return header_stamp(data, _FIRST_TRANSFORM)


def read_odometry(data: bytes) -> Fields:
    """Return a ``nav_msgs/Odometry``."""
    link = _link(data, _START)
    x, y, z, i, j, k, w, vx, vy, vz, wx, wy, wz = _POSE_AND_TWIST.unpack_from(data, link.numbers_at)
    pose = Fields(position=Fields(x=x, y=y, z=z), orientation=Fields(x=i, y=j, z=k, w=w))
    twist = Fields(linear=Fields(x=vx, y=vy, z=vz), angular=Fields(x=wx, y=wy, z=wz))
    return _stamped(data, link, pose=Fields(pose=pose), twist=Fields(twist=twist))


def links(data: bytes) -> list[Link]:
    """Return the contents of a ``TFMessage``."""
    found, at = [], _FIRST_TRANSFORM
    for _ in range(_LENGTH.unpack_from(data, _START)[0]):
        found.append(_link(data, at))
        at = found[-1].numbers_at + _POSE.size
    if at > len(data):
        raise struct.error("The last transform is cut off.")
    return found


def read_transform(data: bytes, link: Link) -> Fields:
    """Return one ``TransformStamped`` of a ``TFMessage``."""
    x, y, z, i, j, k, w = _POSE.unpack_from(data, link.numbers_at)
    transform = Fields(translation=Fields(x=x, y=y, z=z), rotation=Fields(x=i, y=j, z=k, w=w))
    return _stamped(data, link, transform=transform)


def write_transform(t: float, parent: str, child: str, parent_from_child: Pose) -> bytes:
    """Return a ``TFMessage`` of one transform."""
    template, link = _template(parent, child)
    data, (x, y, yaw) = bytearray(template), parent_from_child
    _STAMP.pack_into(data, link.stamp_at, *conversions.stamp_parts(t))
    _POSE.pack_into(data, link.numbers_at, x, y, 0.0, *rotations.from_yaw(yaw))
    return bytes(data)


@functools.lru_cache(maxsize=8)
def _template(parent: str, child: str) -> tuple[bytes, Link]:
    data = serialize_message(conversions.transform(0.0, parent, child, Pose()))
    return data, links(data)[0]


def _link(data: bytes, at: int) -> Link:
    parent, end = _name(data, at + _STAMP.size)
    child, end = _name(data, end + -end % _LENGTH.size)
    return Link(parent, child, at, end + (_START - end) % 8)


def _name(data: bytes, at: int) -> tuple[str, int]:
    """Return a frame's name, and where it ends. Its length counts a closing zero."""
    start = at + _LENGTH.size
    end = start + _LENGTH.unpack_from(data, at)[0]
    return _decoded(data[start : end - 1]), end


@functools.lru_cache(maxsize=4096)
def _decoded(name: bytes) -> str:
    return frame_name(name.decode(errors="replace"))


def _stamped(data: bytes, link: Link, **rest: Fields) -> Fields:
    sec, nanosec = _STAMP.unpack_from(data, link.stamp_at)
    header = Fields(stamp=Fields(sec=sec, nanosec=nanosec), frame_id=link.parent)
    return Fields(header=header, child_frame_id=link.child, **rest)
