"""Messages read and written as bytes, against rclpy's own; and the sieve for ``/tf``."""

import operator
import struct

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from tf2_msgs.msg import TFMessage

from ekf_slam_ros.core.geometry import Pose
from ekf_slam_ros.messages.frames import FrameTree, Placement
from ekf_slam_ros.nodes import conversions, serialised
from ekf_slam_ros.nodes.tf_sieve import TfSieve

NAMES = ["", *("türkisfarben"[:length] for length in range(1, 10))]  # Every alignment.
HEADER = operator.attrgetter(
    "header.stamp.sec", "header.stamp.nanosec", "header.frame_id", "child_frame_id"
)


def fill(message, parts, random):
    """Give every axis of some parts a number of its own, and return a getter of them all."""
    paths = [f"{part}.{axis}" for part, axes in parts.items() for axis in axes]
    for path in paths:
        owner, _, axis = path.rpartition(".")
        setattr(operator.attrgetter(owner)(message), axis, random.normal())
    return operator.attrgetter(*paths)


def tf(t, *joints):
    parts = [conversions.transform(t, *joint, Pose(t, 0, 0)).transforms[0] for joint in joints]
    return TFMessage(transforms=parts)


@pytest.mark.parametrize("parent", NAMES)
def test_reading_and_writing_agree_with_rclpy(parent):
    random, message = np.random.default_rng(0), tf(12.5, *((parent, child) for child in NAMES))
    for each in message.transforms:
        numbers = fill(each, {"transform.translation": "xyz", "transform.rotation": "xyzw"}, random)
    data = serialize_message(message)
    assert serialised.transform_stamp(data) == (12, 500_000_000)
    for link, sent in zip(serialised.links(data), message.transforms, strict=True):
        read = serialised.read_transform(data, link)
        assert (HEADER(read), numbers(read)) == (HEADER(sent), numbers(sent))

    parts = {"pose.pose.position": "xyz", "pose.pose.orientation": "xyzw"}
    parts |= {"twist.twist.linear": "xyz", "twist.twist.angular": "xyz"}
    for child in NAMES:
        sent = Odometry(header=conversions.header(3.25, parent), child_frame_id=child)
        numbers = fill(sent, parts, random)
        read = serialised.read_odometry(serialize_message(sent))
        assert (HEADER(read), numbers(read)) == (HEADER(sent), numbers(sent))

        arguments = 1.7e9 + 0.25, parent, child, Pose(*random.normal(size=3))
        written = deserialize_message(serialised.write_transform(*arguments), TFMessage)
        assert written == conversions.transform(*arguments)


def test_a_big_endian_sender_is_understood_and_a_cut_message_is_not():
    numbers = 1, 2, 3, 0, 0, 0, 1
    data = bytes(4) + struct.pack(">IiII4sI4s4x7d", 1, 5, 6, 2, b"a", 2, b"b", *numbers)
    data = serialised.little_endian(data, TFMessage)
    read = serialised.read_transform(data, *serialised.links(data))
    assert (*HEADER(read), read.transform.translation.y) == (5, 6, "a", "b", 2)
    for length in range(len(data) - 4):
        with pytest.raises(serialised.DAMAGED):
            serialised.links(data[:length])


def test_the_sieve_passes_what_is_new_or_needed_and_catches_up():
    frames = FrameTree()
    sieve, joints = TfSieve(frames), [("base", "wheel"), ("base", "pan"), ("camera", "tag")]

    def seen(transforms):
        return [(each.header.stamp.sec, each.child_frame_id) for each in transforms]

    def sift(t):
        return seen(sieve.sift(serialize_message(tf(t, *joints))))

    assert sift(1) == [(1, "wheel"), (1, "pan"), (1, "tag")]
    assert sift(2) == sieve.missed() == []

    frames.add("pan", "camera", Placement((0, 0, 0), (0, 0, 0, 1)), None)
    frames.lookup("base", "camera", 2.0)
    assert seen(sieve.missed()) == [(1, "pan"), (2, "pan")]
    assert sift(3) == [(3, "pan")]

    sieve.parents.add("camera")
    assert seen(sieve.missed()) == [(1, "tag"), (2, "tag"), (3, "tag")]
    assert sift(4) == [(4, "pan"), (4, "tag")]
    assert sieve.missed() == []
