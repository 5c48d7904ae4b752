"""Tilted depth cameras whose y points up, as an OAK-D's does, or down, as their frame says."""

import numpy as np
import pytest
import ros_messages as ros
from scipy.spatial.transform import Rotation

from ekf_slam_ros.core.geometry import Pose
from ekf_slam_ros.messages.handedness import WITH_IMAGE_BOXES

OBJECTS, DEPTHAIS_OWN = WITH_IMAGE_BOXES
TILTED = Rotation.from_euler("y", 0.3) * Rotation.from_quat(ros.OPTICAL)
TYPES = ros.store_with(
    {
        DEPTHAIS_OWN: "std_msgs/Header header; SpatialDetection[] detections",
        "depthai_ros_msgs/msg/SpatialDetection": "vision_msgs/ObjectHypothesis[] results; "
        "vision_msgs/BoundingBox2D bbox; geometry_msgs/Point position; bool is_tracking; "
        "string tracking_id",
        "vision_msgs/msg/BoundingBox2D": "Pose2D center; float64 size_x; float64 size_y",
        "vision_msgs/msg/Pose2D": "Point2D position; float64 theta",
        "vision_msgs/msg/Point2D": "float64 x; float64 y",
    }
)


def pixel(x, y, z):
    return round(208 + 300 * x / z), round(208 + 300 * y / z)


def in_pixels(sign, depth=0.01):
    return lambda x, y, z: {
        "bbox": {"center": {"position": (*pixel(x, y, z), 0)}, "size": (45, 80, depth)},
        "results": [{"pose": {"pose": {"position": (x, sign * y, z)}}}],
    }


def in_metres(x, y, z):
    return {"bbox": {"center": {"position": (x, y, z)}, "size": (1, 1, 0.01)}}


def in_its_own_type(x, y, z):
    return {"bbox": {"center": {"position": pixel(x, y, z)}}, "position": (x, -y, z)}


@pytest.mark.parametrize(
    ("kind", "detection", "count"),
    [
        (OBJECTS, in_pixels(-1), 3),
        (OBJECTS, in_pixels(1), 3),
        (OBJECTS, in_pixels(-1, depth=0), 3),
        (OBJECTS, in_pixels(-1), 1),
        (OBJECTS, in_pixels(1, depth=0), 1),
        (OBJECTS, in_metres, 3),
        (DEPTHAIS_OWN, in_its_own_type, 3),
    ],
)
def test_a_tilted_camera_gives_true_ranges_from_the_first_scan(kind, detection, count):
    def sense(t):
        level = zip(ros.seen_from(t, Pose())[:count], (-0.5, 0.6, 0.1), strict=False)
        points = TILTED.inv().apply([(p.real, p.imag, height) for p, height in level])
        return [("/nn", kind, (ros.header(t, "oak_optical"), [detection(*p) for p in points]))]

    mount = ros.static("base_link", "oak_optical", (0, 0, 0.5), TILTED.as_quat())
    scans = ros.scans(ros.take([mount, *ros.drive(sense)], TYPES)[0])
    assert len(scans) == 30
    for scan in scans:
        assert scan.ranges == pytest.approx(np.abs(ros.seen_from(scan.t, Pose())[:count]))
