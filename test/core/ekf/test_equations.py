"""The filter against a dense textbook EKF whose Jacobians are all taken numerically."""

import numpy as np
import pytest
from scenes import slopes
from scipy.linalg import block_diag

from ekf_slam_ros.core.ekf import edits, equations, stacked
from ekf_slam_ros.core.ekf.belief import Belief
from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import Pose, compose, wrap
from ekf_slam_ros.core.models.motion import Step, motion_model
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.parameters import Parameters

MOUNT = Pose(0.4, -0.15, 0.6)


class Dense:
    def __init__(self, parameters, mount):
        self.motion, self.mount = motion_model(parameters), mount
        camera = parameters.sensor.self_calibrate
        mean, self.P = self.motion.prior()
        self.x, self.size = np.array(mean), len(mean)
        self.R = np.diag([parameters.sensor.range_std, parameters.sensor.bearing_std]) ** 2
        self.lens = lambda x: x[self.size - 3 : self.size] if camera else (1.0, 0.0, 0.0)

    def predict(self, step):
        def f(x):
            return [*self.motion.transition(x[: self.size], step).mean, *x[self.size :]]

        F, Q = slopes(f, self.x), np.zeros_like(self.P)
        Q[: self.size, : self.size] = self.motion.transition(self.x[: self.size], step).noise
        self.x, self.P = np.array(f(self.x)), F @ self.P @ F.T + Q

    def add(self, z):
        def g(xz):
            x, (r, b) = xz[:-2], xz[-2:]
            stretch, extra, depth = self.lens(x)
            r = (r - extra) / (1 - depth + depth * np.cos(b))
            seen = Pose(r * np.cos(b), r * np.sin(b) / stretch)
            return [*x, *compose(compose(Pose(*x[:3]), self.mount), seen)[:2]]

        both = np.concatenate([self.x, z])
        G = slopes(g, both)
        self.x, self.P = np.array(g(both)), G @ block_diag(self.P, self.R) @ G.T

    def h(self, x, k):
        eye = compose(Pose(*x[:3]), self.mount)
        offset = complex(*x[self.size + 2 * k :][:2]) - complex(eye.x, eye.y)
        offset *= np.exp(-1j * eye.yaw)
        stretch, extra, depth = self.lens(x)
        offset = complex(offset.real, offset.imag * stretch)
        return np.array([(1 - depth) * abs(offset) + depth * offset.real + extra, np.angle(offset)])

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


class Ekf:
    """The equations, called as the tracker calls them."""

    def __init__(self, parameters, mount, invariant):
        self.motion, self.mount = motion_model(parameters), mount
        self.belief = Belief(*self.motion.prior(), invariant)

    def sightings(self, rows):
        nameless = [None] * len(rows)
        scan = Scan(0, *np.array(rows, float).T, nameless, nameless)
        return Sightings.of(scan, [self.mount], self.motion.sensor)

    def predict(self, step):
        equations.predict(self.belief, self.motion, step)

    def add(self, rows):
        return equations.add_landmarks(
            self.belief, self.sightings(rows).invert(self.belief.robot())
        )

    def innovate(self, slots, rows):
        return stacked.innovate(self.belief, self.sightings(rows), slots)

    def update(self, slots, rows):
        stacked.update(self.belief, self.sightings(rows), slots, self.innovate(slots, rows))

    def update_as_the_book_does(self, slots, rows):
        robot, each = self.belief.robot(), list(slots[:, None])
        detections = [
            self.sightings([row]).linearise(robot, self.belief.points(slot))
            for row, slot in zip(rows, each, strict=True)
        ]
        equations.update(self.belief, detections, each)

    def state(self, count):
        slots, belief = np.arange(count), self.belief
        mean = [*belief.robot(), *belief.points(slots).view(float)]
        return mean, belief.export().dense(slots, belief.robot_size)


def start(values, mount=MOUNT, invariant=False):
    parameters = Parameters.of(values)
    return Ekf(parameters, mount, invariant), Dense(parameters, mount)


