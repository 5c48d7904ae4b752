"""The marginal covariances of a solved graph, and which of its calibration the drive determines."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.smoother.factors import Factor
from ekf_slam_ros.core.smoother.graph import Graph, Leg
from ekf_slam_ros.core.smoother.sights import Sights
from ekf_slam_ros.core.smoother.solver import Linear
from ekf_slam_ros.core.smoother.steps import Steps

SURELY = 3.0  # σ by which a value must differ from the stated one to replace it
STAND_INS = "drift", "turn_loss", "turn_bias"
"""On a steady curve, each does what one of the odometry's scales does."""
PULLED = 0.5  # of a value's error; a bias of more than this matters
LEAST_REAL = 0.01  # of the information on a value, so that its bias stays finite


class Marginals(NamedTuple):
    """Each in the map's frame."""

    poses: list[Array]
    """For each leg, a 3x3 block for each pose."""
    points: Array
    """A 2x2 block for each landmark."""


def marginals(graph: Graph, linear: Linear) -> Marginals:
    """Return the covariance of every pose and landmark."""
    ends = np.cumsum([len(leg.poses) for leg in graph.legs])
    points = linear.normal.blocks(graph.columns(np.arange(len(graph.points))))
    return Marginals(np.split(linear.normal.pose_covariances(), ends[:-1]), points)


def slip_variances(leg: Leg, t: Array) -> Array:
    """Return rows of the position's and the heading's variance that slips add at some times.

    The fit puts a slip into one step. It may have happened anywhere between two sightings.
    """
    variances = np.zeros((len(t), 2))
    if leg.steps is None:
        return variances
    seen = [sights.detections.t[sights.used] + sights.offset for sights in leg.sights]
    marks = np.sort(np.concatenate([[], *seen]))
    pauses = np.diff(marks, prepend=leg.times[0], append=leg.times[-1])
    slips, blind = leg.steps.slips(leg.poses), np.searchsorted(marks, t)
    for k in np.flatnonzero(slips.any(axis=1)):
        first, last = np.searchsorted(marks, leg.times[k : k + 2])
        longest = first + pauses[first : last + 1].argmax()
        variances[blind == longest] += slips[k, :2] @ slips[k, :2], slips[k, 2] ** 2
    return variances


def hold_what_is_not_shown(graph: Graph, linear: Linear) -> None:
    """Leave a sensor's geometry as it was stated, unless the drive speaks for another.

    The same goes for those of the odometry's `STAND_INS` that its noise may have decided.
    Two values can stand in for each other, so that neither alone seems needed. So the least needed
    is held first, and the rest are judged given that (backward elimination).
    """
    free = [(f, k) for _, f in graph.factors() for k in np.flatnonzero(f.calibration.free)]
    which = [number for number, (factor, k) in enumerate(free) if _may_be_held(factor, int(k))]
    if not which:
        return
    values = [(free[number][0].calibration, free[number][1]) for number in which]
    covariance = linear.normal.covariance(linear.jacobian.shape[1] - len(free) + np.array(which))
    covariance += np.diag([own.slack[k] ** 2 + own.biases[k] ** 2 for own, k in values])
    gaps = np.array([calibration.values[k] - calibration.given[k] for calibration, k in values])
    while values:
        sigmas = np.abs(gaps) / np.sqrt(covariance.diagonal())
        if sigmas[least := sigmas.argmin()] > SURELY:
            break
        gain, rest = covariance[least] / covariance[least, least], np.arange(len(gaps)) != least
        gaps = (gaps - gain * gaps[least])[rest]
        covariance = (covariance - np.outer(gain, covariance[least]))[np.ix_(rest, rest)]
        calibration, k = values.pop(least)
        calibration.hold(calibration.names[k])


def weigh_calibration(graph: Graph, linear: Linear) -> None:
    """Bring the `errors` of every free calibration up to date."""
    first = 3 * graph.pose_count + 2 * len(graph.points)
    variances = linear.normal.blocks(np.arange(first, linear.jacobian.shape[1])[:, None]).ravel()
    biases = _biases(graph, linear)
    for _, factor in graph.factors():
        calibration, free = factor.calibration, factor.calibration.free
        own, variances = np.split(variances, [free.sum()])
        pulled, biases = np.split(biases, [free.sum()])
        # Holding a value's stand-in ends the pull on it, but not the doubt of which is which.
        calibration.biases[free] = np.maximum(calibration.biases[free], pulled)
        beyond = calibration.slack**2 + calibration.biases**2
        calibration.errors[free] = np.sqrt(own + beyond[free])


def _may_be_held(factor: Factor, k: int) -> bool:
    calibration = factor.calibration
    pulled = calibration.biases[k] > PULLED * calibration.errors[k]
    return isinstance(factor, Sights) or (calibration.names[k] in STAND_INS and pulled)


def _biases(graph: Graph, linear: Linear) -> Array:
    """Return how far the `Steps.pulls` may have moved each free value of the calibration."""
    count = linear.jacobian.shape[1]
    first = column = 3 * graph.pose_count + 2 * len(graph.points)
    biases = np.zeros(count - first)
    for (leg, factor), term in zip(graph.factors(), linear.terms, strict=True):
        free = factor.calibration.free
        if isinstance(factor, Steps) and free.any():
            for pull, square in factor.pulls(leg.poses, term.residuals * term.scales):
                force = np.zeros((count, 1))
                force[column : column + free.sum(), 0] = pull[free]
                moves = linear.normal.solve(force)
                # The same noise passes for information, which does not resist (Sherman-Morrison).
                real = max(1 - (force * moves).sum() / square, LEAST_REAL)
                biases = np.hypot(biases, moves[first:, 0] / real)
        column += free.sum()
    return biases
