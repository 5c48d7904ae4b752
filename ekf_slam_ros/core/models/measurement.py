"""What a sensor of landmarks must say of itself. Every estimator works through this alone.

A model is a function of the *offset*: where the landmark lies in the sensor's own frame, as a
complex point. `Sightings` carries that over to the robot's pose and the map, for any model.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array, wrap

Priors = dict[str, tuple[float, float]]
"""The first guess and standard deviation of each calibration state, by name."""


class Prediction(NamedTuple):
    """h at some offsets. Each array has a row for each offset, and a column for each value."""

    values: Array
    gradients: Array
    """By the offset, each as a complex vector."""
    by_calibration: Array | None = None
    """With one more axis for the model's calibration states, if it has any."""


class Measurement(ABC):
    """z = h(offset, calibration) + noise."""

    size: ClassVar[int]
    """The number of values in one detection."""
    angle: ClassVar[int | None] = None
    """Which of them is a direction."""

    def __init__(self, calibration: Priors, first: int) -> None:
        """``first`` is where this model's calibration begins among the robot's states."""
        self.calibration = calibration
        self.own = slice(first, first + len(calibration))
        self.states = np.array([0, 1, 2, *range(first, self.own.stop)])
        """The robot's states on which a detection depends."""

    @abstractmethod
    def predict(self, offsets: Array, calibration: Sequence[float]) -> Prediction:
        """Return what the sensor would report of landmarks at these offsets."""

    @abstractmethod
    def locate(self, values: Array, calibration: Sequence[float]) -> Array:
        """Return the offsets at which detections start their landmarks: the inverse of h."""

    @abstractmethod
    def noise(self, values: Array) -> Array:
        """Return the variance of each value."""

    def residuals(self, values: Array, predicted: Array) -> Array:
        """Return z - h, the short way round for a direction."""
        residuals = values - predicted
        if self.angle is not None:
            residuals[..., self.angle] = wrap(residuals[..., self.angle])
        return residuals
