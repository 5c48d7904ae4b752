"""The extended Kalman filter for landmark SLAM: predict, add a landmark, update.

Thrun, Burgard and Fox, Probabilistic Robotics, chapter 10. docs/maths.md has the derivations.
"""

from __future__ import annotations

import cmath
import functools
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ekf_slam_ros.core.ekf.belief import POSE_ROWS, YAW, Belief, bend
from ekf_slam_ros.core.geometry import Array, Pose, as_rows, compose, transform, wrap
from ekf_slam_ros.core.models.motion import MotionModel, Step
from ekf_slam_ros.core.models.sensor import LENS, Expected, Sightings, measure, sensor_position

NONLINEAR = 0.2  # rad; a step that changes the view by more is linearised again
ITERATIONS = 5


class Innovation(NamedTuple):
    """Measurements set against their predictions, two rows each."""

    residual: Array
    """ν = z - h(x)"""
    cross: Array
    """P Hᵀ"""
    covariance: Array
    """S = H P Hᵀ + R"""
    root: Array
    """The lower triangle L, with L Lᵀ = S."""
    white: Array
    """L⁻¹ ν"""

    def nis(self) -> float:
        """Return the normalised innovation squared, νᵀ S⁻¹ ν."""
        return self.white.dot(self.white)


class Ekf:
    """The filter's equations. The `Belief` hides how the covariance is stored."""

    def __init__(self, motion: MotionModel, invariant: bool) -> None:
        self.motion = motion
        self.belief = Belief(*motion.prior(), invariant)
        self._lens = LENS in motion.calibration
        """Whether the robot's last state is the sensor's sideways scale."""

    def rectify(self, seen: Sightings) -> Sightings:
        """Take the sensor's estimated error out of a scan. All else expects this to be done."""
        return seen.unstretched(self.belief.robot()[-1]) if self._lens else seen

    def predict(self, step: Step) -> None:
        """x ← f(x, u) and P ← F P Fᵀ + Q, in O(N)."""
        self.belief.propagate(*self.motion.transition(self.belief.robot(), step))

    def add_landmarks(self, seen: Sightings) -> Array:
        """Put first sightings into the state, with all their cross-covariances."""
        x, y, yaw, *_ = robot = self.belief.robot()
        points = transform(Pose(x, y, yaw), seen.points())
        by_robot = np.zeros((2 * len(points), len(robot)))
        by_robot[:, :3] = rigid_motions(points - complex(x, y))
        if self._lens:
            sideways = seen.ranges * np.sin(seen.bearings - seen.mount.yaw) / robot[-1]
            by_robot[:, -1] = (-1j * np.exp(1j * (yaw + seen.mount.yaw)) * sideways).view(float)
        along = np.exp(1j * (yaw + seen.bearings))
        by_sighting = block_diagonal(as_rows(np.array([along, 1j * along * seen.ranges]).T)).T
        noise = (by_sighting * seen.variances.ravel()) @ by_sighting.T
        return self.belief.add(points, by_robot, noise)

    def innovate(self, seen: Sightings, slots: Array) -> Innovation:
        """Compare sightings with what their landmarks predict."""
        robot = self.belief.robot()
        points, rows = self.belief.localise(slots)
        ranges, directions, gradients = measure(points - sensor_position(robot, seen.origins))
        bearings = directions - robot[YAW]

        residual = np.empty(2 * len(slots))
        residual[::2] = seen.ranges - ranges
        residual[1::2] = wrap(seen.bearings - bearings)
        jacobian = _jacobian(gradients, points - complex(robot[0], robot[1]))
        rows = np.concatenate([POSE_ROWS, rows])
        if self._lens:
            jacobian, rows = self._with_lens(jacobian, rows, ranges, bearings - seen.mount.yaw)
        return self._innovation(residual, jacobian, rows, seen.variances.ravel())

    def relinearise(self, seen: Sightings, slots: Array) -> Innovation:
        """`innovate` for predictions that may be off by as much as their range.

        Range and bearing are then linear only around the sighting. What is left, in the invariant
        filter, is that the step will bend with its own turn, and a few rounds settle that.
        """
        if not self.belief.invariant:
            return self.innovate(seen, slots)
        robot, turn = self.belief.robot(), 0.0
        points, rows = self.belief.localise(slots)
        _, _, gradients = measure(seen.ranges * np.exp(1j * (robot[YAW] + seen.bearings)))
        misses = sensor_position(robot, seen.points()) - points
        residual = (gradients.conj() * misses[:, None]).real.ravel()
        for _ in range(ITERATIONS):
            jacobian = _jacobian(gradients * bend(turn), points - complex(robot[0], robot[1]))
            model = jacobian, np.concatenate([POSE_ROWS, rows])
            if self._lens:
                model = self._with_lens(*model, seen.ranges, seen.bearings - seen.mount.yaw)
            innovation = self._innovation(residual, *model, seen.variances.ravel())
            turn = _turn(innovation)
        return innovation

    def fits(self, seen: Sightings, i: int, slot: int, gate: float) -> bool:
        """Tell whether one sighting lies within a gate of a landmark."""
        robot, slots = self.belief.robot(), np.array([slot])
        offset = self.belief.points(slots).item() - sensor_position(robot, seen.origins.item(i))
        along = seen.ranges.item(i) - abs(offset)
        around = wrap(seen.bearings.item(i) + robot[YAW] - cmath.phase(offset))
        # What fits by the sensor's noise alone needs no look at the covariance.
        if along**2 / seen.variances.item(i, 0) + around**2 / seen.variances.item(i, 1) < gate:
            return True
        return self.innovate(seen.take([i]), slots).nis() < gate

    def update(self, seen: Sightings, slots: Array, innovation: Innovation) -> None:
        """x ← x + K ν and P ← P - K S Kᵀ, where K = P Hᵀ S⁻¹."""
        step, factor = _solve(innovation)
        x, y, turn = step[:3].tolist()
        swing = abs(turn) + abs(complex(x, y)) / min(seen.ranges.tolist())
        if swing > NONLINEAR:
            step, factor = _solve(self.relinearise(seen, slots))
        self.belief.correct(step, factor)

    def coincidence(self, first: Array, second: Array, variance: float) -> Innovation:
        """Compare pairs of landmarks with the claim that the two are one."""
        count = len(first)
        points, rows = self.belief.localise(np.concatenate([first, second]))
        gaps = points[:count] - points[count:]
        # Turning the whole map must not count as closing the gaps.
        by_pose = np.zeros((2 * count, 3))
        if self.belief.invariant:
            by_pose[:, YAW] = (-1j * gaps).view(float)
        jacobian = np.hstack([by_pose, np.eye(2 * count), -np.eye(2 * count)])
        same = self._innovation(-gaps.view(float), jacobian, np.append(POSE_ROWS, rows), variance)
        for _ in range(ITERATIONS if self.belief.invariant else 0):
            # The step will bend with its turn, so aim at the gaps as they look before that.
            residual = (-gaps / bend(-_turn(same))).view(float)
            same = same._replace(residual=residual, white=blas.dtrsv(same.root, residual, lower=1))
        return same

    def merge(self, coincidence: Innovation) -> None:
        """Apply a `coincidence` as a measurement. One of each pair can then be removed."""
        self.belief.correct(*_solve(coincidence))

    def place(self, pose: Pose, covariance: Array) -> None:
        """Replace the pose by one that is independent of everything else."""
        robot = self.belief.robot()
        keep, noise = np.eye(len(robot)), np.zeros((len(robot), len(robot)))
        keep[:3, :3], noise[:3, :3] = 0.0, covariance
        self.belief.propagate([pose.x, pose.y, wrap(pose.yaw), *robot[3:]], keep, noise)

    def loosen(self, slots: Array, position_std: float, yaw_std: float) -> None:
        """Let the robot and some landmarks move as one body against the rest of the map."""
        x, y, *_ = self.belief.robot()
        points, rows = self.belief.localise(slots)
        motions = np.vstack([np.eye(3), rigid_motions(points - complex(x, y))])
        stds = position_std, position_std, yaw_std
        self.belief.widen(np.concatenate([POSE_ROWS, rows]), motions * stds)

    def carry(self, slots: Array, correction: Pose) -> None:
        """Move the robot and some landmarks as one body, and leave them loose by as much."""
        pose = Pose(*self.belief.robot()[:3])
        points, rows = self.belief.localise(slots)
        moved = compose(correction, pose)
        means = np.concatenate([moved, transform(correction, points).view(float)])
        self.belief.set_means(np.concatenate([POSE_ROWS, rows]), means)
        distance = abs(complex(moved.x - pose.x, moved.y - pose.y))
        self.loosen(slots, min(distance, 1.0) + 0.1, min(abs(correction.yaw), 0.3) + 0.05)

    def expect(self, slots: Array, origin: complex) -> Expected:
        """Predict each landmark on its own, for a sensor at a point of the base."""
        robot = self.belief.robot()
        points, blocks = self.belief.marginals(slots)
        ranges, directions, gradients = measure(points - sensor_position(robot, origin))
        jacobians = np.empty((len(slots), 2, 5))
        jacobians[..., 3:] = as_rows(gradients)
        motions = rigid_motions(points - complex(robot[0], robot[1]), -1.0)
        jacobians[..., :3] = jacobians[..., 3:] @ motions.reshape(-1, 2, 3)
        covariances = jacobians @ blocks @ jacobians.swapaxes(1, 2)
        return Expected(ranges, directions - robot[YAW], covariances)

    def joint_expectation(self, slots: Array, origin: complex) -> Array:
        """Return the joint covariance H P Hᵀ of what `expect` predicts."""
        robot = self.belief.robot()
        points, rows = self.belief.localise(slots)
        rows = np.concatenate([POSE_ROWS, rows])
        _, _, gradients = measure(points - sensor_position(robot, origin))
        jacobian = _jacobian(gradients, points - complex(robot[0], robot[1]))
        return jacobian @ self.belief.cross(rows, jacobian)[rows]

    def _with_lens(
        self, jacobian: Array, rows: Array, ranges: Array, bearings: Array
    ) -> tuple[Array, Array]:
        """Add H's column, and the row, of the scale of offsets across the sensor's axis."""
        robot, sines = self.belief.robot(), np.sin(bearings)
        by_scale = np.column_stack([ranges * sines**2, sines * np.cos(bearings)]) / robot[-1]
        return np.column_stack([jacobian, by_scale.ravel()]), np.append(rows, len(robot) - 1)

    def _innovation(
        self, residual: Array, jacobian: Array, rows: Array, noise: Array | float
    ) -> Innovation:
        cross = self.belief.cross(rows, jacobian)
        covariance = cross.T.take(rows, axis=1).dot(jacobian.T)
        covariance.ravel()[:: len(residual) + 1] += noise
        root, failed = lapack.dpotrf(covariance, 1)
        if failed:  # Rounding has drowned the noise: let these measurements change nothing.
            root = np.eye(len(residual)) * 1e100
        return Innovation(residual, cross, covariance, root, blas.dtrsv(root, residual, lower=1))


