"""The particles' robots, and the paths that they took.

A pose is drawn only when a scan needs one. Until then the move since the last draw stays a
Gaussian, so the proposal can correct all of a blind stretch. Given a path, the odometry's
calibration is Gaussian too: each particle has its mean, and all share the covariance.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array, Pose, wrap
from ekf_slam_ros.core.models.motion import MotionModel, Step

RECENT_POSES = 200_000
"""Of all particles together. Beyond that, only the best particle's ancestors are remembered."""
_SAVED = ("robots", "move", "move_covariance", "move_sensitivity", "last_spread")


class Poses(NamedTuple):
    """A pose for each particle, which three standard normal errors may still move."""

    positions: Array
    yaws: Array
    shifts: Array
    """The complex displacement that each error causes: (3, particles)."""
    turns: Array
    """The turn that each error causes."""

    def moved(self, errors: Array) -> Poses:
        """Return the poses that errors of the shape (3, particles) lead to, with no doubt left."""
        positions = self.positions + (self.shifts * errors).sum(axis=0)
        return Poses(positions, self.yaws + self.turns @ errors, 0 * self.shifts, 0 * self.turns)


class Robots:
    """Each particle's last drawn pose and calibration, and the move that all have made since."""

    def __init__(self, motion: MotionModel, count: int) -> None:
        self._motion = motion
        self._move, self._covariance = motion.prior()
        """The move in the frame of the last draw, followed by the calibration that it assumes."""
        self._sensitivity: Array = np.zeros((3, len(self._move) - 3))
        """The move's derivative by the calibration."""
        self._last_spread: Array = np.zeros((3, 3))
        """The covariance of the last move that ended in a draw. Standing still is no move."""
        self._states = np.tile(np.array(self._move)[:, None], count)
        """A column of x, y, yaw and the calibration for each particle."""

    def predict(self, step: Step) -> None:
        """Lengthen the move."""
        self._move, jacobian, noise = self._motion.transition(self._move, step)
        self._covariance = jacobian @ self._covariance @ jacobian.T + noise
        self._sensitivity = jacobian[:3, :3] @ self._sensitivity + jacobian[:3, 3:]

    def jump(self, move: Pose, position_variance: float, yaw_variance: float) -> None:
        """Just after a draw, make a move that the odometry did not report."""
        self._move[:3] = move
        self._covariance[:3, :3] = np.diag([position_variance, position_variance, yaw_variance])

    def place(self, pose: Pose, covariance: Array) -> None:
        """Put every robot at one uncertain pose."""
        self._states[:3] = np.array(pose)[:, None]
        self._begin_move()
        self._last_spread[:] = 0.0
        rotation = _rotation(pose.yaw)
        self._covariance[:3, :3] = rotation.T @ covariance @ rotation

    def forecast(self) -> tuple[Array, Array]:
        """Return each robot's expected complex position and heading."""
        x, y, yaw = self._states[:3]
        own = self._states[3:] - np.array(self._move[3:])[:, None]
        forward, left, turn = np.array(self._move[:3])[:, None] + self._sensitivity @ own
        return x + 1j * y + (forward + 1j * left) * np.exp(1j * yaw), yaw + turn

    def prior(self) -> tuple[Poses, Array]:
        """Return the poses that odometry suggests, and what its errors say of the calibration."""
        variances, axes = np.linalg.eigh(self._covariance[:3, :3])
        real = variances > max(1e-12 * variances[-1], 1e-18)
        stds = np.sqrt(np.where(real, variances, 1.0))
        forward, left, turns = axes * (real * stds)
        shifts = (forward + 1j * left)[:, None] * np.exp(1j * self._states[2])
        gain = self._covariance[3:, :3] @ (axes * (real / stds))
        return Poses(*self.forecast(), shifts, turns), gain

    def settle(self, poses: Poses, gain: Array, errors: Array) -> None:
        """End the move at poses that were drawn from `prior` with these errors."""
        self._states[:3] = poses.positions.real, poses.positions.imag, wrap(poses.yaws)
        self._states[3:] += gain @ errors
        self._covariance[3:, 3:] -= gain @ gain.T
        if self._covariance[:3, :3].any():
            self._last_spread = self._covariance[:3, :3].copy()
        self._begin_move()

    def resample(self, parents: Array) -> None:
        """Make each robot a copy of its parent."""
        self._states = self._states.take(parents, axis=1)

    def estimate(self, weights: Array) -> tuple[list[float], Array]:
        """Return the mean and covariance of x, y, yaw and the calibration."""
        positions, yaws = self.forecast()
        best = weights.argmax()
        states = self._states.copy()
        states[:3] = positions.real, positions.imag, yaws[best] + wrap(yaws - yaws[best])
        mean = states @ weights
        deviations = states - mean[:, None]
        rotation = np.eye(len(mean))
        rotation[:3, :3] = _rotation(mean[2] - self._move[2])
        covariance = (deviations * weights) @ deviations.T
        # A few heavy particles show too little spread, and a single one none at all.
        unsampled = self._covariance.copy()
        unsampled[:3, :3] += (weights @ weights) * self._last_spread
        covariance += rotation @ unsampled @ rotation.T
        mean[2] = wrap(mean[2])
        return mean.tolist(), covariance

    def snapshot(self) -> dict[str, Array]:
        """Return copies of the arrays."""
        arrays = self._states, self._move, self._covariance, self._sensitivity, self._last_spread
        return {name: np.array(array) for name, array in zip(_SAVED, arrays, strict=True)}

    def restore(self, arrays: Mapping[str, Array]) -> None:
        """Continue from a snapshot."""
        own = self.snapshot()
        self._states, move, self._covariance, self._sensitivity, self._last_spread = (
            np.array(arrays[name], float).reshape(own[name].shape) for name in _SAVED
        )
        self._move = move.tolist()

    def _begin_move(self) -> None:
        self._move = [0.0, 0.0, 0.0, *self._states[3:].mean(axis=1).tolist()]
        self._covariance[:3] = self._covariance[:, :3] = self._sensitivity[:] = 0.0


