"""The update of `equations`, for a whole scan at once.

With S = H Σ Hᵀ + Q = L Lᵀ and W = Σ Hᵀ L⁻ᵀ, the step is W L⁻¹ (z - ẑ), and Σ ← Σ - W Wᵀ.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.ekf.belief import POSE_ROWS, YAW, Belief, bend
from ekf_slam_ros.core.ekf.routines import blas, lapack
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.models.sightings import Linearised, Sightings

NONLINEAR = 0.2  # rad; a step that swings the view by more is linearised again
ITERATIONS = 5  # enough for the bend of a step that turns by a radian


class Innovation(NamedTuple):
    """Measurements set against their predictions."""

    residual: Array
    Sigma_Ht: Array
    S: Array
    L: Array
    white: Array
    """L⁻¹ times the residual."""

    def nis(self) -> float:
        """Return the normalised innovation squared."""
        return self.white.dot(self.white)

    def turn(self) -> float:
        """Return the heading's part of the step."""
        return blas.dtrsv(self.L, self.Sigma_Ht[YAW], lower=1).dot(self.white)


def weigh(belief: Belief, z: Linearised, landmark_rows: Array) -> Innovation:
    """Return the innovation of any linearised measurement."""
    rows = np.concatenate([z.states, landmark_rows])
    Sigma_Ht = belief.times(rows, z.H.T)
    S = Sigma_Ht.T.take(rows, axis=1).dot(z.H.T)
    S.ravel()[:: len(S) + 1] += z.Q
    return _factorised(z.residual, Sigma_Ht, S)


def narrowed(innovation: Innovation, detections: Sequence[int] | Array, size: int) -> Innovation:
    """Return the innovation of only some detections, which have so many values each."""
    rows = np.arange(len(innovation.S)).reshape(-1, size).take(detections, axis=0).ravel()
    S = innovation.S.take(rows, axis=0).take(rows, axis=1)
    return _factorised(innovation.residual[rows], innovation.Sigma_Ht.T.take(rows, axis=0).T, S)


def innovate(belief: Belief, seen: Sightings, slots: Array) -> Innovation:
    """Compare sightings with what their landmarks predict."""
    points, rows = belief.localise(slots)
    return weigh(belief, seen.linearise(belief.robot(), points), rows)


def innovate_far(belief: Belief, seen: Sightings, slots: Array) -> Innovation:
    """`innovate` at the end of a loop. The invariant step bends with its turn, so it iterates."""
    if not belief.invariant:
        return innovate(belief, seen, slots)
    (points, rows), turn = belief.localise(slots), 0.0
    for _ in range(ITERATIONS):
        innovation = weigh(belief, seen.linearise_far(belief.robot(), points, bend(turn)), rows)
        turn = innovation.turn()
    return innovation


def update(belief: Belief, seen: Sightings, slots: Array, innovation: Innovation) -> list[float]:
    """Apply a scan. If the step is too long for its linearisation, take it from a better one."""
    W = _gain_root(innovation)
    delta = W.dot(innovation.white)
    x, y, turn = delta[:3].tolist()
    if abs(complex(x, y)) > (NONLINEAR - abs(turn)) * seen.nearest():
        return correct(belief, innovate_far(belief, seen, slots))
    return _apply(belief, delta, W)


def correct(belief: Belief, innovation: Innovation) -> list[float]:
    """Apply any innovation as it stands."""
    W = _gain_root(innovation)
    return _apply(belief, W.dot(innovation.white), W)


def coincidence(belief: Belief, first: Array, second: Array, variance: float) -> Innovation:
    """Compare pairs of landmarks with the claim that the two are one."""
    count = len(first)
    points, rows = belief.localise(np.concatenate([first, second]))
    gaps = points[:count] - points[count:]
    H = np.hstack([np.zeros((2 * count, 3)), np.eye(2 * count), -np.eye(2 * count)])
    if belief.invariant:  # Turning the whole map must not count as closing the gaps.
        H[:, YAW] = (-1j * gaps).view(float)
    Q = np.full(2 * count, variance)
    same = weigh(belief, Linearised(-gaps.view(float), H, Q, POSE_ROWS), rows)
    for _ in range(ITERATIONS if belief.invariant else 0):
        # The step will bend with its turn, so aim at the gaps as they look before that.
        residual = (-gaps / bend(-same.turn())).view(float)
        same = same._replace(residual=residual, white=blas.dtrsv(same.L, residual, lower=1))
    return same


def _apply(belief: Belief, delta: Array, W: Array) -> list[float]:
    """Return the correction of x, y and yaw, and the variance due to its position and its yaw."""
    belief.shrink(W)
    belief.shift(delta)
    x, y, yaw = (pose := W[:3]).dot(pose.T).diagonal().tolist()
    return [*delta[:3].tolist(), x + y, yaw]


def _factorised(residual: Array, Sigma_Ht: Array, S: Array) -> Innovation:
    L, failed = lapack.dpotrf(S, 1)
    if failed:  # Rounding has drowned the noise: let these measurements change nothing.
        L = np.eye(len(S)) * 1e100
    return Innovation(residual, Sigma_Ht, S, L, blas.dtrsv(L, residual, lower=1))


def _gain_root(innovation: Innovation) -> Array:
    return blas.dtrsm(1.0, innovation.L, innovation.Sigma_Ht, 1, 1, 1)
