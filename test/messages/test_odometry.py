"""Motion from poses, twists, joints and TF."""

import math

import numpy as np
import pytest
import ros_messages as ros
from ros_messages import header, odom, static, tf

from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Odometry, Steering, Velocity
from ekf_slam_ros.messages.odometry import JOINT_STATE, POSES, TWISTS


def moved(t, parent="odom", child="base_link"):
    x, y, angle = ros.true_pose(t)
    return tf(t, parent, child, (x, y, 0.0), ros.yaw(angle))


def mocap(t):
    x, y, angle = ros.true_pose(t)
    return "/odom", POSES[0], (header(t, "world"), ((x, y, 0.0), ros.yaw(angle)))


@pytest.mark.parametrize(
    ("motion", "source"),
    [
        (lambda t: [odom(t, *ros.true_pose(t), twist=(9.0, 9.0))], "auto"),
        (lambda t: [odom(t, twist=(0.4, 0.1))], "auto"),
        (lambda t: [odom(t, twist=(0.4, 0.1), rotation=(0, 0, 0, 0))], "auto"),
        (lambda t: [odom(t, math.nan, twist=(0.4, 0.1))], "auto"),
        (lambda t: [odom(t, 5.0, t, twist=(0.4, 0.1))], "twist"),
        (lambda t: [moved(t), odom(t, 5.0, t)], "tf"),
        (lambda t: [mocap(t)], "auto"),
        (lambda t: [("/odom", TWISTS[0], (header(t, ""), ((0.4, 0, 0), (0, 0, 0.1))))], "auto"),
    ],
)
def test_every_source_gives_the_same_map(motion, source):
    events, tally = ros.take(ros.plain_drive(motion=motion), odom_source=source)
    assert ros.same_map(ros.mapped(events, tally))
    assert not tally.messages


def test_a_pose_that_returns_to_the_origin_stays_a_pose():
    events, _ = ros.take([odom(1, 2.0), odom(2, twist=(1.0, 0.0))])
    assert events == [Odometry(1, 2, 0, 0), Odometry(2, 0, 0, 0)]


def test_another_base_frame_is_reached_through_tf():
    ahead = static("base_link", "axle", (1.0, 0.0, 0.0), ros.yaw(math.pi / 2))
    (pose,), _ = ros.take([ahead, odom(1, 2.0, 0.0, math.pi / 2)], base_frame="axle")
    assert (pose.x, pose.y, abs(pose.yaw)) == pytest.approx((2, 1, math.pi))
    (velocity,), _ = ros.take([ahead, odom(1, twist=(2.0, 0.5))], base_frame="axle")
    assert velocity == pytest.approx(Velocity(1, 0.5, 0.5, -2.0))
    events, tally = ros.take([odom(1, 2.0)], base_frame="axle")
    assert not events
    assert "'axle' and 'base_link'" in tally.messages["no_base_transform"]


def test_tf_odometry_follows_one_robot():
    messages = [
        moved(101, child="footprint"),
        moved(102, child="goal"),
        static("footprint", "base"),
    ]
    assert [event.t for event in ros.take(messages, odom_source="tf")[0]] == [101]
    events, _ = ros.take(messages[::-1], odom_source="tf", base_frame="base")
    assert events == [pytest.approx(Odometry(101, *ros.true_pose(101)))]


def joints(t, **named):
    positions, velocities = zip(*named.values(), strict=True)
    velocities = [] if None in velocities else velocities
    return "/joint_states", JOINT_STATE, (header(t, ""), list(named), positions, velocities)


def test_joints_may_come_in_any_order_and_in_separate_messages():
    messages = [
        joints(1, arm=(9, 9), steering=(0.2, 7), wheel=(5, 3)),
        joints(2, steering=(0.1, None)),
        joints(3, arm=(9, 9)),
        joints(4, wheel=(0, 4)),
    ]
    events, tally = ros.take(messages, motion={"model": "guided"})
    assert events == [Steering(1, 3, 0.2), Steering(4, 4, 0.1)]
    assert not tally.messages
    car = ros.take(messages, motion={"model": "car"}, guided={"wheel_radius": 0.5})[0]
    assert [event.speed for event in car] == [1.5, 2.0]


@pytest.mark.parametrize(("angles", "rate"), [((3.0, 3.5 - math.tau), 0.5), ((20.0, 25.0), 5.0)])
def test_a_wheel_without_velocity_is_differenced(angles, rate):
    messages = [joints(t, wheel=(a, None), steering=(0, None)) for t, a in enumerate(angles)]
    assert ros.take(messages, motion={"model": "guided"})[0][-1].speed == pytest.approx(rate)


def test_unknown_joints_are_named():
    _, tally = ros.take([joints(1, left=(0, 1), right=(0, 1))], motion={"model": "guided"})
    assert "left, right" in tally.messages["unknown_joints"]


@pytest.mark.parametrize("variance", [0.0, 1.797e308])
def test_field_case_4_odometry_covariance_of_zeros_or_huge(variance):
    covariance = np.diag([0, 0, variance, variance, variance, 0]).ravel()
    messages = ros.drive(
        lambda t: [], motion=lambda t: [odom(t, *ros.true_pose(t), covariance=covariance)]
    )
    estimator = Engine()
    for event in ros.take(messages)[0]:
        estimator.add(event)
    assert all(1e-5 < value < 1 for value in np.diag(estimator.pose().covariance))


def test_field_case_5_bad_ranges_and_a_zero_quaternion_are_counted():
    messages = ros.plain_drive()
    bad = ros.cloud(101, "laser", range=[math.nan, math.inf, 0.0], bearing=[0.0] * 3)
    messages[23:23] = [bad, odom(101.05, 0.4, rotation=(0, 0, 0, 0)), odom(101.06, math.inf)]
    events, tally = ros.take(messages)
    assert tally.dropped == {"bad_odometry": 2}
    assert ros.same_map(ros.mapped(events, tally))
    assert tally.dropped.total() == 5
