"""The marginal covariances of a solved graph, and which of its calibration the drive determines."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.smoother.graph import Graph, Leg
from ekf_slam_ros.core.smoother.sights import Sights
from ekf_slam_ros.core.smoother.solver import Linear

SURELY = 3.0  # σ by which a value must differ from the stated one to replace it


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

    Two values can stand in for each other, so that neither alone seems needed. So the least needed
    is held first, and the rest are judged given that (backward elimination).
    """
    free = [(f, k) for _, f in graph.factors() for k in np.flatnonzero(f.calibration.free)]
    which = [number for number, (factor, _) in enumerate(free) if isinstance(factor, Sights)]
    if not which:
        return
    values = [(free[number][0].calibration, free[number][1]) for number in which]
    covariance = linear.normal.covariance(linear.jacobian.shape[1] - len(free) + np.array(which))
    covariance += np.diag([calibration.slack[k] ** 2 for calibration, k in values])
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
    for _, factor in graph.factors():
        free = factor.calibration.free
        own, variances = np.split(variances, [free.sum()])
        factor.calibration.errors[free] = np.sqrt(own + factor.calibration.slack[free] ** 2)
