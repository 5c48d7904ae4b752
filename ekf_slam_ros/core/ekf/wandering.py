"""A sensor's error that wanders, kept in the belief: a Gauss-Markov pair of unit variance.

It has a slot as a landmark does. So the invariant step bends its correction too, but that is the
product of two small numbers.
"""

from __future__ import annotations

import numpy as np

from ekf_slam_ros.core.ekf.belief import Belief


def carried_on(belief: Belief, slot: int | None, kept: float) -> int:
    """Add u' = a u + √(1 - a²) w, or without a slot a new error. Return its slot."""
    if slot is None:
        return int(belief.append(np.zeros(2), np.zeros((0, 2)), np.eye(2)).item())
    mean, rows = belief.localise(np.array([slot]))
    with_others = belief.times(rows, kept * np.eye(2))
    own = kept * with_others[rows] + (1 - kept**2) * np.eye(2)
    return int(belief.append(kept * mean.view(float), with_others, own).item())