@pytest.mark.parametrize("seed", range(6))
def test_a_random_run_equals_the_dense_reference(seed):
    random = np.random.default_rng(seed)
    ekf, dense = start({"motion.self_calibrate": seed % 2 == 0})
    count = 0
    for _ in range(8):
        step = Step(Pose(*random.uniform(-0.3, 0.3, 3)), 0.1)
        ekf.predict(step), dense.predict(step)
        if count:
            slots = random.permutation(count)[:3]
            measured = [dense.h(dense.x, k) + random.normal(0, 0.03, 2) for k in slots]
            ekf.update(slots, measured), dense.update(slots, measured)
        new = random.uniform([2, -3], [6, 3], (2, 2))
        ekf.add(new), dense.add(new[0]), dense.add(new[1])
        count += 2
    mean, covariance = ekf.state(count)
    assert mean == pytest.approx(dense.x, abs=1e-6)
    assert covariance == pytest.approx(dense.P, abs=1e-7)


@pytest.mark.parametrize("camera", [False, True])
@pytest.mark.parametrize("invariant", [False, True])
def test_the_stacked_update_equals_the_books_one_detection_after_another(invariant, camera):
    random = np.random.default_rng(0)
    (fast, _), (book, _) = (
        start({"sensor.self_calibrate": camera}, MOUNT, invariant) for _ in "ab"
    )
    rows = random.uniform([3, -0.8], [6, 0.8], (5, 2))
    slots = fast.add(rows)
    book.add(rows)
    for _ in range(6):
        step, measured = Step(Pose(0.02, 0, 0.01), 0.1), rows + random.normal(0, 0.03, (5, 2))
        fast.predict(step), book.predict(step)
        fast.update(slots, measured), book.update_as_the_book_does(slots, measured)
    for ours, theirs in zip(fast.state(5), book.state(5), strict=True):
        assert ours == pytest.approx(theirs, abs=1e-10)


def test_a_cameras_errors_enter_both_jacobians():
    ekf, dense = start({"sensor.self_calibrate": True})
    for k, rows in enumerate([[(3, 0.5)], [(4, -0.6)]]):
        ekf.add(rows), dense.add(rows[0])
        step = Step(Pose(0.3, 0.1, 0.2), 0.1)
        ekf.predict(step), dense.predict(step)
        slots, measured = np.array([k]), [dense.h(dense.x, k) + 0.02]
        ekf.update(slots, measured), dense.update(slots, measured)
    mean, covariance = ekf.state(2)
    assert mean == pytest.approx(dense.x, abs=1e-7)
    assert covariance == pytest.approx(dense.P, abs=1e-8)


def test_field_case_1_a_blind_drive_keeps_the_cross_terms():
    ekf, dense = start({}, Pose())
    edits.place(ekf.belief, Pose(), np.diag([0, 0, 0.04]))
    dense.P[2, 2] = 0.04
    ekf.add([(5, 0)]), dense.add([5, 0])
    for _ in range(20):
        ekf.predict(Step(Pose(0.1, 0, 0), 0.1)), dense.predict(Step(Pose(0.1, 0, 0), 0.1))
    covariance = ekf.state(1)[1]
    assert covariance == pytest.approx(dense.P, abs=1e-8)
    assert covariance[1, -1] == pytest.approx(2 * 5 * 0.04)


def test_field_case_2_a_first_sighting_has_the_sensors_covariance():
    ekf, _ = start({"sensor.range_std": 0.1, "sensor.bearing_std": 0.05}, Pose())
    ekf.add([(10, 0)])
    assert ekf.state(1)[1][-2:, -2:] == pytest.approx(np.diag([0.01, 0.25]))


