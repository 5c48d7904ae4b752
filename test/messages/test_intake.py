"""Mounts, waiting for transforms, and AprilTags' two halves."""

import math

import numpy as np
import pytest
import ros_messages as ros
from ros_messages import LANDMARKS, header, static, tf
from scipy.spatial.transform import Rotation

from ekf_slam_ros.core.geometry import Pose
from ekf_slam_ros.messages import detectors, intake


def standing(frame, point=(0.5, 0.0, 2.0), steps=5):
    x, y, z = ([value] for value in point)
    return ros.drive(
        lambda t: [ros.cloud(t, frame, x=x, y=y, z=z, id=[1])], steps, lambda t: [ros.odom(t)]
    )


def test_field_case_14_optical_frame():
    mount = static("base_link", "camera", (0.2, 0.0, 0.0), ros.OPTICAL)
    events, tally = ros.take([mount, *standing("camera")])
    assert ros.same_map(ros.mapped(events), {1: (2.2, -0.5)})
    assert ros.scans(events)[0].mount == pytest.approx((0.2, 0, 0))
    assert not tally.messages


def test_field_case_14_optical_numbers_in_a_body_frame_warn():
    _, tally = ros.take([static("base_link", "camera", (0.2, 0.0, 0.0)), *standing("camera")])
    assert "'camera' may be wrong" in tally.messages["suspect_frame"]


def under_tags(frame, rotation, real_rotation, height, rest=0):
    """Drive with a camera that TF turns one way, and that is really turned another."""

    def pose(t):
        return ros.true_pose(max(t - rest, 100))

    def sense(t):
        points = ros.seen_from(max(t - rest, 100), Pose())
        x, y, z = real_rotation.inv().apply([(p.real, p.imag, height) for p in points]).T
        return [ros.cloud(t, frame, x=x, y=y, z=z, id=[0, 1, 2])]

    mount = static("base_link", frame, (0, 0, 0), rotation.as_quat())
    return ros.take([mount, *ros.drive(sense, 40 + 10 * rest, lambda t: [ros.odom(t, *pose(t))])])


@pytest.mark.parametrize(
    ("frame", "angles", "rest"),
    [
        ("raspicam", (0, 0), 1),
        ("raspicam", (-1.57, 0), 0),
        ("up", (0, 0.4), 5),
        ("optical", (0, 0), 5),
    ],
)
def test_tags_on_the_ceiling_draw_no_warning(frame, angles, rest):
    upwards = Rotation.from_euler("ZY", angles)
    events, tally = under_tags(frame, upwards, upwards, 7.0, rest)
    assert ros.same_map(ros.mapped(events))
    assert not tally.messages


@pytest.mark.parametrize("frame", ["camera", "camera_optical"])
def test_field_case_14_driving_shows_a_level_camera_in_a_body_frame(frame):
    _, tally = under_tags(frame, Rotation.identity(), Rotation.from_quat(ros.OPTICAL), 0.2)
    assert "as a level camera's would" in tally.messages["suspect_frame"]


def test_field_case_15_leading_slash_is_stripped():
    mount = static("/base_link", "camera", (0.2, 0.0, 0.0), ros.OPTICAL)
    assert ros.same_map(ros.mapped(ros.take([mount, *standing("/camera")])[0]), {1: (2.2, -0.5)})


@pytest.mark.parametrize("frame", ["", "elsewhere"])
def test_field_case_15_unknown_frame_is_dropped_naming_both(frame):
    events, tally = ros.take([static("tripod", "elsewhere"), *standing(frame)])
    assert not ros.scans(events)
    assert tally.dropped == {"missing_frame": 5}
    assert f"'{frame}'" in tally.messages["missing_frame"]
    assert "'base_link'" in tally.messages["missing_frame"]


def tags(t, camera, ids=(0,)):
    found = [("tag36h11", k) for k in ids]
    return f"/{camera}/tags", detectors.APRILTAGS, (header(t, camera), found)


