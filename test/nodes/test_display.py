"""The markers and the map's cloud, which need ROS messages but no running node."""

import math

import numpy as np
import pytest
from nodes.rig import points_of
from rclpy.serialization import deserialize_message, serialize_message

from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.nodes import conversions, display


def sent(message):
    return deserialize_message(serialize_message(message), type(message))


def by_namespace(array, name):
    return [marker for marker in sent(array).markers if marker.ns == name]


def test_an_ellipse_is_the_95_percent_region():
    turn = np.array([[math.cos(0.5), -math.sin(0.5)], [math.sin(0.5), math.cos(0.5)]])
    landmark = Landmark("door", 1.0, 2.0, turn @ np.diag([4.0, 0.25]) @ turn.T)
    (ellipse,) = by_namespace(display.LandmarkMarkers("map").draw([landmark], 0j), "ellipses")

    assert (ellipse.scale.x, ellipse.scale.y) == pytest.approx((9.79, 2.448), abs=0.01)
    assert 2 * math.atan2(ellipse.pose.orientation.z, ellipse.pose.orientation.w) == pytest.approx(
        0.5
    )
    assert (ellipse.pose.position.x, ellipse.pose.position.y) == (1.0, 2.0)


def test_field_case_23_a_zero_covariance_and_a_large_id_are_drawn():
    landmarks = [Landmark(2**31 + 1, 0, 0, np.zeros((2, 2))), Landmark(1, 1, 0, -1e-18 * np.eye(2))]
    markers = sent(display.LandmarkMarkers("map").draw(landmarks, 0j)).markers

    assert len({(marker.ns, marker.id) for marker in markers}) == len(markers) == 6
    for marker in markers[1:]:
        assert all(0 < size < 1 for size in (marker.scale.x, marker.scale.y, marker.scale.z))


def test_a_large_map_has_every_point_and_details_near_the_robot():
    landmarks = [Landmark(k, float(k), 0.0, np.eye(2)) for k in range(5000)]
    drawing = display.LandmarkMarkers("map")
    array = drawing.draw(landmarks, 4999 + 0j)

    assert len(by_namespace(array, "points")[0].points) == 5000
    nearest = {str(k) for k in range(5000 - display.DETAILED, 5000)}
    assert {marker.text for marker in by_namespace(array, "ids")} == nearest
    smaller = drawing.draw(landmarks[3:5], 0j)
    assert [point.x for point in by_namespace(smaller, "points")[0].points] == [3.0, 4.0]
    assert len(smaller.markers) == 6


@pytest.mark.parametrize(("name", "read"), [(2**40, 2.0**40), ("tür", "tür".encode())])
def test_the_cloud_keeps_ids_and_utm_coordinates(name, read):
    landmark = Landmark(name, 500000.001, 6000000.002, np.array([[1.0, 0.5], [0.5, 2.0]]), 4)
    (point,) = points_of(sent(conversions.landmark_cloud(1.0, "map", [landmark])))

    fields = ("id", "x", "y", "var_x", "cov_xy", "var_y", "signature", "identified")
    assert [point[field] for field in fields] == [read, 500000.001, 6000000.002, 1, 0.5, 2, 4, 1]


@pytest.mark.parametrize(
    ("t", "expected"),
    [
        (1.9999999999, (2, 0)),
        (100.1, (100, 100000000)),
        (-0.5, (0, 0)),
        (3e9, (2**31 - 1, 10**9 - 1)),
    ],
)
def test_stamps_stay_within_what_ros_accepts(t, expected):
    stamp = conversions.stamp(t)
    assert (stamp.sec, stamp.nanosec) == expected
