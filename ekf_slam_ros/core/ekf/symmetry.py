"""The update for measurements that are blind to more than where the whole map lies.

Growing the map, the path and the odometry's scale together changes no bearing. Turning the map, the
path and the direction of travel together changes no range. An ordinary update moves the mean but
leaves such a direction of the covariance where it was, so the next one seems to measure it. This
does for these directions what the invariant step does for the heading.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.ekf import stacked
from ekf_slam_ros.core.ekf.belief import YAW, Belief, bend


class Symmetry(NamedTuple):
    """States of the robot that can change with all positions unseen. The first leads."""

    states: list[int]
    grows: bool
    """If so, all grow by one factor. If not, the positions turn by the first state's change."""

    def rate(self, robot: list[float]) -> complex:
        """Return how a position p changes with the first state, over p."""
        return 1 / robot[self.states[0]] if self.grows else 1j


def correct(belief: Belief, innovation: stacked.Innovation, symmetry: Symmetry) -> list[float]:
    """Apply an innovation, and let the symmetry's direction follow the mean."""
    if not (symmetry.states and belief.invariant):
        return stacked.correct(belief, innovation)
    rate, first = symmetry.rate(belief.robot()), symmetry.states[0]
    step = innovation.Sigma_Ht @ np.linalg.solve(innovation.L.T, innovation.white)
    correction = stacked.correct(belief, innovation)
    u = (rate * bend(step[YAW]) * step.view(complex)).view(float)
    u[YAW : belief.robot_size + belief.robot_size % 2] = 0.0
    u[symmetry.states] = rate.real * step[symmetry.states]
    # Σ ← (I + u eᵀ) Σ (I + u eᵀ)ᵀ, where e picks the first state, as the difference of two squares.
    column = belief.times(np.array([first]), np.ones((1, 1)))
    std = math.sqrt(column.item(first))
    belief.widen(np.arange(belief.size), column / std + u[:, None] * std)
    belief.shrink(column / std)
    return correction
