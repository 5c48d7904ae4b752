"""EKF-SLAM as in Thrun, Burgard and Fox, Probabilistic Robotics, table 10.1, with its letters.

μ and Σ are the mean and covariance of the robot's states x and the landmarks m. G and R belong to
the motion, H and Q to the measurement. Where the book multiplies by F_x to pick out rows, the
`Belief` hands over just those rows. docs/maths.md has the derivations.
"""

from __future__ import annotations

import numpy as np

from ekf_slam_ros.core.ekf.belief import Belief
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.models.motion import MotionModel, Step
from ekf_slam_ros.core.models.sightings import Inverted, Linearised


def predict(belief: Belief, motion: MotionModel, u: Step) -> None:
    """Lines 3 to 5. Only the robot moves, so only its rows of Σ change: O(N)."""
    mu_x, G, R = motion.transition(belief.robot(), u)
    move_robot(belief, mu_x, G, R)


def move_robot(belief: Belief, mu_x: list[float], G: Array, R: Array) -> None:
    """Σ ← G Σ Gᵀ + R, where G is the identity for the landmarks."""
    Sigma_xx, Sigma_mx = belief.robot_covariance(), belief.cross_covariance()
    belief.set_robot(mu_x, G @ Sigma_xx @ G.T + R, Sigma_mx @ G.T)


def add_landmarks(belief: Belief, first_sightings: Inverted) -> Array:
    """Line 10, with m = g(x, z). Return the new landmarks' slots.

    The book gives a new landmark an infinite variance, and then updates it. This is the limit.
    """
    mu_m, G_x, G_z, Q = first_sightings
    Sigma_xx, Sigma_mx = belief.robot_covariance(), belief.cross_covariance()
    with_others = np.vstack([Sigma_xx, Sigma_mx]) @ G_x.T
    own = G_x @ Sigma_xx @ G_x.T + G_z @ Q @ G_z.T
    return belief.append(mu_m, with_others, own)


def update(belief: Belief, detections: list[Linearised], slots: list[Array]) -> None:
    """Lines 7 to 20, one detection after another, each linearised at the predicted μ.

    `stacked.update` gives the same result in one pass over Σ, and is what a running filter uses.
    """
    all_rows = belief.rows_for_each([z.states for z in detections], slots)
    delta = np.zeros(belief.size)
    for (residual, H, Q, _), rows in zip(detections, all_rows, strict=True):
        Sigma_Ht = belief.times(rows, H.T)
        S = H @ Sigma_Ht[rows] + np.diag(Q)
        K = Sigma_Ht @ np.linalg.inv(S)
        delta += K @ (residual - H @ delta[rows])  # μ ← μ + K (z - ẑ)
        belief.shrink(K @ np.linalg.cholesky(S))  # Σ ← Σ - K S Kᵀ, which is (I - K H) Σ
    belief.shift(delta)
