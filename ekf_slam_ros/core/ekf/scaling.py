"""The update for measurements that cannot show the size of things, such as bearings alone.

Growing the map, the path and the odometry's scale together changes no bearing. An ordinary update
moves the mean but leaves that direction of the covariance where it was, so the next one seems to
measure it, and the map shrinks. This does for the size what the invariant step does for the turn.
"""

from __future__ import annotations

import math

import numpy as np

from ekf_slam_ros.core.ekf import stacked
from ekf_slam_ros.core.ekf.belief import YAW, Belief, bend


def correct(belief: Belief, innovation: stacked.Innovation, lengths: list[int]) -> list[float]:
    """Apply an innovation. ``lengths`` are the robot's states that grow too, the scale first."""
    if not (lengths and belief.invariant):
        return stacked.correct(belief, innovation)
    scale = belief.robot()[lengths[0]]
    step = innovation.Sigma_Ht @ np.linalg.solve(innovation.L.T, innovation.white)
    correction = stacked.correct(belief, innovation)
    u = (step.view(complex) * bend(step[YAW])).view(float)
    u[YAW : belief.robot_size + belief.robot_size % 2] = 0.0
    u[lengths] = step[lengths]
    # Σ ← (I + u eᵀ) Σ (I + u eᵀ)ᵀ, where e picks the scale, as the difference of two squares.
    column = belief.times(np.array(lengths[:1]), np.ones((1, 1)))
    std = math.sqrt(column.item(lengths[0]))
    belief.widen(np.arange(belief.size), column / std + u[:, None] * std / scale)
    belief.shrink(column / std)
    return correction
