import math

import numpy as np
import pytest

from ekf_slam_ros.core import geometry as g


@pytest.fixture(params=range(5))
def poses(request):
    rows = np.random.default_rng(request.param).uniform(-3, 3, (3, 3))
    return [g.Pose(*row) for row in rows]


def test_poses_form_a_group(poses):
    a, b, c = poses
    assert g.compose(g.compose(a, b), c) == pytest.approx(g.compose(a, g.compose(b, c)))
    assert g.compose(a, g.inverse(a)) == pytest.approx((0, 0, 0), abs=1e-12)
    assert g.compose(a, g.between(a, b)) == pytest.approx(b)


def test_an_arc_and_its_lengths_are_inverses(poses):
    assert g.arc(*g.arc_lengths(poses[0])) == pytest.approx(poses[0])
    assert g.arc(math.pi / 2, 0, math.pi / 2) == pytest.approx((1, 1, math.pi / 2))
    assert g.arc(2, 0, 1e-12) == pytest.approx(g.arc(2, 0, 0), abs=1e-11)


def test_a_rigid_fit_finds_the_motion(poses):
    points = np.array([complex(p.x, p.y) for p in poses])
    assert g.fit_rigid(points, g.transform(poses[1], points)) == pytest.approx(poses[1])
