"""What goes into the estimator. Units are SI, and ``t`` is in seconds on the input's clock."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from ekf_slam_ros.core.geometry import Array, Pose

Label = int | str
"""A landmark's id or signature. ``None``, a negative number and empty text mean unknown."""
Column = Array | Sequence[float] | Any
"""A number for each detection, or ``None`` from a sensor that does not measure it."""


class Odometry(NamedTuple):
    """The base's pose in the odometry frame."""

    t: float
    x: float
    y: float
    yaw: float


class Velocity(NamedTuple):
    """The base's velocity in its own frame, over the interval that ends at ``t``."""

    t: float
    v: float
    omega: float
    lateral: float = 0.0


class Steering(NamedTuple):
    """A steered vehicle's controls over the interval that ends at ``t``.

    ``speed`` is the encoder's m/s for a car, and the wheel's rad/s for the guided vehicle.
    """

    t: float
    speed: float
    steering: float


class Scan(NamedTuple):
    """What one sensor detected at one time. An empty scan says that nothing was seen."""

    t: float
    ranges: Column
    bearings: Column
    ids: Sequence[Label | None] | None = None
    signatures: Sequence[Label | None] | None = None
    mount: Pose | None = None
    """``base_from_sensor``, flattened. Without it, the parameter ``sensor.mount`` applies."""
    sensor: str = ""
    """Tells several sensors apart, since each has its own field of view."""
    delays: Array | Sequence[float] | None = None
    """Seconds after ``t`` at which each detection was made, for a sensor that sweeps."""

    @property
    def size(self) -> int:
        """The number of detections."""
        return len(self.bearings if self.ranges is None else self.ranges)


class Fix(NamedTuple):
    """Where a satellite receiver puts its antenna, in degrees of WGS 84."""

    t: float
    latitude: float
    longitude: float
    std: float | None = None
    """Of the error along one axis. Without it, the parameter ``gnss.std`` applies."""
    mount: Pose | None = None
    """The antenna on the base, of which x and y count. Without it, ``gnss.antenna`` applies."""

    @property
    def delays(self) -> None:
        """A fix is of one instant. With this, it waits for the odometry just as a scan does."""


Motion = Odometry | Velocity | Steering
Observation = Scan | Fix
Event = Motion | Observation
OBSERVATIONS = Scan, Fix
