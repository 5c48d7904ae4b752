"""What ranges alone and bearings alone need in the smoother, beyond their models."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.models.measurement import Prediction
from ekf_slam_ros.core.models.partial import SCALES, RangeAlone
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.smoother.factors import Rows
from ekf_slam_ros.core.smoother.steps import FLOOR, WIDER, Steps


class DelayedRange(RangeAlone):
    """z = range + offset, as the delay in a radio's antenna adds."""

    def predict(self, offsets: Array, calibration: Sequence[float] = ()) -> Prediction:
        values, gradients, _ = super().predict(offsets)
        return Prediction(values + calibration[0], gradients, np.ones((*values.shape, 1)))


class SizelessSteps(Steps):
    """The odometry of a drive whose detections do not settle the size of the map.

    A smaller map has smaller errors of the odometry, so the fit would shrink it, by any calibration
    that shortens the travel: on a steady curve `turn_loss` does that as well as a scale. Here the
    errors are taken in the odometry's own metres.
    """

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        scales = [k for k, name in enumerate(self.calibration.names) if name in SCALES]
        self.calibration.stds[scales] /= WIDER  # The drive hardly narrows it.

    def rows(self, poses: Array, points: Array, derivatives: bool = True) -> Rows:
        rows = super().rows(poses, points, derivatives)
        stretch, slopes = self._stretch()
        factors = np.array([1 / stretch, 1 / stretch, 1.0])
        residuals = factors * rows.residuals
        if rows.by_poses is None or rows.by_calibration is None:
            return Rows(residuals)
        by_calibration = factors[:, None] * rows.by_calibration
        by_calibration[:, :2] -= residuals[:, :2, None] * slopes / stretch
        by_poses = factors[:, None] * rows.by_poses
        return Rows(residuals, rows.stations, by_poses, by_calibration=by_calibration)

    def _stretch(self) -> tuple[float, Array]:
        """Return the calibrated travel of the drive over the reported one, and its derivatives."""
        (twists, sensitivities), reported = self._calibrated(), self._twists[:, :2]
        lengths = np.linalg.norm(reported, axis=1, keepdims=True)
        along = reported / (lengths + FLOOR) / (lengths.sum() + FLOOR)
        stretch = 1 + (along * (twists[:, :2] - reported)).sum()
        return stretch, np.einsum("ni,nik->k", along, sensitivities[:, :2])
