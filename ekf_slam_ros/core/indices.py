"""Sets of slots and rows. NumPy's own set routines sort, and take 12 ms on their first call."""

from __future__ import annotations

import numpy as np

from ekf_slam_ros.core.geometry import Array


def without(indices: Array, others: Array | list[int]) -> Array:
    """Return, in their order, the indices that are not among the others. None is negative."""
    others = np.asarray(others, int)
    wanted = np.ones(max(indices.max(initial=0), others.max(initial=0)) + 1, bool)
    wanted[others] = False
    return indices[wanted[indices]]