@pytest.mark.parametrize("tf_first", [False, True])
def test_field_case_16_two_cameras_see_one_apriltag(tf_first):
    mounts = {"left": Pose(0.1, 0.2), "right": Pose(0.1, -0.2)}

    def sense(t):
        points = {camera: ros.seen_from(t, mount)[0] for camera, mount in mounts.items()}
        poses = [tf(t, camera, "tag36h11:0", (-p.imag, 0, p.real)) for camera, p in points.items()]
        arrays = [tags(t, camera) for camera in mounts]
        return poses + arrays if tf_first else arrays + poses

    fixed = [static("base_link", c, (m.x, m.y, 0.0), ros.OPTICAL) for c, m in mounts.items()]
    events, tally = ros.take(fixed + ros.drive(sense, steps=10))
    assert len({(scan.sensor, scan.t) for scan in ros.scans(events)}) == 20
    assert sum(len(scan.ranges) for scan in ros.scans(events)) == 20
    assert ros.same_map(ros.mapped(events), {"tag36h11:0": LANDMARKS[0]})
    assert not tally.messages


def test_renamed_tag_frames_are_told_by_their_order():
    poses = tf(1, "camera", "dock", (0, 0, 2.0))
    poses[2]["transforms"] += tf(1, "camera", "door", (0, 0, 3.0))[2]["transforms"]
    events, _ = ros.take([ros.odom(1), tags(1, "camera", (9, 4)), poses], sensor={"mount": [0] * 3})
    (scan,) = ros.scans(events)
    assert (scan.ids, list(scan.ranges)) == (["tag36h11:9", "tag36h11:4"], pytest.approx([2, 3]))


def test_a_tag_without_its_transform_is_counted_and_the_rest_are_used():
    messages = [ros.odom(1), tags(1, "camera", (9, 4)), tf(1, "camera", "tag36h11:4", (0, 0, 3.0))]
    events, tally = ros.take(messages, sensor={"mount": [0, 0, 0]})
    assert [scan.ids for scan in ros.scans(events)] == [["tag36h11:4"]]
    assert tally.dropped == {"missing_tag_pose": 1}


def test_field_case_17_lidar_upside_down():
    def sense(t):
        points = ros.seen_from(t, Pose(0.2, 0.1, 0.3))
        return [ros.cloud(t, "laser", range=abs(points), bearing=-np.angle(points), id=[0, 1, 2])]

    rolled = Rotation.from_euler("ZX", [0.3, math.pi]).as_quat()
    events, _ = ros.take([static("base_link", "laser", (0.2, 0.1, 0.5), rolled), *ros.drive(sense)])
    assert ros.same_map(ros.mapped(events))


def test_field_case_17_camera_on_a_moving_pan_joint():
    tilt = Rotation.from_euler("y", 0.4) * Rotation.from_quat(ros.OPTICAL)

    def sense(t):
        # The joint is reported between the images, so each image waits and interpolates.
        points = ros.seen_from(t, Pose(0.2, 0.0, 0.3 * (t - 101)))
        x, y, z = tilt.inv().apply([(p.real - 0.05, p.imag, -0.7) for p in points]).T
        return [ros.cloud(t, "camera", x=x, y=y, z=z, id=[0, 1, 2]), pan(t + 0.03)]

    def pan(t):
        return tf(t, "base_link", "head", (0.2, 0.0, 1.0), ros.yaw(0.3 * (t - 101)))

    camera = static("head", "camera", (0.05, 0.0, 0.0), tilt.as_quat())
    events, tally = ros.take([camera, pan(99.93), *ros.drive(sense)])
    assert len(ros.scans(events)) == 30
    assert ros.same_map(ros.mapped(events))
    assert not tally.messages


def test_a_joint_that_stops_being_reported_is_not_extrapolated():
    joint = [tf(t, "base_link", "head", (0, 0, 0), ros.yaw(t)) for t in (99.0, 99.5)]
    events, tally = ros.take(joint + standing("head", (2.0, 0.0, 0.0)))
    assert not ros.scans(events)
    assert tally.dropped == {"late_transform": 5}


