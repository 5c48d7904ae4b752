"""The frame tree and rotations, against SciPy."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from ekf_slam_ros.messages import frames, rotations
from ekf_slam_ros.messages.frames import FrameTree, Placement

LEVEL = rotations.from_yaw(0.0)


@pytest.mark.parametrize("seed", range(10))
def test_rotations_agree_with_scipy(seed):
    pair = Rotation.from_quat(np.random.default_rng(seed).normal(size=(2, 4)))
    first, second = map(tuple, pair.as_quat())
    assert rotations.matrix(first) == pytest.approx(pair[0].as_matrix())
    assert rotations.yaw_of(first) == pytest.approx(pair[0].as_euler("ZYX")[0])
    blended = rotations.matrix(rotations.blend(first, second, 0.3))
    assert blended == pytest.approx(Slerp([0, 1], pair)(0.3).as_matrix())
    level = rotations.matrix(rotations.from_yaw(seed))
    assert level == pytest.approx(Rotation.from_euler("z", seed).as_matrix())


def test_a_lookup_goes_up_one_branch_and_down_another():
    random, tree, placed = np.random.default_rng(0), FrameTree(), {}
    for parent, child in ("ra", "ab", "rc", "cd"):
        rotation = Rotation.from_quat(random.normal(size=4)).as_quat()
        placement = Placement(tuple(random.normal(size=3)), tuple(rotation))
        tree.add(parent, child, placement, None)
        placed[child] = placement.matrix()
    expected = np.linalg.inv(placed["a"] @ placed["b"]) @ placed["c"] @ placed["d"]
    assert tree.lookup("b", "d", 0.0) == pytest.approx(expected)
    assert tree.lookup("b", "stranger", 0.0) is None


def slide(tree, times, speed=1.0):
    for t in times:
        tree.add("base", "slider", Placement((speed * t, 0.0, 0.0), LEVEL), t)


def position(tree, t):
    found = tree.lookup("base", "slider", t, final=True)
    return None if found is None else found[0, 3]


def test_a_moving_joint_is_interpolated_and_its_far_past_forgotten():
    tree = FrameTree()
    slide(tree, np.arange(0, 100, 0.5))
    assert position(tree, 95.2) == pytest.approx(95.2)
    assert position(tree, 99.6) is None
    assert position(tree, 98 - frames.KEPT) is None


def test_a_restarted_clock_replaces_the_past_and_a_wild_stamp_does_not():
    tree = FrameTree()
    slide(tree, np.arange(0, 5, 0.25))
    slide(tree, [0.1, 0.6], speed=2.0)
    assert position(tree, 0.3) == pytest.approx(0.6)
    slide(tree, [1.1, 1.6, 1.7e9, 2.1], speed=2.0)
    assert position(tree, 1.8) == pytest.approx(3.6)
