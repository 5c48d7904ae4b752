"""The order in time of a lidar's beams."""

from itertools import pairwise

import numpy as np
import pytest
import ros_messages as ros
from lidars import SETTINGS, lidar_run, spinning, weaving

from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.inputs import open_recording


def errors(events, poles, **values):
    """Return how far each mapped pole is from a real one."""
    found = np.array(
        [complex(*point) for point in ros.mapped(events, **SETTINGS, **values).values()]
    )
    return np.abs(found[:, None] - poles).min(axis=1)


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize(
    ("seed", "rate", "count", "steer"),
    [(1, 5.5, 14, weaving), (2, 10, 5, weaving), (3, 7, 10, spinning)],
)
def test_field_case_25_the_order_of_the_beams_is_found(backward, seed, rate, count, steer):
    messages, poles = lidar_run(backward, seed, rate, 6, steer, count)
    events, tally = ros.take(messages, **SETTINGS)
    assert len(ros.scans(events)) == sum(topic == "/scan" for topic, *_ in messages)
    assert len(errors(events, poles)) == count
    assert errors(events, poles).max() < 0.1
    assert tally.noted == ({"sweep_found": 1} if backward else {})


def test_field_case_25_from_a_bag_and_with_velocities_for_odometry(tmp_path):
    messages, poles = lidar_run(backward=True)
    for index, (topic, _, values) in enumerate(messages):
        if topic == "/odom":
            t = np.dot(values["header"]["stamp"], (1, 1e-9))
            v, omega = weaving(t - 1)
            messages[index] = ros.odom(t, twist=(v, -omega))
    recording, tally = open_recording(ros.write_bag(tmp_path / "bag", messages)), Tally()
    assert len(errors(recording.events(Parameters.of(SETTINGS), tally), poles)) == len(poles)
    assert "scan.sweep: backward" in tally.messages["sweep_found"]


def test_a_stated_order_is_obeyed():
    messages, poles = lidar_run(backward=True)
    right, wrong, plain = (
        ros.take(messages, **SETTINGS, scan={"sweep": order})[0]
        for order in ("backward", "forward", "none")
    )
    assert len(errors(right, poles)) == len(poles)
    assert errors(right, poles).max() < 0.1 < np.median(errors(wrong, poles, adapt_noise=False))
    assert all(scan.delays is None for scan in ros.scans(plain))


def test_scans_of_a_robot_that_does_not_turn_are_not_held_back():
    messages, _ = lidar_run(backward=True, seconds=3, steer=lambda t: (0.2, 0.0))
    events, tally = ros.take(messages, **SETTINGS)
    waits = [a.t - b.t for a, b in pairwise(events) if hasattr(b, "ranges")]
    assert max(waits) < 0.25
    assert not tally.messages


def test_an_order_that_cannot_be_told_is_said_to_be_a_guess():
    messages, _ = lidar_run(backward=True, steer=spinning, poles=1)
    assert "Set scan.sweep" in ros.take(messages, **SETTINGS)[1].messages["sweep_unknown"]
