"""Earlier poses of the robot, kept in the belief for measurements that cannot be used yet.

This is stochastic cloning (Roumeliotis and Burdick, 2002). The belief knows only points, so a
station is two: the base, and a point one metre ahead of it. Later updates go on improving them.
"""

from __future__ import annotations

import cmath
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.ekf import equations
from ekf_slam_ros.core.ekf.belief import POSE_ROWS, Belief
from ekf_slam_ros.core.ekf.symmetry import Symmetry
from ekf_slam_ros.core.geometry import Array, as_rows, rigid_motions
from ekf_slam_ros.core.models.sightings import Inverted

Station = tuple[int, int]
"""The slots of its two points."""


class Posed(NamedTuple):
    """Sensors that stood on stations, as complex points and unit vectors of the map."""

    sensors: Array
    axes: Array
    slots: Array
    """Of the distinct points."""
    G: Array
    """The Jacobian of each sensor's x, y and yaw by those points."""

    def seen_from_robot(self, belief: Belief) -> Array:
        """Return the covariance of the sensors' poses, less what they share with the robot's."""
        levers, count = self.sensors - complex(*belief.robot()[:2]), len(self.sensors)
        shared = np.zeros((count, 3, 3))
        shared[:, :2], shared[:, 2, 2] = rigid_motions(levers).reshape(count, 2, 3), 1.0
        G = np.hstack([-shared.reshape(-1, 3), self.G])
        return G @ belief.joint(POSE_ROWS, self.slots) @ G.T


def carried(
    belief: Belief, points: Array, covariance: Array, blind: Symmetry | None = None
) -> Array:
    """Add points that share the robot's error, and have one of their own. Return the slots.

    They also take part in a symmetry to which a sensor is ``blind``.
    """
    robot = belief.robot()
    G_x, levers = np.zeros((2 * len(points), len(robot))), points - complex(*robot[:2])
    G_x[:, :3] = rigid_motions(levers)
    if blind is not None and blind.states:
        G_x[:, blind.states[0]] = (blind.rate(robot) * levers).view(float)
    new = Inverted(points.view(float), G_x, np.eye(len(G_x)), covariance)
    return equations.add_landmarks(belief, new)


def mark(belief: Belief, blind: Symmetry) -> Station:
    """Keep the robot's present pose."""
    x, y, yaw = belief.robot()[:3]
    points = complex(x, y) + np.array([0, cmath.exp(1j * yaw)])
    base, ahead = carried(belief, points, np.zeros((4, 4)), blind).tolist()
    return base, ahead


def posed(belief: Belief, stations: Sequence[Station], origins: Array, axes: Array) -> Posed:
    """Return where some sensors were, given each one's station and its mount on that."""
    slots, index = np.unique(stations, return_inverse=True)
    index, count = index.reshape(-1, 2), len(origins)
    bases, ahead = belief.points(slots)[index].T
    headings = (ahead - bases) / np.abs(ahead - bases)
    by_yaw = np.column_stack([as_rows(1j * headings * origins), np.ones(count)])
    by_ahead = by_yaw[..., None] * as_rows(1j / (ahead - bases).conj())[:, None]
    G, rows = np.zeros((count, 3, len(slots), 2)), np.arange(count)
    G[rows, :, index[:, 0]], G[rows, :, index[:, 1]] = np.eye(3, 2) - by_ahead, by_ahead
    return Posed(bases + headings * origins, headings * axes, slots, G.reshape(3 * count, -1))


def slots_of(stations: Sequence[Station]) -> Array:
    """Return the slots of some stations."""
    return np.array(stations, int).ravel()