def rigid_motions(levers: Array, sign: float = 1.0) -> Array:
    """Return how points move with the x, y and yaw of a frame, given their offsets from it."""
    motions = np.empty((3, len(levers)), complex)
    motions[0], motions[1], motions[YAW] = sign, sign * 1j, sign * 1j * levers
    return motions.view(float).T


def _solve(innovation: Innovation) -> tuple[Array, Array]:
    """Return the step K ν, and W = P Hᵀ L⁻ᵀ, for which W Wᵀ = K S Kᵀ."""
    factor = blas.dtrsm(1.0, innovation.root, innovation.cross, 1, 1, 1)
    return factor.dot(innovation.white), factor


def _jacobian(gradients: Array, levers: Array) -> Array:
    """Return H, with three columns for the pose and then two for each landmark."""
    count = len(levers)
    jacobian = np.zeros((2 * count, 3 + 2 * count))
    jacobian.put(_diagonal_blocks(count, 3), gradients.view(float))
    # Moving the robot looks the same as moving every landmark the other way, around the base.
    jacobian[:, :3] = jacobian[:, 3:].dot(rigid_motions(levers, -1.0))
    return jacobian


def _turn(innovation: Innovation) -> float:
    """Return the heading's part of the step."""
    return blas.dtrsv(innovation.root, innovation.cross[YAW], lower=1).dot(innovation.white)


def block_diagonal(blocks: Array) -> Array:
    """Return the matrix with these 2x2 blocks on its diagonal."""
    matrix = np.zeros((2 * len(blocks), 2 * len(blocks)))
    matrix.put(_diagonal_blocks(len(blocks), 0), blocks)
    return matrix


@functools.lru_cache(maxsize=256)
def _diagonal_blocks(count: int, skipped: int) -> Array:
    """Return the flat indices of the 2x2 blocks on a diagonal that starts after some columns."""
    rows = np.arange(2 * count)[:, None]
    return (rows * (2 * count + skipped) + skipped + rows // 2 * 2 + np.arange(2)).ravel()
