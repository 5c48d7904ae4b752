"""Errors that creep in under the gate, since each scan's share is small.

If the filter is right, its corrections are independent, and so are a landmark's innovations. A run
of them in one direction is *strain*. When the pose is under strain, either all landmarks pull it
along, and the wheels skid; or one does while the others hold back, and that one is moving.
"""

from __future__ import annotations

import math
import operator
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array

KEPT = 0.85  # of the running sum, from one sighting to the next
SCALE = 1 / math.sqrt(1 - KEPT**2)  # the standard deviation of such a sum
STRAINED = 4.0  # standard deviations of the pose's sum
PULLING, AGREEING = 2.0, 1.0  # standard deviations of one landmark's sum, and of the others'
DISPLACED = 2.5, 0.3  # standard deviations and metres by which a tag is off, time after time
UNPROVEN = 5.0  # s for which a new landmark ranks below the odometry
SKID = 0.15, 0.12  # m and rad by which a skidding robot is off before that shows
TURNING = 0.1  # rad/s, from which a skid is no surprise
_FADING = KEPT, KEPT, KEPT, KEPT**2, KEPT**2


class Blame(NamedTuple):
    """Who strains the pose: the wheels, or the detection at an index, or no one that is known."""

    wheels: bool = False
    mover: int | None = None


class PoseStrain:
    """Running sums of the corrections of x, y and yaw, and of position and yaw variance."""

    def __init__(self) -> None:
        self.sums = [0.0] * 5

    def add(self, correction: list[float]) -> bool:
        """Take in one update. Tell whether the pose is under strain."""
        self.sums = list(map(operator.add, map(operator.mul, _FADING, self.sums), correction))
        x, y, yaw, position_variance, yaw_variance = self.sums
        return x * x + y * y > STRAINED**2 * position_variance or (
            yaw * yaw > STRAINED**2 * yaw_variance
        )


def blame(strains: Array, effects: Array, ages: Array) -> Blame:
    """Judge a strained pose by its landmarks.

    ``strains`` has a row for each landmark's sum, and ``effects`` one for what the pose's
    corrections have done to its prediction. Both are in standard deviations.
    """
    directions = effects / (np.linalg.norm(effects, axis=1, keepdims=True) + 1e-300)
    pulls = (strains * directions).sum(axis=1) / SCALE
    lead = int(pulls.argmax())
    if len(pulls) == 1:
        return Blame(wheels=bool(ages[lead] > UNPROVEN))
    others = (pulls.sum() - pulls[lead]) / math.sqrt(len(pulls) - 1)
    if others < 0 and pulls[lead] > PULLING and ages[lead] < UNPROVEN:
        return Blame(mover=lead)
    return Blame(wheels=bool(others > AGREEING))


def displaced(strains: Array, stds: Array, ranges: Array) -> Array:
    """Tell which landmarks have been off in one direction for many sightings."""
    usual = strains * (1 - KEPT)
    metres = np.hypot(usual[:, 0] * stds[:, 0], usual[:, 1] * stds[:, 1] * ranges)
    return (np.hypot(*usual.T) > DISPLACED[0]) & (metres > DISPLACED[1])
