"""What slam_node publishes, and how it follows its inputs."""

import re

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from nodes.rig import BEST_EFFORT, LATCHED, RELIABLE
from nodes.robot import planar
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from ekf_slam_ros.core.estimates import PoseEstimate
from ekf_slam_ros.core.geometry import Pose, arc, compose, inverse
from ekf_slam_ros.messages.headers import seconds
from ekf_slam_ros.nodes import conversions


def test_it_maps_and_publishes_everything(rig, robot):
    robot.odom_from_world = Pose(5.0, -3.0, 1.0)
    paths = rig.listen("path", Path)
    node = robot.attach({"path_length": 4, "predict_rate": 200})
    robot.drive(20)

    assert robot.maps_truly()
    pose, covariance = robot.published_pose()
    assert pose == pytest.approx(robot.pose, abs=1e-3)
    assert np.linalg.eigvalsh(covariance)[0] > 0
    assert robot.poses[-1].header.frame_id == "map"
    correction = robot.corrections[-1]
    assert correction.child_frame_id == "odom"
    assert compose(planar(correction), robot.odom_from_world) == pytest.approx(Pose(), abs=1e-3)

    for _ in range(6):
        robot.step(v=1.0)
        robot.published_pose()
    rig.until(lambda: paths and paths[-1].poses[-1].header.stamp == conversions.stamp(robot.t))
    assert len(paths[-1].poses) == 4
    rig.diagnosed("filter", "3 landmarks")
    assert float(rig.values("filter")["step p99 (ms)"]) > 0
    rig.diagnosed("clock", "Set use_sim_time to true", lambda: robot.step(0, 0))
    assert node.stop() == 0


def test_field_case_11_a_silent_detector_holds_nothing_up(rig, robot):
    node = robot.attach()
    robot.drive()
    before = np.trace(robot.published_pose()[1])
    for _ in range(200):
        robot.step()  # Each step waits for its transform.
    memory = node.megabytes()
    for _ in range(1000):
        robot.step()

    pose, covariance = robot.published_pose()
    assert pose == pytest.approx(robot.pose, abs=1e-2)
    assert np.trace(covariance) > 10 * before
    assert node.megabytes() - memory < 3
    status = rig.diagnosed("detections /detections", "silent for 120 s")
    assert status.level == DiagnosticStatus.WARN
    assert "No detections on /detections" in node.log


@pytest.mark.parametrize("use_sim_time", [False, True])
def test_field_case_12_without_input_it_says_what_it_awaits(rig, robot, use_sim_time):
    node = rig.slam({"use_sim_time": use_sim_time})
    rig.diagnosed("odometry", "Waiting for odometry on /odom (no publisher)")
    rig.forget_diagnostics()
    rig.diagnosed("detections /detections", "Waiting for detections on /detections")

    assert "Waiting for odometry on /odom" in node.log
    assert "[WARN]" not in node.log.partition("Waiting for odometry")[0]  # It may be starting.
    if use_sim_time:
        rig.until(lambda: re.search(r"\[WARN\].*Waiting for /clock", node.log))
    assert ("Waiting for /clock" in node.log) == use_sim_time
    assert not robot.poses
    assert not robot.corrections
    assert node.stop() == 0
    assert not rig.saves.exists()


def test_the_pose_comes_at_10_hz_of_simulated_time(rig, robot):
    clock = rig.node.create_publisher(Clock, "/clock", 10)

    def tick():
        clock.publish(Clock(clock=conversions.stamp(robot.t)))

    robot.attach({"use_sim_time": True})
    rig.diagnosed("clock", "agree", lambda: (robot.step(0, 0), tick()))
    robot.step(0, 0, dt=0.25)
    tick()
    robot.published_pose()
    robot.poses.clear()
    for _ in range(20):
        robot.step()
        tick()
        robot.published_pose()
    rig.forget_diagnostics()
    rig.until(lambda: rig.status("clock"))  # Real time passes, and the clock stands.
    assert 20 <= len(robot.poses) <= 21


def test_field_case_19_best_effort_and_reliable_inputs_both_work(rig, robot):
    robot.attach(qos=BEST_EFFORT)
    robot.drive()
    assert robot.maps_truly()

    robot.advertise(RELIABLE)
    robot.greet()
    robot.landmarks[9] = 4 + 4j
    robot.drive()
    assert robot.maps_truly()


def test_field_case_7_a_looping_bag_resets_once(rig, robot):
    node = robot.attach()
    start = robot.t
    robot.drive(40)
    robot.send_odometry(start)  # One late message is no rewind.
    robot.drive(5)
    assert robot.maps_truly()
    assert "Time went back" not in node.log

    straggler = robot.odometry(robot.t + 0.1)
    robot.t, robot.pose = start, Pose()
    del robot.landmarks[7]
    for _ in range(3):
        robot.move(0, 0)
        robot.send_odometry()
    robot.drive(5)
    robot.odom.publish(straggler)
    robot.drive(20)

    assert robot.maps_truly()
    assert node.log.count("Time went back") == 1
    rig.until(lambda: rig.values("filter").get("resets") == "1")