def test_a_fixed_mount_sent_once_on_tf_serves():
    events, _ = ros.take([tf(5, "base_link", "laser", (1, 0, 0)), *standing("laser", (2.0, 0, 0))])
    assert ros.same_map(ros.mapped(events), {1: (3.0, 0.0)})


def test_detections_wait_for_a_static_transform_that_comes_late():
    mount, *messages = ros.plain_drive()
    events, tally = ros.take([*messages[:10], mount, *messages[10:]])
    assert len(ros.scans(events)) == 30
    assert ros.same_map(ros.mapped(events))
    assert not tally.messages


def test_tf_wins_over_a_stated_mount_and_says_so():
    events, tally = ros.take(ros.plain_drive(), sensor={"mount": [0, 0, 0]})
    assert ros.same_map(ros.mapped(events))
    assert tally.noted == {"mount_from_tf": 1}


def test_detections_in_the_odometry_frame_are_seen_from_the_base():
    def sense(t):
        x, y, angle = ros.true_pose(t)
        moved = tf(t, "odom", "base_link", (x, y, 0), ros.yaw(angle))
        return [moved, ros.cloud(t, "odom", x=[3.0], y=[1.0], id=[0])]

    events, _ = ros.take(ros.drive(sense))
    assert {scan.mount for scan in ros.scans(events)} == {Pose()}
    assert ros.same_map(ros.mapped(events), {0: (3.0, 1.0)})


def test_a_recorded_correction_cannot_place_detections():
    links = [tf(t, a, b) for t in (100, 101) for a, b in (("map", "odom"), ("odom", "base_link"))]
    assert ros.take(links + standing("map"))[1].dropped == {"missing_frame": 5}


def test_waiting_is_bounded_without_odometry(monkeypatch):
    monkeypatch.setattr(intake, "MAX_WAITING", 3)
    messages = [ros.cloud(t, "base_link", x=[1.0], y=[0.0]) for t in range(10)]
    events, tally = ros.take([*messages, ros.odom(9)])
    assert [scan.t for scan in ros.scans(events)] == [7, 8, 9]
    assert tally.dropped == {"no_odometry": 7}


def test_invalid_and_circular_transforms_do_no_harm():
    bad = [static("a", "b"), static("b", "a"), static("base_link", "b2", (0, 0, 0), (0, 0, 0, 0))]
    _, tally = ros.take(bad + standing("a"))
    assert tally.dropped == {"bad_transform": 1, "missing_frame": 5}


def test_field_case_9_two_cameras_with_equal_and_crossing_stamps():
    def sense(t):
        messages = []
        for k, stamp in enumerate([t, t - 0.02 * (round(t * 10) % 2)]):
            p = ros.seen_from(stamp, Pose())[k : k + 1]
            messages.append(ros.cloud(stamp, "base_link", f"/{k}", x=p.real, y=p.imag, id=[k]))
        return messages

    messages = ros.drive(sense)
    messages[31:31] = [messages[30], ros.odom(100.999, *ros.true_pose(100.999))]
    events, tally = ros.take(messages)
    assert ros.same_map(ros.mapped(events, tally), {k: LANDMARKS[k] for k in (0, 1)})
    assert tally.dropped.total() == 2


@pytest.mark.parametrize("offset", [0.0, 8.0])
def test_detections_that_waited_for_the_first_odometry_are_not_blamed_on_the_clock(offset):
    def sense(t):
        return [ros.cloud(t - offset, "base_link", x=[2.0], y=[0.0], id=[1])]

    settings = {"sensor.time_offset": offset}
    messages = ros.drive(sense, 150, lambda t: [ros.odom(t)] * (t >= 110))
    events, tally = ros.take(messages, **settings)
    assert ros.same_map(ros.mapped(events, tally, **settings), {1: (2.0, 0.0)})
    assert tally.dropped == {"scan_before_odometry": 100}
