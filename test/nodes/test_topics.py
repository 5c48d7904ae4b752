"""Finding each detector's type from the graph."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Pose as PoseMessage
from geometry_msgs.msg import PoseArray, TransformStamped
from nodes.rig import LATCHED
from nodes.robot import MOUNT
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from ekf_slam_ros.core.geometry import Pose, compose, inverse, transform
from ekf_slam_ros.nodes import conversions


def test_an_unsupported_type_is_explained_and_a_later_good_one_is_used(rig, robot):
    robot.advertise()
    wrong = rig.node.create_publisher(String, "poles", 10)
    node = rig.slam({"detection_topics": ["detections", "poles"]})
    status = rig.diagnosed("detections /poles", "std_msgs/msg/String")
    assert status.level == DiagnosticStatus.ERROR
    assert "sensor_msgs/msg/LaserScan" in status.message
    assert "aruco_msgs/msg/MarkerArray" in node.log

    rig.node.destroy_publisher(wrong)
    poles = rig.node.create_publisher(PoseArray, "poles", 100)
    robot.greet()

    def see_poles(points):
        message = PoseArray(header=conversions.header(robot.t, "sensor"))
        for point in transform(inverse(compose(robot.pose, MOUNT)), np.array(points, complex)):
            message.poses.append(PoseMessage())
            conversions.place(message.poses[-1], point.real, point.imag, 0.0)
        poles.publish(message)

    rig.diagnosed("detections /poles", "Hz on /poles", lambda: see_poles([]))
    for _ in range(15):
        robot.step()
        robot.see()
        see_poles([5 - 4j])
    robot.step(0, 0)
    found = robot.published_map(4).values()
    assert min(abs(point - (5 - 4j)) for point in found) < 1e-3


def test_field_case_15_a_missing_frame_is_named(rig, robot):
    node = robot.attach()
    robot.frame = "nowhere"
    robot.drive(15)
    status = rig.diagnosed("drops", "nowhere")
    assert "base_link" in status.message
    assert "nowhere" in node.log
    assert rig.values("filter")["landmarks"] == "0"


def test_field_case_16_two_cameras_see_one_apriltag(rig, robot):
    apriltag = pytest.importorskip("apriltag_msgs.msg")
    cameras, tag = {"left": 0.1, "right": -0.1}, 4 + 0.5j
    mounts = TFMessage()
    for name, y in cameras.items():
        mounts.transforms += conversions.transform(0, "base_link", name, Pose(0, y, 0)).transforms
        optical = mounts.transforms[-1].transform.rotation
        optical.x, optical.y, optical.z, optical.w = -0.5, 0.5, -0.5, 0.5
    rig.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(mounts)
    tf = rig.node.create_publisher(TFMessage, "/tf", 100)
    kind = apriltag.AprilTagDetectionArray
    arrays = {name: rig.node.create_publisher(kind, name, 100) for name in cameras}
    robot.attach({"detection_topics": ["detections", *cameras]})
    for name, publisher in arrays.items():
        empty = kind(header=conversions.header(robot.t, name))
        rig.diagnosed(f"detections /{name}", "Hz on", lambda: publisher.publish(empty))  # noqa: B023

    for _ in range(10):
        robot.step(omega=0.0)
        for name, y in cameras.items():
            header = conversions.header(robot.t, name)
            seen = [apriltag.AprilTagDetection(family="tag36h11", id=3)]
            arrays[name].publish(kind(header=header, detections=seen))
            point = transform(inverse(compose(robot.pose, Pose(0, y, 0))), tag)
            position = TransformStamped(header=header, child_frame_id="tag36h11:3")
            position.transform.translation.x = -point.imag
            position.transform.translation.z = point.real
            robot.step(0, 0, dt=0.005)  # The transform follows its array.
            tf.publish(TFMessage(transforms=[position]))
    robot.step(0, 0)

    assert robot.published_map(1) == {"tag36h11:3": pytest.approx(tag, abs=1e-3)}
    assert rig.call("ekf_slam/save_map").success
    assert "sightings: 20" in (rig.saves / "map.yaml").read_text()


def test_a_panning_sensor_among_other_joints_loses_no_detection(rig, robot):
    """Its joint was of no use until its first detection, which comes late."""
    tf = rig.node.create_publisher(TFMessage, "/tf", 100)
    node = robot.attach()
    rig.until(lambda: tf.get_subscription_count() == 2)
    robot.frame, clouds = "head", []
    for step in range(30):
        robot.step()
        pan = Pose(0.0, 0.0, 0.05 * step)
        joints = TFMessage()
        for child, pose in (("wheel", Pose()), ("head", compose(pan, MOUNT)), ("arm", pan)):
            joints.transforms += conversions.transform(robot.t, "base_link", child, pose).transforms
        tf.publish(joints)
        clouds.append(robot.cloud(robot.t, compose(robot.pose, pan)))
        if step >= 20:
            robot.detections.publish(clouds[-4])
    robot.step(0, 0)
    robot.frame = "sensor"

    assert robot.maps_truly()
    assert rig.call("ekf_slam/save_map").success
    assert (rig.saves / "map.yaml").read_text().count("sightings: 10") == 3
    assert "late_transform" not in node.log


def test_a_backlog_is_worked_off_in_step(rig, robot):
    """Taken in turn, these scans would run over 4 s ahead of the odometry, and be dropped."""
    with rig.stalling(robot.attach()):
        for _ in range(12):
            for _ in range(5):
                robot.move(dt=0.1)
                robot.send_odometry()
            robot.see()
    rig.until(robot.answered)
    robot.step(0, 0)

    assert rig.call("ekf_slam/save_map").success
    assert (rig.saves / "map.yaml").read_text().count("sightings: 12") == 3
