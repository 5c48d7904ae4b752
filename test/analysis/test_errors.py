import numpy as np
import pytest

from ekf_slam_ros.analysis.scoring.errors import (
    map_error,
    nees,
    pose_errors,
    pose_rows,
    trajectory_error,
)
from ekf_slam_ros.core.estimates import Landmark, PoseEstimate
from ekf_slam_ros.core.geometry import Pose, transform, wrap
from ekf_slam_ros.core.recording import Truth

ELSEWHERE = Pose(40.0, -7.0, 2.1)


def circle(t, radius=10.0):
    angle = 0.1 * t
    x, y = radius * np.cos(angle), radius * np.sin(angle)
    return np.column_stack([t, x, y, wrap(angle + np.pi / 2)])


def moved(path, by):
    points = transform(by, path[:, 1] + 1j * path[:, 2])
    return np.column_stack([path[:, 0], points.real, points.imag, wrap(path[:, 3] + by.yaw)])


def with_covariance(path, covariance):
    return pose_rows(PoseEstimate(*row, covariance) for row in path)


def marks(points, identified=False):
    return [
        Landmark(i, p.real, p.imag, np.eye(2), identified=identified) for i, p in enumerate(points)
    ]


def survey(points):
    return Truth(landmarks={i: (p.real, p.imag) for i, p in enumerate(points)})


def scatter(count, seed=0, side=50):
    return np.random.default_rng(seed).uniform(0, side, (count, 2)) @ [1, 1j]


def test_alignment_removes_a_rigid_motion_but_no_scale():
    t = np.linspace(0, 20 * np.pi, 629)[:-1]
    error = trajectory_error(circle(t, 10.5), Truth(moved(circle(t), ELSEWHERE)))
    assert (error.rmse, error.median, error.worst) == pytest.approx((0.5, 0.5, 0.5))
    assert error.truth_from_map == pytest.approx(ELSEWHERE)
    assert error.instants == len(t)


def test_unaligned_error_keeps_the_offset():
    path = circle(np.arange(0, 30, 0.1))
    truth = Truth(moved(path, Pose(0.3, 0.4, 0)))
    assert trajectory_error(path, truth, align=False).rmse == pytest.approx(0.5)


@pytest.mark.parametrize("step", [0.01, 0.1, 1.0, 5.0])
def test_truth_at_any_rate_is_never_bridged_across_a_gap(step):
    t = np.arange(0.033, 100, step)
    t = t[(t < 30) | (t > 60)]
    error = trajectory_error(circle(np.arange(0, 100.1, 0.1)), Truth(circle(t)))
    assert error.worst < 3e-4
    assert error.instants == pytest.approx(70 / max(step, 0.1), abs=2)


def test_a_gap_in_the_estimate_is_left_out_too():
    t = np.arange(0, 100, 0.1)
    error = trajectory_error(circle(t[(t < 30) | (t > 60)]), Truth(circle(np.arange(0.05, 99))))
    assert error.worst < 3e-4


def test_truth_is_compared_with_its_own_point_on_the_base():
    path = circle(np.arange(0, 60, 0.1))
    antenna = path[:, 1] + 1j * path[:, 2] + (3.78 + 0.5j) * np.exp(1j * path[:, 3])
    gps = np.column_stack([path[:, 0], antenna.real, antenna.imag, np.full(len(path), np.nan)])
    truth = Truth(gps[::7], point_on_base=(3.78, 0.5))
    assert trajectory_error(path, truth, align=False).worst < 1e-9
    claimed = pose_errors(with_covariance(path, np.diag([0, 0, 1.0])), truth).covariance
    assert claimed[:, 0, 0] + claimed[:, 1, 1] == pytest.approx(3.78**2 + 0.5**2)


def test_no_common_time_gives_no_figure():
    path = circle(np.arange(0, 10, 0.1))
    assert trajectory_error(path, Truth()) is None
    assert trajectory_error(path, Truth(circle(np.arange(50.0, 60)))) is None
    assert trajectory_error(pose_rows([]), Truth(path)) is None


@pytest.mark.parametrize("has_yaw", [True, False])
def test_nees_of_honest_noise_is_one(has_yaw):
    true = circle(np.arange(0, 400, 0.1))
    covariance = np.array([[0.04, 0.015, 0.001], [0.015, 0.01, 0], [0.001, 0, 0.002]])
    path = true.copy()
    path[:, 1:] += np.random.default_rng(1).multivariate_normal(np.zeros(3), covariance, len(true))
    true = moved(true, ELSEWHERE)
    if not has_yaw:
        true[:, 3] = np.nan
    for claimed, expected in ((covariance, 1), (covariance / 4, 4)):
        _, values = nees(with_covariance(path, claimed), Truth(true), ELSEWHERE)
        assert values.mean() == pytest.approx(expected, rel=0.05)


def test_nees_of_a_singular_covariance_is_not_a_number():
    path = circle(np.arange(0, 1, 0.1))
    assert np.isnan(nees(with_covariance(path, np.zeros((3, 3))), Truth(path))[1]).all()


def test_ids_pair_landmarks_however_far_apart():
    points = scatter(6)
    estimate = marks([points[1], points[0], *points[2:5]], identified=True)
    estimate.append(Landmark("ghost", points[5].real, points[5].imag, np.eye(2)))
    error = map_error(estimate, survey(points))
    assert error.rmse > 1
    assert (error.missing, error.spurious) == (1, 1)
    assert map_error(estimate, survey(points), by_id=False).rmse < 1e-9


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("count", [8, 60, 400])
def test_geometry_finds_the_pairs_with_no_guess(count, seed):
    points = scatter(count, seed, side=8 * count**0.5)
    points[:2] = -10, -10j  # The missing two, well clear of the doubled one.
    noise = np.random.default_rng(seed).normal(0, 0.02, (count - 2, 2)) @ [1, 1j]
    estimate = [*(points[2:] + noise), points[5] + 0.3, -100 + 0j]
    error = map_error(marks(estimate), survey(transform(ELSEWHERE, points)))
    assert error.matched == {i: i + 2 for i in range(count - 2)}
    assert (error.missing, error.spurious) == (2, 2)
    assert 0.01 < error.rmse < 0.05


def test_a_guess_settles_a_symmetric_pattern():
    ring = 5 * np.exp(2j * np.pi * np.arange(12) / 12)
    error = map_error(marks(ring), survey(transform(ELSEWHERE, ring)), guess=Pose(40.2, -7, 2.15))
    assert error.matched == {i: i for i in range(12)}


def test_landmarks_with_and_without_ids_mix():
    points = scatter(10)
    estimate = marks(points, identified=True)[:3] + marks(points)[3:]
    error = map_error(estimate, survey(transform(ELSEWHERE, points)))
    assert error.matched == {i: i for i in range(10)}


def test_empty_maps():
    assert map_error(marks(scatter(3)), Truth()) is None
    error = map_error([], survey(scatter(3)))
    assert np.isnan(error.rmse)
    assert error.missing == 3
    single = map_error(marks([0j]), survey([0.1 + 0j]))
    assert single.matched == {0: 0}
    assert np.isnan(single.rmse)
