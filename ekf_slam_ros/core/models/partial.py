"""Sensors that give half of a landmark's place: its range alone, or its bearing alone."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.models.measurement import Measurement, Prediction
from ekf_slam_ros.core.models.range_bearing import TINY
from ekf_slam_ros.core.parameters import Sensor

SCALES = "distance_scale", "wheel_radius"
"""The states of the motion that say how long a metre of odometry is."""


class Partial(Measurement):
    """One value, which puts a landmark on a curve. `locate` gives just one point of that."""

    size = 1
    outliers: ClassVar[tuple[float, float]] = 0.001, 0.001
    """The density of values that read too low and too high, over the peak of the sound ones."""
    blind_to: ClassVar[tuple[str, ...]]
    """The states of the motion that can change with the whole map, and no value shows it."""
    sharp: ClassVar[float]
    """Of its distance, how well the values must fix a place for the model to be linear there."""
    roughest: ClassVar[float]
    """The same with the doubt of the path, for a landmark that has waited long."""
    lasting: ClassVar[float] = 0.0
    """The seconds for which the `curvature` errs the same way. A circle bends only to one side."""
    shadow: ClassVar[float]
    """The seconds for which a sensor may misread a landmark that has not moved."""

    def __init__(self, sensor: Sensor) -> None:
        super().__init__({}, 3)
        self.sensor = sensor

    @abstractmethod
    def crossings(self, sensors: Array, axes: Array, values: Array) -> Array:
        """Return where the curves of two sightings meet. Each array has the two as its rows."""

    @abstractmethod
    def curvature(self, ranges: Array, along: Array, across: Array) -> Array:
        """Return the variance that linearising hides, given an offset's along and across it."""

    def trust(self, residuals: Array, variances: Array) -> Array:
        """Return the probability that each value is no outlier."""
        odds = np.where(residuals > 0, self.outliers[1], self.outliers[0])
        return 1 / (1 + odds * np.exp(np.minimum(residuals**2 / variances, 100) / 2))


class RangeAlone(Partial):
    """z = √(|q|² + height²). A radio's signal that goes round an obstacle reads too long."""

    outliers, sharp, roughest, lasting = (0.001, 0.03), 0.09, 0.25, 2.0
    blind_to, shadow = ("crab",), 20.0

    def predict(self, offsets: Array, calibration: Sequence[float] = ()) -> Prediction:
        ranges = np.hypot(np.abs(offsets + TINY), self.sensor.beacon_height)
        return Prediction(ranges[..., None], (offsets / ranges)[..., None])

    def locate(self, values: Array, calibration: Sequence[float] = ()) -> Array:
        return np.sqrt(np.maximum(values[..., 0] ** 2 - self.sensor.beacon_height**2, 0)) + TINY

    def noise(self, values: Array) -> Array:
        return self.sensor.range_std**2 + (self.sensor.range_std_per_metre * values) ** 2

    def crossings(self, sensors: Array, axes: Array, values: Array) -> Array:
        first, second = self.locate(values).real
        baseline = sensors[1] - sensors[0] + TINY
        along = (first**2 - second**2 + np.abs(baseline) ** 2) / (2 * np.abs(baseline))
        along = np.clip(along, -first, first)
        sides = along + np.array([[1j], [-1j]]) * np.sqrt(first**2 - along**2)
        return (sensors[0] + sides * baseline / np.abs(baseline)).ravel()

    def curvature(self, ranges: Array, along: Array, across: Array) -> Array:
        slant = ranges**2 + self.sensor.beacon_height**2 + across
        return (across**2 + (along * self.sensor.beacon_height**2 / slant) ** 2) / (2 * slant)


class BearingAlone(Partial):
    """z = arg q."""

    angle, sharp, roughest, shadow = 0, 0.06, 0.12, 0.8
    blind_to = *SCALES, "turn_loss"

    def predict(self, offsets: Array, calibration: Sequence[float] = ()) -> Prediction:
        offsets = (offsets + TINY)[..., None]
        return Prediction(np.angle(offsets), 1j / offsets.conj())

    def locate(self, values: Array, calibration: Sequence[float] = ()) -> Array:
        return np.exp(1j * values[..., 0])

    def noise(self, values: Array) -> Array:
        return np.full(values.shape, self.sensor.bearing_std**2)

    def crossings(self, sensors: Array, axes: Array, values: Array) -> Array:
        first, second = axes * self.locate(values)
        sine = (first * second.conj()).imag
        depths = ((sensors[1] - sensors[0]) * second.conj()).imag / np.where(sine, sine, np.inf)
        return (sensors[0] + depths * first)[depths > 0]

    def curvature(self, ranges: Array, along: Array, across: Array) -> Array:
        return along * across / ranges**4


def is_partial(scan: Scan) -> bool:
    """Tell whether a scan has only ranges, or only bearings."""
    return scan.ranges is None or scan.bearings is None


def partial_model(scan: Scan, sensor: Sensor) -> Partial | None:
    """Return the model of a scan that `is_partial`, and None for any other."""
    if scan.bearings is None:
        return RangeAlone(sensor)
    return BearingAlone(sensor) if scan.ranges is None else None
