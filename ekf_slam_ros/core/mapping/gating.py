"""Which measurements of a scan fit the filter, and each other?"""

from __future__ import annotations

import numpy as np

from ekf_slam_ros.core.ekf.equations import Innovation
from ekf_slam_ros.core.ekf.gaussian import rows_of
from ekf_slam_ros.core.geometry import Array

MOST_ROUNDS = 5


def joint_gate(gate: float, measurements: int) -> float:
    """Return the bound for several measurements that is about as strict as a gate is for one."""
    return gate + 2 * (measurements - 1)


def distances(residual: Array, covariance: Array) -> Array:
    """Return the squared Mahalanobis distance of each pair of rows, taken alone."""
    x, y, variances = residual[::2], residual[1::2], covariance.diagonal()
    a, b, c = variances[::2], covariance.diagonal(1)[::2], variances[1::2]
    return (c * x * x - 2 * b * x * y + a * y * y) / np.maximum(a * c - b * b, 1e-300)


def is_loose(innovation: Innovation, variances: Array) -> Array:
    """Tell which predictions are far less certain than the sensor, as at the end of a loop."""
    return (innovation.covariance.diagonal().reshape(-1, 2) / variances).max(axis=1) > 10


def plausible(innovation: Innovation, gate: float) -> Array | None:
    """Return which measurements to use, or None for all of them.

    Each must fit on its own. While the pose is uncertain an outlier may do that, so each must also
    fit what the others say.
    """
    residual, covariance = innovation.residual, innovation.covariance
    if innovation.nis() < joint_gate(gate, len(residual) // 2):
        return None
    used = distances(residual, covariance) < gate
    for _ in range(MOST_ROUNDS):
        kept = np.flatnonzero(used)
        if len(kept) < 2:
            break
        rows = rows_of(kept)
        precision = np.linalg.inv(covariance[np.ix_(rows, rows)])
        given_others = distances(precision @ residual[rows], precision)
        if given_others.max() < gate:
            break
        used[kept[given_others.argmax()]] = False
    return None if used.all() else used
