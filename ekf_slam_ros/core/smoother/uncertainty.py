"""The marginal covariances of a solved graph, and which of its calibration the drive determines."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.smoother.graph import Graph
from ekf_slam_ros.core.smoother.solver import Linear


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


def weigh_calibration(graph: Graph, linear: Linear) -> None:
    """Bring the `errors` of every free calibration up to date."""
    first = 3 * graph.pose_count + 2 * len(graph.points)
    variances = linear.normal.blocks(np.arange(first, linear.jacobian.shape[1])[:, None]).ravel()
    for _, factor in graph.factors():
        free = factor.calibration.free
        factor.calibration.errors[free], variances = np.split(variances, [free.sum()])
        factor.calibration.errors[free] **= 0.5
