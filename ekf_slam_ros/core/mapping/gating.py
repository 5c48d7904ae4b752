"""Which measurements of a scan fit the filter, and each other?"""

from __future__ import annotations

import numpy as np

from ekf_slam_ros.core.geometry import Array

MOST_ROUNDS = 5  # outliers in one scan that only the others can expose
LOOSE = 10.0  # times the sensor's variance, as at the end of a loop


def all_fit(nis: float, size: int, count: int, gate: float) -> bool:
    """Tell whether several detections together pass a bound as strict as a gate is for one."""
    return nis < gate + size * (count - 1)


def distances(residual: Array, covariance: Array, size: int) -> Array:
    """Return the squared Mahalanobis distance of each detection, taken alone."""
    rows = np.arange(len(residual)).reshape(-1, size)
    own, blocks = residual[rows], covariance[rows[:, :, None], rows[:, None]]
    blocks = blocks + 1e-300 * np.eye(size)
    return (own * np.linalg.solve(blocks, own[..., None])[..., 0]).sum(axis=1)


def is_loose(covariance: Array, variances: Array) -> Array:
    """Tell which predictions are far less certain than the sensor."""
    return (covariance.diagonal().reshape(variances.shape) / variances).max(axis=1) > LOOSE


def plausible(residual: Array, covariance: Array, size: int, gate: float) -> Array:
    """Return which detections to use.

    Each must fit on its own. While the pose is uncertain an outlier may do that, so each must also
    fit what the others say.
    """
    used = distances(residual, covariance, size) < gate
    for _ in range(MOST_ROUNDS):
        kept = np.flatnonzero(used)
        if len(kept) < 2:
            break
        rows = np.flatnonzero(used.repeat(size))
        precision = np.linalg.inv(covariance[np.ix_(rows, rows)])
        given_others = distances(precision @ residual[rows], precision, size)
        if given_others.max() < gate:
            break
        used[kept[given_others.argmax()]] = False
    return used
