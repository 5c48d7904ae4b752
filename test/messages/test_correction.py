"""``map -> odom`` beside whatever the robot has on TF."""

import pytest

from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Odometry
from ekf_slam_ros.core.geometry import Pose, arc, compose
from ekf_slam_ros.messages import rotations
from ekf_slam_ros.messages.correction import Correction
from ekf_slam_ros.messages.frames import FrameTree, Placement


def wheels(t):
    return arc(0.5 * t, 0.0, 0.3 * t)


def fused(t):
    """Another origin, and another drift."""
    return compose(Pose(3.0, -2.0, 1.0), arc(0.52 * t, 0.0, 0.2 * t))


def placed(pose):
    return Placement((pose.x, pose.y, 0.0), rotations.from_yaw(pose.yaw))


def drive(tf_stamp, parameters=None, stated="odom", on_tf="odom"):
    """Return the frame corrected, the worst error through TF once it has begun, and the notes."""
    estimator, frames = Engine(parameters), FrameTree()
    correction, errors = Correction(estimator, frames), []
    frames.add("footprint", "base", placed(Pose()), None)
    frames.add("map", on_tf, placed(Pose()), 0.0)  # An old one of our own.
    for step in range(500):
        t = step / 50
        if (stamp := tf_stamp(t)) is not None:
            frames.add(on_tf, "footprint", placed(fused(stamp)), stamp)
        estimator.add(Odometry(t, *wheels(t)))
        found = correction.after(estimator.odometry(), stated, "base")
        if found and t > 1:
            frame, map_from_odom = found
            x, y, yaw = compose(map_from_odom, fused(t))
            pose = estimator.pose()
            errors.append(max(abs(x - pose.x), abs(y - pose.y), abs(yaw - pose.yaw)))
    return frame, max(errors), set(estimator.tally.noted)


@pytest.mark.parametrize(
    ("tf_stamp", "tolerance"),
    [
        (lambda t: t, 1e-9),
        (lambda t: int(t * 30) / 30, 0.005),
        (lambda t: t - 0.05, 0.01),
        (lambda t: t + 0.11, 1e-4),
    ],
    ids=["in step", "at 30 Hz", "late", "stamped ahead"],
)
def test_field_case_24_map_to_base_through_tf_is_the_pose(tf_stamp, tolerance):
    assert drive(tf_stamp) == ("odom", pytest.approx(0, abs=tolerance), set())


@pytest.mark.parametrize(
    ("parameters", "stated", "on_tf"),
    [({}, "wheels", "odom"), ({"odom_frame": "fused"}, "odom", "fused"), ({}, "a/odom", "a/odom")],
)
def test_the_frame_that_is_on_tf_is_corrected(parameters, stated, on_tf):
    result = drive(lambda t: t, parameters, stated, on_tf)
    assert result == (on_tf, pytest.approx(0, abs=1e-9), set())


@pytest.mark.parametrize(
    ("tf_stamp", "parameters", "notes"),
    [
        (lambda t: None, {}, set()),
        (lambda t: None, {"odom_frame": "fused"}, {"other_odom_frame"}),
        (lambda t: t + 1000, {}, {"late_odom_transform"}),
        (lambda t: t - 1000, {}, {"late_odom_transform"}),
    ],
)
def test_a_tf_that_cannot_be_corrected_is_named(tf_stamp, parameters, notes):
    assert drive(tf_stamp, parameters)[2] == notes


def test_a_base_that_moves_in_an_unknown_frame_is_named():
    estimator, frames = Engine(), FrameTree()
    correction = Correction(estimator, frames)
    for t in range(50):
        frames.add("fused", "base", placed(fused(t / 10)), t / 10)
        estimator.add(Odometry(t / 10, *wheels(t / 10)))
        correction.after(estimator.odometry(), "odom", "base")
    assert "moves in 'fused' and not in 'odom'" in estimator.tally.messages["other_odom_frame"]
