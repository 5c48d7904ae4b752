"""The range-bearing sensor: Thrun, Burgard and Fox, Probabilistic Robotics, section 6.6."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.models.measurement import Measurement, Prediction, Priors
from ekf_slam_ros.core.parameters import Sensor

TINY = 1e-15 + 0j  # m; a landmark right on the sensor must not divide by zero
WIDEST = 1.2  # rad off the axis; no camera that reports depth sees more

OnePrediction = tuple[float, float, complex, complex, Sequence[float], Sequence[float]]
"""The range and the bearing, their gradients by the offset, and those by the calibration."""


class RangeBearing(Measurement):
    """z = (|q|, arg q) for a landmark at the offset q."""

    size, angle = 2, 1

    def __init__(self, sensor: Sensor, calibration: Priors | None = None, first: int = 3) -> None:
        super().__init__(calibration or {}, first)
        self._floor = np.array([sensor.range_std, sensor.bearing_std]) ** 2
        self._growth = np.array([sensor.range_std_per_metre, 0.0]) ** 2

    def predict(self, offsets: Array, calibration: Sequence[float] = ()) -> Prediction:
        offsets = offsets + TINY
        shape = (*offsets.shape, 2)
        values, gradients = np.empty(shape), np.empty(shape, complex)
        values[..., 0] = ranges = np.abs(offsets)
        values[..., 1] = np.arctan2(offsets.imag, offsets.real)
        gradients[..., 0], gradients[..., 1] = offsets / ranges, 1j / offsets.conj()
        return Prediction(values, gradients)

    def predict_one(self, offset: complex, calibration: Sequence[float]) -> OnePrediction:
        """`predict` in plain numbers, which for a few detections are quicker than arrays."""
        offset += TINY
        distance, bearing = cmath.polar(offset)
        return distance, bearing, offset / distance, 1j / offset.conjugate(), (), ()

    def locate(self, values: Array, calibration: Sequence[float] = ()) -> Array:
        return values[..., 0] * np.exp(1j * values[..., 1])

    def noise(self, values: Array) -> Array:
        return self._floor + self._growth * (values * values)


class Camera(RangeBearing):
    """A camera whose errors are estimated along with the map.

    A wrong focal length stretches offsets across the axis by ``sideways_scale``. The range reads
    ``range_offset`` long. ``depth`` is 0 for a true range, and 1 for the distance along the axis.
    All three are what is left after the user's own ``sensor.range_*`` have been applied.
    """

    def __init__(self, sensor: Sensor, first: int = 3) -> None:
        # What the user has stated is far better known.
        priors = {
            "sideways_scale": (1.0, 0.03),
            "range_offset": (0.0, 0.005 if sensor.range_offset else 0.05),  # m
            "depth": (0.0, 0.01 if sensor.range_model == "depth" else 0.5),
        }
        super().__init__(sensor, priors, first)

    def predict(self, offsets: Array, calibration: Sequence[float] = ()) -> Prediction:
        stretch, range_offset, depth = calibration
        values, gradients, _ = super().predict(offsets + (1j * (stretch - 1)) * offsets.imag)
        ranges, bearings = values[..., 0], values[..., 1]
        within = np.minimum(np.abs(bearings), WIDEST)
        lost = 1 - np.cos(within)
        kept, slope = 1 - depth * lost, depth * ranges * np.sin(bearings) * (within < WIDEST)
        gradients[..., 0] = kept * gradients[..., 0] - slope * gradients[..., 1]

        by_calibration = np.zeros((*values.shape, 3))
        by_calibration[..., 0] = gradients.imag * offsets.imag[..., None]
        by_calibration[..., 0, 1], by_calibration[..., 0, 2] = 1.0, -ranges * lost
        gradients.imag *= stretch
        values[..., 0] = kept * ranges + range_offset
        return Prediction(values, gradients, by_calibration)

    def predict_one(self, offset: complex, calibration: Sequence[float]) -> OnePrediction:
        stretch, range_offset, depth = calibration
        seen = complex(offset.real, stretch * offset.imag)
        distance, bearing, along, across, _, _ = super().predict_one(seen, ())
        lost = 1 - math.cos(min(abs(bearing), WIDEST))
        kept, slope = (
            1 - depth * lost,
            depth * distance * math.sin(bearing) * (abs(bearing) < WIDEST),
        )
        along = kept * along - slope * across
        own = (
            (along.imag * offset.imag, 1.0, -distance * lost),
            (across.imag * offset.imag, 0.0, 0.0),
        )
        along, across = (complex(g.real, stretch * g.imag) for g in (along, across))
        return kept * distance + range_offset, bearing, along, across, *own

    def locate(self, values: Array, calibration: Sequence[float] = ()) -> Array:
        stretch, range_offset, depth = calibration
        bearings = values[..., 1]
        kept = 1 - depth * (1 - np.maximum(np.cos(bearings), np.cos(WIDEST)))
        offsets = (values[..., 0] - range_offset) / kept * np.exp(1j * bearings)
        offsets.imag /= stretch
        return offsets


def spreads(ranges: Array, variances: Array) -> Array:
    """Turn rows of (range, bearing) variance into a variance along one axis of the plane."""
    return (variances[:, 0] + variances[:, 1] * ranges**2) / 2
