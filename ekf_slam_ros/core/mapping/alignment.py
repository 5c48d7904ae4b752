"""Where on the Earth does a stretch of the path lie, and which way round?

One fix gives no heading. The path is fitted to several as one rigid figure.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array, Pose, transform

GATE = 13.8  # χ² with two degrees of freedom, which one sound fix in 1,000 exceeds
SHARP = 0.15  # rad; the filter's linearisation holds from here on
VAGUE = 0.8  # rad; a heading that is known worse is no reason to turn the map
FEWEST = 4  # fixes, so that a jump is outvoted
AGREEING = 2 / 3  # of the fixes
ANY_YAW = math.pi**2 / 3  # the variance of a heading that is not known


class Laid(NamedTuple):
    """How well a fit places the map: its best point, the variance of that, and the heading's."""

    x: float = 0.0
    y: float = 0.0
    variance: float = 0.0
    yaw_variance: float = 0.0

    def covariance(self, position: complex) -> Array:
        """Return what that adds to the covariance of a pose."""
        lever = position - complex(self.x, self.y)
        if self.yaw_variance >= ANY_YAW:
            return np.diag([self.variance + abs(lever) ** 2] * 2 + [ANY_YAW])
        swing = np.array([-lever.imag, lever.real, 1.0])
        return self.variance * np.diag([1, 1, 0]) + self.yaw_variance * np.outer(swing, swing)


class Alignment(NamedTuple):
    """The motion that lays the path on its ``used`` fixes."""

    motion: Pose
    laid: Laid
    shift: complex
    """How far the best point moves."""
    used: Array
    misses: Array
    """The distance that is left to each fix."""
    sure: bool
    """Whether the heading is sharp, and rests on no single fix."""

    def surprise(self) -> float:
        """Return the χ² of the motion."""
        laid = self.laid
        return abs(self.shift) ** 2 / laid.variance + self.motion.yaw**2 / laid.yaw_variance


def align(path: Array, fixes: Array, covariance: Array) -> Alignment:
    """Fit complex points to the fixes that agree. ``covariance`` is of their errors on one axis."""
    used = consensus(path, fixes, covariance.diagonal())
    weight = np.linalg.inv(covariance[np.ix_(used, used)])
    shares = weight.sum(axis=0) / weight.sum()
    centre, target = complex(shares @ path[used]), complex(shares @ fixes[used])
    levers = path[used] - centre
    yaw_variance = 1 / max(float((levers.conj() @ weight @ levers).real), 1e-12)
    yaw = cmath.phase(levers.conj() @ weight @ (fixes[used] - target))
    if yaw_variance > VAGUE**2:
        yaw, yaw_variance = 0.0, ANY_YAW
    origin = target - centre * cmath.exp(1j * yaw)
    motion = Pose(origin.real, origin.imag, yaw)
    others = np.delete(levers, np.abs(levers).argmax())
    sure = yaw_variance < SHARP**2 and len(levers) >= max(FEWEST, AGREEING * len(path))
    sure = sure and np.abs(others - others[:, None]).max() > np.abs(levers).max()
    laid = Laid(target.real, target.imag, float(1 / weight.sum()), yaw_variance)
    misses = np.abs(transform(motion, path) - fixes)
    return Alignment(motion, laid, target - centre, used, misses, bool(sure))


def consensus(path: Array, fixes: Array, variances: Array) -> Array:
    """Tell which fixes agree, by trying the motion that each pair gives. The latest wins a tie."""
    first, second = (index[::-1] for index in np.triu_indices(len(path)))
    steps, moves = fixes[second] - fixes[first], path[second] - path[first]
    turns = np.exp(1j * np.angle(steps * moves.conj()))
    shifts = (fixes[first] + fixes[second] - turns * (path[first] + path[second])) / 2
    squares = np.abs(turns[:, None] * path + shifts[:, None] - fixes) ** 2 / variances
    return squares[np.minimum(squares, GATE).sum(axis=1).argmin()] < GATE