@pytest.mark.parametrize("camera", [False, True])
def test_single_and_joint_expectations_agree_with_the_innovation(camera):
    ekf, _ = start({"sensor.self_calibrate": camera})
    rows = [(3, 0.5), (4, -2.0), (2, 2.5)]
    slots, seen, belief = ekf.add(rows), ekf.sightings(rows), ekf.belief
    ekf.predict(Step(Pose(0.5, 0.1, 0.4), 0.1))
    joint = ekf.innovate(slots, rows).S - np.diag(seen.variances.ravel())
    H = seen.jacobian(belief.robot(), belief.points(slots))
    assert H @ belief.joint(seen.model.states, slots) @ H.T == pytest.approx(joint)
    blocks = [joint[k : k + 2, k : k + 2] for k in (0, 2, 4)]
    expected = seen.expect(belief.robot(), *belief.marginals(slots, seen.model.states))
    assert expected.covariances == pytest.approx(np.array(blocks))


@pytest.mark.parametrize(("invariant", "gains"), [(True, False), (False, True)])
def test_only_the_textbook_filter_learns_a_heading_that_nothing_measures(invariant, gains):
    random = np.random.default_rng(0)
    ekf, _ = start({"sensor.bearing_std": 0.1}, invariant=invariant)
    edits.place(ekf.belief, Pose(), np.diag([0.01, 0.01, 0.25]))
    truth = np.array([(3, 0.5), (4, -2.0)])
    slots = ekf.add(truth + random.normal(0, 0.1, (2, 2)))
    for _ in range(50):
        ekf.update(slots, truth + random.normal(0, 0.1, (2, 2)))
    assert (ekf.belief.robot_covariance()[2, 2] < 0.25 - 1e-9) == gains


@pytest.mark.parametrize("lens", [False, True])
def test_a_large_correction_is_iterated_until_the_sighting_fits(lens):
    values = {"range_std": 0.01, "bearing_std": 0.005, "self_calibrate": lens}
    ekf, dense = start({"sensor": {**values, "range_model": "depth"}}, invariant=True)
    slots = ekf.add([(3, 0.5), (4, -1.0)])
    dense.add([3, 0.5]), dense.add([4, -1.0])
    edits.place(ekf.belief, Pose(), np.diag([4, 4, 0.3]))
    dense.x[:3] = 1.0, -0.8, 0.4
    measured = [dense.h(dense.x, 0), dense.h(dense.x, 1)]
    ekf.update(slots, measured)
    assert ekf.belief.robot()[:3] == pytest.approx(dense.x[:3], abs=0.02)
    assert np.abs(ekf.innovate(slots, measured).residual).max() < 0.01


def test_carrying_turns_the_errors_along():
    ekf, _ = start({"motion.self_calibrate": False}, Pose())
    slots = ekf.add([(10, 0), (4, 1)])
    ekf.predict(Step(Pose(1, 0, 0), 0.1))
    before = ekf.innovate(slots, [(9, 0), (3.5, 1.2)])
    edits.carry(ekf.belief, slots, Pose(3, -2, 2.0))
    after = ekf.innovate(slots, [(9, 0), (3.5, 1.2)])
    assert after.residual == pytest.approx(before.residual)
    assert pytest.approx(before.S) == after.S


@pytest.mark.parametrize("camera", [False, True])
def test_a_few_detections_are_linearised_as_many_are(camera, monkeypatch):
    motion = motion_model(Parameters.of({"sensor.self_calibrate": camera}))
    random = np.random.default_rng(0)
    robot = (motion.prior()[0] + random.normal(0, 0.1, len(motion.prior()[0]))).tolist()
    scan = Scan(0.0, random.uniform(1, 5, 6), random.uniform(-3, 3, 6), [None] * 6, [None] * 6)
    seen = Sightings.of(scan, [Pose(*row) for row in random.normal(size=(6, 3))], motion.sensor)
    landmarks = random.normal(0, 3, (6, 2)) @ [1, 1j]
    few = seen.linearise(robot, landmarks)
    monkeypatch.setattr("ekf_slam_ros.core.models.sightings.FEW", 0)
    for ours, theirs in zip(few, seen.linearise(robot, landmarks), strict=True):
        assert ours == pytest.approx(theirs, abs=1e-12)
    assert seen.misfit(2, robot, landmarks[2]) == pytest.approx(
        (few.residual**2 / few.Q)[4:6].sum()
    )
