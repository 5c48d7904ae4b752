"""How likely is it that two sets of landmarks are the same ones, mapped twice?

The gaps between them split into a rigid motion and what is left. What is left tests their shape.
The motion tests the odometry, which may be right, may have drifted more than it admits, may have
slipped, or may have missed the robot being carried off altogether.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import (
    Array,
    Pose,
    arc_lengths,
    fit_rigid,
    rigid_motions,
    transform,
)

UNDERRATED = [(0.9, 1.0), (0.09, 4.0), (0.009, 25.0), (0.001, 200.0)]
"""How often, and by what factor, the variance of a long drift is underrated."""
SLIP = 0.3, 0.5  # m and rad by which a bump or a skid moves a robot unnoticed
TAILS = 10.0  # degrees of freedom of the shape's errors; real ones are not quite Gaussian


class Pairs(NamedTuple):
    """Young landmarks beside the old ones that they may be, as complex points."""

    young: Array
    old: Array
    covariance: Array
    """Of the robot's pose, the young and the old."""
    variances: Array
    """Along one axis: errors of each pair that the covariance does not know of."""
    robot: complex


class Leap(NamedTuple):
    """What a pairing would do to the robot, and how well it fits."""

    motion: Pose
    """``old_from_young``"""
    shape: float
    """The log likelihood of the gaps that the motion leaves."""
    drift: float
    """The log density of the motion, if the odometry only drifted."""
    slip: float
    """The same if it slipped."""
    surprise: float
    """The motion's squared Mahalanobis length, by the filter's covariance."""
    slip_surprise: float
    looseness: float
    """The motion's variance by the filter, over the landmarks' own."""


def weigh(pairs: Pairs) -> Leap:
    """Return the leap that would bring the pairs together. One pair alone cannot turn."""
    young, old, covariance, variances, robot = pairs
    pivot, count = young.mean(), len(young)
    own = np.diag(variances.repeat(2))
    if count == 1:
        shift = complex(old[0] - pivot)
        motion, twist, shape = Pose(shift.real, shift.imag), np.array([shift.real, shift.imag]), 0.0
        # Turning the whole map changes the gap, but is no error between the two.
        by_state = np.array([[0, 0, -shift.imag, 1, 0, -1, 0], [0, 0, shift.real, 0, 1, 0, -1]])
    else:
        motion = fit_rigid(young, old, 1 / variances)
        shift = complex(transform(motion, pivot) - pivot)
        twist = np.array(arc_lengths(Pose(shift.real, shift.imag, motion.yaw)))
        ours, theirs = (np.linalg.pinv(rigid_motions(side - pivot)) for side in (young, old))
        by_state = np.hstack([np.zeros((3, 3)), ours, -theirs])
        shape, own = _shape(pairs, motion, own), ours @ own @ ours.T
    doubt = by_state @ covariance @ by_state.T
    fits = [_gaussian(twist, wider * doubt + own) for _, wider in UNDERRATED]
    drift = np.logaddexp.reduce(
        [math.log(share) + log for (share, _), (log, _) in zip(UNDERRATED, fits, strict=True)]
    )
    slips = np.vstack([rigid_motions(np.array([pivot - robot])), [0, 0, 1]])[: len(twist)]
    slips = slips * (SLIP[0], SLIP[0], SLIP[1])
    slip, slip_surprise = _gaussian(twist, doubt + own + slips @ slips.T)
    looseness = np.trace(doubt[:2, :2]) / np.trace(own[:2, :2])
    return Leap(motion, shape, drift, slip, fits[0][1], slip_surprise, looseness)


def _shape(pairs: Pairs, motion: Pose, own: Array) -> float:
    """Return the gaps' likelihood, integrated over every rigid motion."""
    young, old, covariance, _, _ = pairs
    size, turn = 2 * len(young), cmath.exp(1j * motion.yaw)
    rotation = np.kron(np.eye(len(young)), [[turn.real, -turn.imag], [turn.imag, turn.real]])
    spread = rotation @ covariance[3:-size, 3:-size] @ rotation.T + covariance[-size:, -size:] + own
    gaps, motions = (old - transform(motion, young)).view(float), rigid_motions(old - old.mean())
    weight = np.linalg.inv(spread)
    information = motions.T @ weight @ motions + np.diag([0, 0, math.pi**-2])
    pull = motions.T @ weight @ gaps
    misfit = max(gaps @ weight @ gaps - pull @ np.linalg.solve(information, pull), 0.0)
    volume = np.linalg.slogdet(math.tau * spread)[1] + np.linalg.slogdet(information / math.tau)[1]
    return -(volume + (TAILS + size - 3) * math.log1p(misfit / TAILS)) / 2


def _gaussian(x: Array, covariance: Array) -> tuple[float, float]:
    """Return the log density and the squared Mahalanobis length."""
    square = float(x @ np.linalg.solve(covariance, x))
    return -(square + np.linalg.slogdet(math.tau * covariance)[1]) / 2, square
