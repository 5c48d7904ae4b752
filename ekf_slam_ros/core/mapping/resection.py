"""Where is the robot, given recent ranges alone or bearings alone of mapped landmarks?

The odometry holds the sightings together as one rigid figure. That is fitted to the map from many
starts, and believed if one fit stands out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array, Pose, as_rows, wrap
from ekf_slam_ros.core.mapping.fixing import APART, MARGIN, MOST_OUTLIERS, OUTLIER
from ekf_slam_ros.core.models.partial import Partial

FEWEST = 8  # sightings
HEADINGS, PLACES, STEPS = 8, 6, 20
SHARP = 0.12  # rad, and of the distance to the landmarks


class Figure(NamedTuple):
    """Sightings in the base's present frame, and their landmarks in the map. Points are complex."""

    model: Partial
    values: Array
    variances: Array
    sensors: Array
    axes: Array
    drifts: Array
    """Rows of the variance of position and of yaw that the odometry has added since each."""
    landmarks: Array

    def against(self, poses: Array) -> tuple[Array, Array]:
        """Return the residuals in standard deviations, and their Jacobians, for rows of poses."""
        bases, turns = poses[:, :1] + 1j * poses[:, 1:2], np.exp(1j * poses[:, 2:])
        levers, axes = self.landmarks - bases, turns * self.axes
        offsets = (levers - turns * self.sensors) * axes.conj()
        predicted = self.model.predict(offsets, ())
        own = predicted.gradients[..., 0]
        drift = np.abs(own) ** 2 * self.drifts[:, 0]
        stds = np.sqrt(
            self.variances + drift + (own * offsets.conj()).imag ** 2 * self.drifts[:, 1]
        )
        gradients = -own * axes / stds
        H = np.dstack([as_rows(gradients), (gradients * levers.conj()).imag])
        return self.model.residuals(self.values, predicted.values)[..., 0] / stds, H


def resect(figure: Figure) -> tuple[Pose, Array] | None:
    """Return the base's pose in the map and its covariance, if that is beyond doubt."""
    if len(figure.values) < FEWEST or len(set(figure.landmarks.tolist())) < 2:
        return None
    poses, reach = _starts(figure)
    for _ in range(STEPS):
        residuals, H = figure.against(poses)
        scales = np.maximum(np.median(residuals**2, axis=1, keepdims=True), 1.0)
        weighted = H.swapaxes(1, 2) / (1 + residuals**2 / (4 * scales))[:, None]
        information = weighted @ H
        information += np.eye(3) * (1e-9 + 1e-9 * np.abs(information).max())
        steps = np.linalg.solve(information, weighted @ residuals[..., None])[..., 0]
        lengths = np.maximum(np.hypot(*steps.T[:2]) / reach, np.abs(steps[:, 2]))
        poses = poses + steps / np.maximum(lengths, 1.0)[:, None]

    residuals, H = figure.against(poses)
    costs = np.minimum(residuals**2, OUTLIER).sum(axis=1)
    k = int(costs.argmin())
    used = residuals[k] ** 2 < OUTLIER
    information = H[k, used].T @ H[k, used] + 1e-9 * np.eye(3)
    covariance, gaps = np.linalg.pinv(information, 1e-15), poses - poses[k]
    gaps[:, 2] = wrap(gaps[:, 2])
    rivals = (gaps @ information * gaps).sum(axis=1) > APART**2
    distance = np.median(np.abs(figure.landmarks - complex(*poses[k, :2])))
    vague = max(covariance[2, 2], covariance[:2, :2].trace() / distance**2) > SHARP**2
    if vague or used.mean() < 1 - MOST_OUTLIERS or (costs[rivals] < costs[k] + MARGIN).any():
        return None
    x, y, yaw = poses[k].tolist()
    # The drift is shared between sightings, and so does not average away.
    return Pose(x, y, wrap(yaw)), 2 * covariance + np.diag(figure.drifts.mean(axis=0)[[0, 0, 1]])


def _starts(figure: Figure) -> tuple[Array, float]:
    """Return poses among and around the landmarks, and the size of that area."""
    centre = figure.landmarks.mean()
    ranges = np.abs(figure.model.locate(figure.values, ()))
    reach = float(max(np.abs(figure.landmarks - centre).max(), np.median(ranges)))
    places = centre + 1.2 * reach * np.append(0.01, np.exp(2j * np.pi * np.arange(PLACES) / PLACES))
    yaws = np.tile(2 * np.pi * np.arange(HEADINGS) / HEADINGS, len(places))
    return np.column_stack([as_rows(places.repeat(HEADINGS)), yaws]), reach