def test_field_case_8_late_detections_give_the_true_map(rig, robot):
    node = robot.attach()
    clouds = []
    for _ in range(30):
        robot.step(omega=1.0)
        clouds.append(robot.cloud(robot.t, robot.pose))
        if len(clouds) > 2:
            robot.detections.publish(clouds[-3])
    robot.step(0, 0)
    assert robot.maps_truly()

    robot.detections.publish(robot.cloud(robot.t, robot.pose, {**robot.landmarks, 0: 8 + 1j}))
    rig.until(lambda: rig.values("drops").get("outlier") == "1")
    assert "[INFO]" in next(line for line in node.log.splitlines() if "[outlier" in line)

    robot.detections.publish(clouds[0])
    rig.until(lambda: rig.values("drops").get("scan_too_old") == "1")
    assert rig.status("drops").level == DiagnosticStatus.WARN


def test_field_case_10_gap_wild_stamp_and_restart(rig, robot):
    node = robot.attach()
    robot.drive(40)
    before = np.trace(robot.published_pose()[1])

    robot.move(dt=5.0, v=0.2, omega=0.0)
    for _ in range(3):
        robot.move(0, 0)
        robot.send_odometry()
    pose, covariance = robot.published_pose()
    assert pose == pytest.approx(robot.pose, abs=1e-2)
    assert np.trace(covariance) > 10 * before

    robot.send_odometry(1.7e9)
    robot.drive()
    assert "Check that use_sim_time" in node.log
    assert max(seconds(c.header.stamp) for c in robot.corrections) < 1000

    robot.odom_from_world = inverse(robot.pose)  # The driver restarts at (0, 0).
    robot.drive()
    assert robot.maps_truly(0.01)
    assert robot.published_pose()[0] == pytest.approx(robot.pose, abs=0.01)
    joined = compose(planar(robot.corrections[-1]), robot.odom_from_world)
    assert joined == pytest.approx(Pose(), abs=0.01)


def test_field_case_23_no_ghosts_and_a_late_subscriber_gets_the_map(rig, robot):
    def late_markers(count):
        arrays = rig.listen("landmarks", MarkerArray, LATCHED)
        rig.until(lambda: arrays and len(texts(arrays[-1])) == count)
        markers = arrays[-1].markers
        assert markers[0].action == Marker.DELETEALL
        assert len({(marker.ns, marker.id) for marker in markers}) == len(markers)
        return texts(arrays[-1])

    def texts(array):
        return {marker.text for marker in array.markers if marker.ns == "ids"}

    large = 2**31 + 5
    robot.landmarks[large] = 3.5 - 0.5j
    robot.attach({"landmarks.forget_after": 1.0})
    robot.drive(v=0.2)
    assert robot.maps_truly()
    assert late_markers(4) == {"0", "1", "7", str(large)}

    robot.landmarks[3] = robot.landmarks.pop(large) + 3j
    robot.drive(150, v=0.05, omega=0.0)
    assert robot.maps_truly()
    assert late_markers(4) == {"0", "1", "7", "3"}

    assert rig.call("ekf_slam/reset").success
    assert robot.published_map(0) == {}
    assert late_markers(0) == set()


def test_initialpose_places_the_robot_and_a_bad_one_is_refused(rig, robot):
    node = robot.attach()
    robot.drive()
    publisher = rig.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 10)
    given = PoseEstimate(0.0, 10.0, -4.0, 2.0, np.diag([0.25, 0.16, 0.07]))

    elsewhere = conversions.pose_with_covariance(given, "odom")
    rig.until(lambda: "give it in 'map'" in node.log, lambda: publisher.publish(elsewhere))
    robot.step(0, 0)
    assert robot.published_pose()[0] == pytest.approx(robot.pose, abs=1e-3)

    publisher.publish(conversions.pose_with_covariance(given, "map"))
    rig.until(lambda: "Got initialpose" in node.log)
    robot.step(0, 0)
    pose, covariance = robot.published_pose()
    assert pose == pytest.approx((10.0, -4.0, 2.0))
    assert covariance == pytest.approx(given.covariance, abs=1e-6)
    assert robot.maps_truly()