class Paths:
    """The particles' family tree: one trunk of old poses, and every particle's recent ones."""

    def __init__(self, count: int) -> None:
        self._trunk: list[Array] = []
        self._times: list[float] = []
        self._poses: list[Array] = []
        self._parents: list[Array] = []
        """For each generation, where its particles stood in the one before."""
        self._same = self._next_parents = np.arange(count)
        self._longest = max(RECENT_POSES // count, 100)

    @property
    def newest(self) -> float:
        """The time of the last generation."""
        return self._times[-1] if self._times else -np.inf

    def extend(self, t: float, positions: Array, yaws: Array, best: int) -> None:
        """Add a generation, or replace the last if time has stood still."""
        if t <= self.newest:
            del self._times[-1], self._poses[-1]
            self._next_parents = self._parents.pop()[self._next_parents]
        self._times.append(t)
        self._poses.append(np.array([positions.real, positions.imag, yaws]))
        self._parents.append(self._next_parents)
        self._next_parents = self._same
        if len(self._times) > self._longest:
            old = self._longest // 2  # By now, resampling has nearly always left one ancestor.
            self._trunk.append(self._lineage(best)[:old].copy())
            del self._times[:old], self._poses[:old], self._parents[:old]

    def resample(self, parents: Array) -> None:
        """Note where each new particle came from."""
        self._next_parents = self._next_parents[parents]

    def of(self, particle: int) -> Array:
        """Return a particle's whole path as rows of (t, x, y, yaw)."""
        return np.concatenate([*self._trunk, self._lineage(particle)])

    def snapshot(self) -> dict[str, Array]:
        """Return copies of the arrays."""
        return {
            "path_trunk": np.concatenate([np.empty((0, 4)), *self._trunk]),
            "path_times": np.array(self._times),
            "path_poses": np.array(self._poses),
            "path_parents": np.array([*self._parents, self._next_parents], np.int32),
        }

    def restore(self, arrays: Mapping[str, Array]) -> None:
        """Continue from a snapshot."""
        self._trunk, self._times = [arrays["path_trunk"]], arrays["path_times"].tolist()
        self._poses = list(arrays["path_poses"].reshape(len(self._times), 3, len(self._same)))
        *self._parents, self._next_parents = self._same[arrays["path_parents"]]

    def _lineage(self, particle: int) -> Array:
        rows = np.empty((len(self._times), 4))
        particle = self._next_parents[particle]
        for k in reversed(range(len(rows))):
            rows[k, 1:] = self._poses[k][:, particle]
            particle = self._parents[k][particle]
        rows[:, 0], rows[:, 3] = self._times, wrap(rows[:, 3])
        return rows


def _rotation(yaw: float) -> Array:
    cos, sin = np.cos(yaw), np.sin(yaw)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
