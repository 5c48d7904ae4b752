"""The filter against a dense textbook EKF whose Jacobians are all taken numerically."""

import numpy as np
import pytest
from scenes import slopes
from scipy.linalg import block_diag

from ekf_slam_ros.core.ekf.equations import Ekf
from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import Pose, compose, wrap
from ekf_slam_ros.core.models import sensor
from ekf_slam_ros.core.models.motion import Step, motion_model
from ekf_slam_ros.core.parameters import Parameters

MOUNT = Pose(0.4, -0.15, 0.6)


class Dense:
    def __init__(self, parameters, mount):
        self.motion, self.mount = motion_model(parameters), mount
        mean, self.P = self.motion.prior()
        self.x, self.size = np.array(mean), len(mean)
        self.R = np.diag([parameters.sensor.range_std, parameters.sensor.bearing_std]) ** 2
        self.stretch = lambda x: x[self.size - 1] if parameters.sensor.self_calibrate else 1.0

    def predict(self, step):
        def f(x):
            return [*self.motion.transition(x[: self.size], step).mean, *x[self.size :]]

        F, Q = slopes(f, self.x), np.zeros_like(self.P)
        Q[: self.size, : self.size] = self.motion.transition(self.x[: self.size], step).noise
        self.x, self.P = np.array(f(self.x)), F @ self.P @ F.T + Q

    def add(self, z):
        def g(xz):
            x, (r, b) = xz[:-2], xz[-2:]
            seen = Pose(r * np.cos(b), r * np.sin(b) / self.stretch(x))
            return [*x, *compose(compose(Pose(*x[:3]), self.mount), seen)[:2]]

        both = np.concatenate([self.x, z])
        G = slopes(g, both)
        self.x, self.P = np.array(g(both)), G @ block_diag(self.P, self.R) @ G.T

    def h(self, x, k):
        eye = compose(Pose(*x[:3]), self.mount)
        offset = complex(*x[self.size + 2 * k :][:2]) - complex(eye.x, eye.y)
        offset *= np.exp(-1j * eye.yaw)
        offset = complex(offset.real, offset.imag * self.stretch(x))
        return np.array([abs(offset), np.angle(offset)])

    def update(self, landmarks, measured):
        """Apply the detections one after the other, all linearised at the prior."""
        prior = self.x
        for k, z in zip(landmarks, measured, strict=True):
            H = slopes(lambda x, k=k: self.h(x, k), prior)
            residual = z - self.h(prior, k)
            residual[1] = wrap(residual[1])
            K = self.P @ H.T @ np.linalg.inv(H @ self.P @ H.T + self.R)
            self.x = self.x + K @ (residual - H @ (self.x - prior))
            keep = np.eye(len(prior)) - K @ H
            self.P = keep @ self.P @ keep.T + K @ self.R @ K.T


def sightings(rows, parameters, mount=MOUNT):
    ranges, bearings = np.array(rows, float).T
    nameless = [None] * len(ranges)
    return sensor.sightings(Scan(0, ranges, bearings, nameless, nameless), [mount], parameters)


def state_of(ekf, count):
    points, export = ekf.belief.export()
    first = export.size - 2 * len(points)
    rows = [*range(ekf.belief.robot_size), *range(first, first + 2 * count)]
    return [*ekf.belief.robot(), *points[:count].view(float)], export.dense()[np.ix_(rows, rows)]


def start(values, mount=MOUNT, invariant=False):
    parameters = Parameters.of(values)
    return parameters, Ekf(motion_model(parameters), invariant), Dense(parameters, mount)


@pytest.mark.parametrize("seed", range(6))
def test_a_random_run_equals_the_dense_reference(seed):
    random = np.random.default_rng(seed)
    parameters, ekf, dense = start({"motion.self_calibrate": seed % 2 == 0})
    count = 0
    for _ in range(8):
        step = Step(Pose(*random.uniform(-0.3, 0.3, 3)), 0.1)
        ekf.predict(step), dense.predict(step)
        if count:
            slots = random.permutation(count)[:3]
            measured = [dense.h(dense.x, k) + random.normal(0, 0.03, 2) for k in slots]
            seen = sightings(measured, parameters)
            ekf.update(seen, slots, ekf.innovate(seen, slots)), dense.update(slots, measured)
        new = random.uniform([2, -3], [6, 3], (2, 2))
        ekf.add_landmarks(sightings(new, parameters))
        dense.add(new[0]), dense.add(new[1])
        count += 2
    mean, covariance = state_of(ekf, count)
    assert mean == pytest.approx(dense.x, abs=1e-6)
    assert covariance == pytest.approx(dense.P, abs=1e-7)


