"""FastSLAM's equations against dense matrices."""

import numpy as np
import pytest

from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.fastslam.ellipses import Ellipses
from ekf_slam_ros.core.fastslam.maps import Maps
from ekf_slam_ros.core.fastslam.matching import associate
from ekf_slam_ros.core.fastslam.particles import FastSlam, low_variance_parents, propose
from ekf_slam_ros.core.fastslam.robots import Paths, Robots
from ekf_slam_ros.core.geometry import Pose, as_rows, wrap
from ekf_slam_ros.core.models.motion import Step, motion_model
from ekf_slam_ros.core.models.scans import checked
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally

MOUNT, POSE = Pose(0.3, -0.1, 0.4), Pose(1.0, -2.0, 2.5)
DOUBT = np.array([[0.02, 0.005, 0.001], [0.005, 0.01, -0.002], [0.001, -0.002, 0.004]])
MARKS = [
    Landmark(1, 3.0, 1.0, np.array([[0.02, 0.01], [0.01, 0.03]])),
    Landmark(2, -4.0, -1.0, np.array([[0.05, -0.01], [-0.01, 0.01]])),
]
STATE = np.array([*POSE, 3.0, 1.0, -4.0, -1.0])
RESIDUAL = np.array([0.1, -0.04, -0.05, 0.03])
NOISE = np.diag([0.1**2, 0.03**2] * 2)


def expected(state):
    sensor = complex(*state[:2]) + complex(*MOUNT[:2]) * np.exp(1j * state[2])
    offsets = state[3::2] + 1j * state[4::2] - sensor
    return np.ravel([abs(offsets), wrap(np.angle(offsets) - state[2] - MOUNT.yaw)], "F")


def scene(particles):
    """Return a filter, a scan, and the dense prior and Jacobian of pose and landmarks."""
    parameters = Parameters.of({"filter": "fastslam", "fastslam.particles": particles})
    slam = FastSlam(parameters, Tally())
    slam.load_map(MARKS)
    slam.place(POSE, DOUBT)
    measured = expected(STATE) + RESIDUAL
    scan = checked(Scan(0.0, measured[::2], measured[1::2], [1, 2]), parameters, Tally())
    prior = np.zeros((7, 7))
    prior[:3, :3], prior[3:, 3:] = DOUBT, slam.map_covariance()
    slopes = [(expected(STATE + h) - expected(STATE - h)) / 2e-6 for h in 1e-6 * np.eye(7)]
    return slam, Sightings.of(scan, [MOUNT], slam.motion.sensor), prior, np.transpose(slopes)


def test_ellipses_behave_as_their_matrices():
    random = np.random.default_rng(0)
    roots = random.normal(size=(2, 50, 2, 2))
    a, b = roots @ roots.swapaxes(-1, -2)
    first, z = Ellipses.of(a), random.normal(size=(50, 2)) @ [1, 1j]
    root = first.inverse_root().matrices()
    assert first.matrices() == pytest.approx(a)
    assert first.determinant() == pytest.approx(np.linalg.det(a))
    assert as_rows(first.solve(z)) == pytest.approx(
        np.linalg.solve(a, as_rows(z)[..., None])[..., 0]
    )
    assert root @ root == pytest.approx(np.linalg.inv(a))
    assert first.fused(Ellipses.of(b)).matrices() == pytest.approx(
        a - a @ np.linalg.solve(a + b, a)
    )


def test_the_weight_and_the_innovations_are_the_joint_gaussian_s():
    slam, seen, prior, jacobian = scene(2)
    joint = jacobian @ prior @ jacobian.T + NOISE
    poses, _ = slam.robots.prior()
    matches = associate(seen, [], slam.maps, poses, slam.parameters.association)
    cost = RESIDUAL @ np.linalg.solve(joint, RESIDUAL)
    cost += np.log(np.linalg.det(joint) / np.linalg.det(NOISE))
    assert propose(matches, np.ones((3, 2)))[1] == pytest.approx([cost, cost])
    heard = []
    slam.observe(seen, heard.append)
    assert heard[0].residuals.ravel() == pytest.approx(RESIDUAL)
    assert heard[0].covariance == pytest.approx(joint, abs=1e-8)


@pytest.mark.parametrize("proposal", [1, 2])
def test_many_particles_give_the_kalman_filter_s_posterior(proposal):
    slam, seen, prior, jacobian = scene(10000)
    slam.parameters = slam.parameters.changed({"fastslam.proposal": proposal})
    gain = prior @ jacobian.T @ np.linalg.inv(jacobian @ prior @ jacobian.T + NOISE)
    mean, covariance = STATE + gain @ RESIDUAL, prior - gain @ jacobian @ prior
    slam.observe(seen, None)
    robot, robot_covariance = slam.robot()
    marks = slam.landmarks()
    assert [*robot[:3], *marks[0][1:3], *marks[1][1:3]] == pytest.approx(mean, abs=0.008)
    assert robot_covariance[:3, :3] == pytest.approx(covariance[:3, :3], abs=6e-4)
    assert marks[0].covariance == pytest.approx(covariance[3:5, 3:5], abs=8e-4)


def test_drawing_poses_along_the_way_keeps_the_motion_model_s_distribution():
    motion, random = motion_model(Parameters()), np.random.default_rng(0)
    robots, (mean, covariance) = Robots(motion, 10000), motion.prior()
    for k in range(12):
        step = Step(Pose(0.3, 0.0, 0.15), 0.1)
        mean, jacobian, noise = motion.transition(mean, step)
        covariance = jacobian @ covariance @ jacobian.T + noise
        robots.predict(step)
        if k % 3 == 1:
            (prior, gain), errors = robots.prior(), random.standard_normal((3, 10000))
            robots.settle(prior.moved(errors), gain, errors)
    sampled_mean, sampled = robots.estimate(np.full(10000, 1e-4))
    stds = np.sqrt(np.diag(covariance))
    assert (np.abs(np.array(sampled_mean) - mean) <= 0.1 * stds + 1e-9).all()
    assert (np.abs(sampled - covariance) <= 0.05 * np.outer(stds, stds) + 1e-9).all()


def test_low_variance_resampling_gives_each_its_share_to_within_one():
    random = np.random.default_rng(0)
    for offset in (0.0, 0.4, 1 - 1e-12):
        weights = random.dirichlet(np.full(100, 0.2))
        children = np.bincount(low_variance_parents(weights, offset), minlength=100)
        assert np.abs(children - 100 * weights).max() <= 1 + 1e-9


def test_resampled_particles_share_nothing():
    maps = Maps(Parameters.of({"fastslam.particles": 3}))
    maps.load(MARKS)
    maps.resample(np.array([1, 1, 1]))
    before = maps.snapshot()[1]
    noise = Ellipses(np.array([0.01]), np.array([0j]))
    maps.update((np.array([0]), np.array([1])), np.array([0.1j]), noise, 1.0)
    for name in ("means", "sizes", "shapes", "counts", "seen"):
        assert np.argwhere(getattr(maps, name) != before[f"map_{name}"]).tolist() == [[0, 1]]


def test_a_path_follows_its_particle_s_ancestors():
    paths = Paths(3)
    for t, parents in enumerate(([2, 2, 0], [1, 2, 2], [0, 0, 1])):
        paths.extend(t, 10 * t + np.arange(3) + 0j, np.zeros(3), 0)
        paths.resample(np.array(parents))
    assert paths.of(0)[:, 1].tolist() == [2, 11, 20]
    assert paths.of(2)[:, 1].tolist() == [0, 12, 21]