def test_twist_odometry_agrees_with_the_robots_own_tf(rig, robot):
    """The robot's odom frame did not begin where the node began to integrate."""
    tf = rig.node.create_publisher(TFMessage, "/tf", 100)
    odom_from_world = Pose(3.0, 4.0, -1.0)
    robot.attach()
    start = robot.t

    def step():
        robot.t += 0.1
        robot.pose = compose(robot.pose, arc(0.05, 0.0, 0.02))
        odom_from_base = compose(odom_from_world, robot.pose)
        message = robot.odometry()
        conversions.place(message.pose.pose, 0, 0, 0)
        message.twist.twist.linear.x, message.twist.twist.angular.z = 0.5, 0.2
        robot.odom.publish(message)
        rig.until(robot.answered)
        tf.publish(conversions.transform(robot.t, "odom", "base_link", odom_from_base))

    def joined():
        return compose(planar(robot.corrections[-1]), odom_from_world)

    rig.until(lambda: robot.t > start + 1 and max(map(abs, joined())) < 1e-6, step)
    assert robot.published_pose()[0] == pytest.approx(robot.pose, abs=1e-6)


def test_field_case_24_a_fusing_node_owns_the_transform(rig, robot):
    tf = rig.node.create_publisher(TFMessage, "/tf", 100)
    fused = Pose(3.0, 4.0, -1.0)

    def fuse():
        tf.publish(conversions.transform(robot.t, "odom", "base_link", fused))

    node = robot.attach()
    rig.until(lambda: abs(planar(robot.corrections[-1]).x) > 1, lambda: (robot.step(0, 0), fuse()))
    for _ in range(50):
        robot.step()
        robot.see()
        fused = compose(fused, arc(0.052, 0.0, 0.01))  # The gyro turns half as far as the wheels.
        fuse()

    def agrees():
        through_tf = compose(planar(robot.corrections[-1]), fused)
        return through_tf == pytest.approx(robot.pose, abs=1e-3)

    rig.until(agrees, lambda: (robot.step(0, 0), fuse()))
    assert robot.published_pose()[0] == pytest.approx(robot.pose, abs=1e-3)
    assert "odom_" not in node.log


def test_rays_lead_from_the_robot_to_what_it_has_just_matched(rig, robot):
    def ends():
        points = rays[-1].points if rays else []
        return sorted((round(point.x, 2), round(point.y, 2)) for point in points)

    rays = rig.listen("sightings", Marker)
    robot.attach()
    robot.drive()
    del robot.landmarks[7]
    here = round(robot.pose.x, 2), round(robot.pose.y, 2)
    rig.until(lambda: ends() == [here, here, (2, -2), (3, 1)], lambda: robot.drive(1, 0, 0))
    assert (rays[-1].type, rays[-1].header.frame_id) == (Marker.LINE_LIST, "map")
    rig.until(lambda: rays[-1].action == Marker.DELETE, lambda: robot.step(0, 0))


def test_odometry_from_tf_alone_in_frames_of_its_own(rig, robot):
    tf = rig.node.create_publisher(TFMessage, "/tf", 100)
    rig.slam({"odom_source": "tf", "odom_frame": "wheels", "base_frame": "base_link"})
    rig.diagnosed("odometry", "Waiting for odometry on /tf, from wheels to base_link")

    def send(v):
        robot.move(v, v)
        tf.publish(conversions.transform(robot.t, "wheels", "base_link", robot.pose))

    rig.until(lambda: robot.corrections, lambda: send(0))
    for _ in range(10):
        send(0.5)
    assert robot.published_pose()[0] == pytest.approx(robot.pose, abs=1e-6)
    assert robot.corrections[-1].child_frame_id == "wheels"


def test_at_the_landmark_limit_it_warns_and_goes_on(rig, robot):
    node = robot.attach({"landmarks.limit": 2})
    robot.drive(20)
    assert robot.published_pose()[0] == pytest.approx(robot.pose, abs=1e-2)
    assert "The map is full" in node.log
    rig.until(lambda: rig.values("filter").get("landmarks") == "2")


def test_it_says_when_the_noise_is_set_too_high(rig, robot):
    robot.attach()
    robot.drive(100)  # The robot has no noise at all.
    assert rig.diagnosed("noise", "too cautious").level == DiagnosticStatus.OK


def test_health_names_a_mirrored_detector_and_holds_back_advice_on_noise(rig, robot):
    robot.attach()
    robot.drive(20)
    assert rig.diagnosed("health", "good").level == DiagnosticStatus.OK
    for _ in range(150):  # The odometry turns left, and the robot turns right.
        reported = compose(compose(robot.odom_from_world, robot.pose), arc(0.03, 0, 0.05))
        robot.move(0.3, -0.5)
        robot.odom_from_world = compose(reported, inverse(robot.pose))
        robot.send_odometry()
        rig.until(robot.answered)
        robot.see()
    assert rig.diagnosed("health", "turn opposite ways").level == DiagnosticStatus.ERROR
    assert rig.values("health")["state"] == "failed"
    assert "Raise" not in rig.status("noise").message