def test_the_sideways_scale_enters_both_jacobians():
    parameters, ekf, dense = start({"sensor.self_calibrate": True})
    ekf.add_landmarks(sightings([(3, 0.5)], parameters)), dense.add([3, 0.5])
    step = Step(Pose(0.3, 0.1, 0.9), 0.1)
    ekf.predict(step), dense.predict(step)
    slots, measured = np.array([0]), [dense.h(dense.x, 0) + 0.02]
    seen = sightings(measured, parameters)
    ekf.update(seen, slots, ekf.innovate(seen, slots)), dense.update(slots, measured)
    mean, covariance = state_of(ekf, 1)
    assert mean == pytest.approx(dense.x, abs=1e-7)
    assert covariance == pytest.approx(dense.P, abs=1e-8)


def test_field_case_1_a_blind_drive_keeps_the_cross_terms():
    parameters, ekf, dense = start({}, Pose())
    ekf.place(Pose(), np.diag([0, 0, 0.04]))
    dense.P[2, 2] = 0.04
    ekf.add_landmarks(sightings([(5, 0)], parameters, Pose())), dense.add([5, 0])
    for _ in range(20):
        ekf.predict(Step(Pose(0.1, 0, 0), 0.1)), dense.predict(Step(Pose(0.1, 0, 0), 0.1))
    covariance = state_of(ekf, 1)[1]
    assert covariance == pytest.approx(dense.P, abs=1e-8)
    assert covariance[1, -1] == pytest.approx(2 * 5 * 0.04)


def test_field_case_2_a_first_sighting_has_the_sensors_covariance():
    parameters, ekf, _ = start({"sensor.range_std": 0.1, "sensor.bearing_std": 0.05})
    ekf.add_landmarks(sightings([(10, 0)], parameters, Pose()))
    assert state_of(ekf, 1)[1][-2:, -2:] == pytest.approx(np.diag([0.01, 0.25]))


def test_single_and_joint_expectations_agree_with_the_innovation():
    parameters, ekf, _ = start({})
    seen = sightings([(3, 0.5), (4, -2.0), (2, 2.5)], parameters)
    slots = ekf.add_landmarks(seen)
    ekf.predict(Step(Pose(0.5, 0.1, 0.4), 0.1))
    joint = ekf.innovate(seen, slots).covariance - np.diag(seen.variances.ravel())
    assert ekf.joint_expectation(slots, seen.origins[0]) == pytest.approx(joint)
    blocks = [joint[k : k + 2, k : k + 2] for k in (0, 2, 4)]
    assert ekf.expect(slots, seen.origins[0]).covariances == pytest.approx(np.array(blocks))


@pytest.mark.parametrize(("invariant", "gains"), [(True, False), (False, True)])
def test_only_the_textbook_filter_learns_a_heading_that_nothing_measures(invariant, gains):
    random = np.random.default_rng(0)
    parameters, ekf, _ = start({"sensor.bearing_std": 0.1}, invariant=invariant)
    ekf.place(Pose(), np.diag([0.01, 0.01, 0.25]))
    truth = np.array([(3, 0.5), (4, -2.0)])
    slots = ekf.add_landmarks(sightings(truth + random.normal(0, 0.1, (2, 2)), parameters))
    for _ in range(50):
        seen = sightings(truth + random.normal(0, 0.1, (2, 2)), parameters)
        ekf.update(seen, slots, ekf.innovate(seen, slots))
    assert (ekf.belief.robot_covariance()[2, 2] < 0.25 - 1e-9) == gains


@pytest.mark.parametrize("lens", [False, True])
def test_a_large_correction_is_iterated_until_the_sighting_fits(lens):
    parameters, ekf, dense = start(
        {"sensor.range_std": 0.01, "sensor.bearing_std": 0.005, "sensor.self_calibrate": lens},
        invariant=True,
    )
    slots = ekf.add_landmarks(sightings([(3, 0.5), (4, -1.0)], parameters))
    dense.add([3, 0.5]), dense.add([4, -1.0])
    ekf.place(Pose(), np.diag([4, 4, 0.3]))
    dense.x[:3] = 1.0, -0.8, 0.4
    seen = sightings([dense.h(dense.x, 0), dense.h(dense.x, 1)], parameters)
    ekf.update(seen, slots, ekf.innovate(seen, slots))
    assert ekf.belief.robot()[:3] == pytest.approx(dense.x[:3], abs=0.02)
    assert np.abs(ekf.innovate(ekf.rectify(seen), slots).residual).max() < 0.01
