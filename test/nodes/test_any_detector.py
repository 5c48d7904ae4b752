"""Types without an adapter, unset stamps and a lidar's sweep, in the live node."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Point, Point32, PolygonStamped, Transform, Vector3
from nodes.robot import LANDMARKS, MOUNT
from sensor_msgs.msg import LaserScan, MultiDOFJointState
from visualization_msgs.msg import Marker, MarkerArray

from ekf_slam_ros.core.geometry import arc, compose, inverse, transform
from ekf_slam_ros.nodes import conversions

POINTS = np.array(list(LANDMARKS.values()))


def seen_by(robot):
    return transform(inverse(compose(robot.pose, MOUNT)), POINTS).tolist()


def markers(header, points):
    array = MarkerArray(markers=[Marker(action=Marker.DELETEALL)])
    for point in points:
        array.markers.append(Marker(header=header, type=Marker.CYLINDER))
        conversions.place(array.markers[-1].pose, point.real, point.imag, 0.0)
    return array


def fiducials(header, points):
    package = pytest.importorskip("fiducial_msgs.msg")
    array = package.FiducialTransformArray(header=header)
    header.frame_id = "camera"  # TF does not know it, so sensor.mount and optical axes apply.
    for k, p in enumerate(points):
        place = Transform(translation=Vector3(x=-p.imag, z=p.real))
        array.transforms.append(package.FiducialTransform(fiducial_id=k, transform=place))
    return array


def eufs_cones(header, points):
    package = pytest.importorskip("eufs_msgs.msg")
    cones = [package.ConeWithCovariance(point=Point(x=p.real, y=p.imag)) for p in points]
    return package.ConeArrayWithCovariance(
        header=header, blue_cones=cones[:1], unknown_color_cones=cones[1:]
    )


def fs_cones(header, points):
    package = pytest.importorskip("fs_msgs.msg")
    cones = [package.Cone(location=Point(x=p.real, y=p.imag), color=4) for p in points]
    return package.Track(track=cones)


def polygon(header, points):
    message = PolygonStamped(header=header)
    message.polygon.points = [Point32(x=p.real, y=p.imag) for p in points]
    return message


def attach(rig, robot, empty, parameters):
    """Start the node, and return it with a publisher on ``seen`` that it hears."""
    publisher = rig.node.create_publisher(type(empty()), "seen", 100)
    node = robot.attach({"detection_topics": ["detections", "seen"], **parameters})
    rig.diagnosed("detections /seen", "Hz on", lambda: publisher.publish(empty()))
    return node, publisher


def error_of_map(robot):
    robot.step(0, 0)
    found = np.array(list(robot.published_map().values()))
    return np.abs(found[:, None] - POINTS).min(axis=0).max()


@pytest.mark.parametrize(
    ("make", "parameters", "logged"),
    [
        (markers, {}, "position from pose.position; no id"),
        (fiducials, {}, "id from fiducial_id"),
        (eufs_cones, {}, "signature from the list's name"),
        (fs_cones, {}, "signature from color"),
        (polygon, {"fields.lists": ["polygon.points"]}, "detections in polygon.points"),
    ],
)
def test_a_type_without_an_adapter_is_mapped(rig, robot, make, parameters, logged):
    def message(points=()):
        return make(conversions.header(robot.t, "sensor"), points)

    node, publisher = attach(rig, robot, message, {"sensor.mount": list(MOUNT), **parameters})
    for _ in range(5):
        robot.step()
        publisher.publish(message(seen_by(robot)))
        robot.step(0, 0)
    assert error_of_map(robot) < 1e-3
    (line,) = (line for line in node.log.splitlines() if logged in line)
    assert "[INFO]" in line


def test_a_type_with_no_single_reading_is_an_error_that_shows_its_fields(rig, robot):
    rig.node.create_publisher(MultiDOFJointState, "seen", 10)
    rig.slam({"detection_topics": ["seen"], "fields.id": "serial"})
    status = rig.diagnosed("detections /seen", "fields.id names 'serial'")
    assert status.level == DiagnosticStatus.ERROR
    assert "transforms[] {translation {x, y, z}" in status.message


def test_field_case_27_zero_stamps_are_used_at_their_arrival(rig, robot):
    node = robot.attach()
    for _ in range(5):
        robot.step()
        robot.detections.publish(robot.cloud(0.0, robot.pose))
        robot.step(0, 0)
    assert robot.maps_truly()
    assert rig.diagnosed("drops", "is unset").level == DiagnosticStatus.WARN
    assert "is unset" in node.log


def test_field_case_25_a_lidar_that_fills_its_ranges_backwards(rig, robot):
    beams, period, radius = 720, 0.18, 0.08
    angles = np.linspace(-np.pi, np.pi, beams, endpoint=False)

    def scan(omega=None):
        """Return the sweep that starts now, with its last range measured first."""
        ranges = np.full(beams, np.inf)
        for k in range(beams if omega is not None else 0):
            base = compose(robot.pose, arc(0, 0, omega * period * (beams - 1 - k) / beams))
            centres = transform(inverse(compose(base, MOUNT)), POINTS) * np.exp(-1j * angles[k])
            hits = centres[(abs(centres.imag) < radius) & (centres.real > 0)]
            ranges[k] = min(hits.real - np.sqrt(radius**2 - hits.imag**2), default=np.inf)
        return LaserScan(
            header=conversions.header(robot.t, "sensor"),
            angle_min=-np.pi,
            angle_increment=2 * np.pi / beams,
            time_increment=period / beams,
            ranges=ranges.tolist(),
        )

    node, publisher = attach(rig, robot, scan, {"scan.pole_radius": radius})
    for omega in (1.5 * np.sin(0.4 * np.arange(15))).tolist():
        sweep = scan(omega)
        robot.step(0.0, omega, period)
        publisher.publish(sweep)
    assert error_of_map(robot) < 0.03
    assert "scan.sweep: backward" in node.log
