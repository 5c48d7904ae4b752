"""The usual scan, in which each detection is near one landmark and far from all others.

This gives what `association` would, or no answer. A scan is small, so lists beat arrays here.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.mapping.association import (
    BEYOND_DOUBT,
    ENOUGH,
    FAR_MORE,
    LEAP,
    TRUST_TRACKED,
)


class Nearest(NamedTuple):
    """For each detection its nearest landmark, and how far the next one is."""

    landmarks: Array
    rivals: list[float]
    rows: list[list[float]]
    """The range, and the sensor's variances of range and bearing."""


def nearest(gaps: Array, rows: list[list[float]], gate: float) -> Nearest | None:
    """Nearest from the distances of detections to landmarks, unless that is hopeless."""
    landmarks = gaps.argmin(axis=1)
    if len(set(landmarks.tolist())) < len(rows):
        return None
    gaps.sort(axis=1)
    rivals = gaps[:, 1].tolist() if gaps.shape[1] > 1 else [math.inf] * len(rows)
    for gap, rival, (r, along, across) in zip(gaps[:, 0].tolist(), rivals, rows, strict=True):
        if not gap * gap < gate * (along + r * r * across) < rival * rival:
            return None
    return Nearest(landmarks, rivals, rows)


def holds(
    guess: Nearest, fit: tuple[Array, Array], trusts: list[float], density: float, gate: float
) -> bool:
    """Tell by the guess's residual and its covariance that no match is vague or disputed."""
    residual, variances = fit[0].tolist(), fit[1].diagonal().tolist()
    columns = residual[::2], residual[1::2], variances[::2], fit[1].diagonal(1)[::2].tolist()
    for x, y, a, b, c, rival, (r, along, across), trust in zip(
        *columns, variances[1::2], guess.rivals, guess.rows, trusts, strict=True
    ):
        determinant = a * c - b * b
        if determinant <= 0 or rival * rival < gate * (a + r * r * c):
            return False
        distance = (c * x * x + (a * y - 2 * b * x) * y) / determinant
        peak = math.log(trust / (math.tau * math.sqrt(determinant) * density * r))
        loose = determinant > FAR_MORE**2 * along * across or a > FAR_MORE * along
        leap = loose and trust < TRUST_TRACKED
        if (
            distance > gate
            or peak < (LEAP if leap else BEYOND_DOUBT)
            or peak - distance / 2 < ENOUGH
        ):
            return False
    return True
