"""The range-bearing sensor: checked detections, their noise, and the measurement model.

Thrun, Burgard and Fox, Probabilistic Robotics, section 6.6, with the sensor mounted off the base.
"""

from __future__ import annotations

import cmath
import math
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ekf_slam_ros.core.events import Label, Scan
from ekf_slam_ros.core.geometry import Array, Pose
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally

MAX_DETECTIONS = 1000  # in one scan
MIN_RANGE = 1e-3  # m; a bearing means nothing closer than this
TINY = 1e-15 + 0j
MAX_DELAY = 10.0  # s within one sweep
LENS = "sideways_scale"


class Sightings(NamedTuple):
    """A scan's sound detections, as seen from the base at the filter's time."""

    t: float
    ranges: Array
    bearings: Array
    """From the base's heading."""
    origins: Array
    """Where the sensor was for each detection, as a complex point in the base's frame."""
    variances: Array
    """Rows of (range, bearing) variance."""
    ids: list[Label | None]
    signatures: list[Label | None]
    mount: Pose
    sensor: str

    def take(self, which: Sequence[int] | Array) -> Sightings:
        """Return the detections at some indices."""
        index = np.array(which, int)
        ranges, bearings, origins = self.ranges[index], self.bearings[index], self.origins[index]
        variances = self.variances.take(index, axis=0)
        ids, signatures = [self.ids[i] for i in which], [self.signatures[i] for i in which]
        return Sightings(
            self.t, ranges, bearings, origins, variances, ids, signatures, self.mount, self.sensor
        )

    def points(self) -> Array:
        """Return the detections as complex points in the base's frame."""
        return self.origins + self.ranges * np.exp(1j * self.bearings)

    def unstretched(self, scale: float) -> Sightings:
        """Return the detections with their offsets across the sensor's axis divided by a scale."""
        points = self.ranges * np.exp(1j * (self.bearings - self.mount.yaw))
        points.imag /= scale
        return self._replace(ranges=np.abs(points), bearings=np.angle(points) + self.mount.yaw)

    def spreads(self) -> Array:
        """Return the variance of each point along one axis, averaged over directions."""
        return spreads(self.ranges, self.variances)


class Expected(NamedTuple):
    """Where landmarks should be seen, and the 2x2 covariance of each, without sensor noise."""

    ranges: Array
    bearings: Array
    covariances: Array

    def spreads(self) -> Array:
        """Return the variance of each position along one axis, averaged over directions."""
        return spreads(self.ranges, self.covariances.diagonal(axis1=1, axis2=2))


def spreads(ranges: Array, variances: Array) -> Array:
    """Turn rows of (range, bearing) variance into a variance along one axis."""
    return (variances[:, 0] + variances[:, 1] * ranges**2) / 2


def measure(offsets: Array) -> tuple[Array, Array, Array]:
    """Return the ranges and directions of complex offsets from a sensor, and their gradients.

    The gradients have one more axis, for range and direction. Each is a complex vector.
    """
    offsets = offsets + TINY  # A landmark right on the sensor must not divide by zero.
    ranges = np.abs(offsets)
    gradients = np.empty((*offsets.shape, 2), complex)
    gradients[..., 0] = offsets / ranges
    gradients[..., 1] = 1j / offsets.conj()
    return ranges, np.arctan2(offsets.imag, offsets.real), gradients


def calibration(parameters: Parameters) -> dict[str, tuple[float, float]]:
    """Return the first guess and standard deviation of the sensor's own state, if it has one."""
    wanted = parameters.sensor.self_calibrate and parameters.filter == "ekf"
    return {LENS: (1.0, 0.03)} if wanted else {}


def noise(parameters: Parameters, ranges: Array) -> Array:
    """Return rows of (range, bearing) variance for detections at these ranges."""
    sensor = parameters.sensor
    variances = np.empty((len(ranges), 2))
    variances[:] = sensor.range_std**2, sensor.bearing_std**2
    if sensor.range_std_per_metre:
        variances[:, 0] += (sensor.range_std_per_metre * ranges) ** 2
    return variances


def checked(scan: Scan, parameters: Parameters, tally: Tally) -> Scan | None:
    """Return a scan as arrays of true ranges, with a mount, and without what cannot be used."""
    sensor = parameters.sensor
    try:
        scan = _in_standard_form(scan, parameters)
    except (TypeError, ValueError) as error:
        tally.drop("bad_scan", f"A scan was dropped: {error}. Check the detector.")
        return None
    ranges, bearings = np.asarray(scan.ranges), np.asarray(scan.bearings)
    values = ranges.tolist()  # Lists are quicker than arrays at the size of a usual scan.
    if not math.isfinite(sum(values) + sum(bearings.tolist())) or min(values, default=1) <= 0:
        sound = np.isfinite(ranges) & np.isfinite(bearings) & (ranges > 0)
        message = "A detection's range or bearing is NaN, infinite, zero or negative."
        scan = _keep(scan, sound, tally, "bad_detection", message)
        ranges, bearings = ranges[sound], bearings[sound]

    if (sensor.range_model, sensor.range_scale, sensor.range_offset) != ("range", 1, 0):
        ranges = (ranges - sensor.range_offset) / sensor.range_scale
        if sensor.range_model == "depth":
            ranges = ranges / np.cos(bearings)
        scan = scan._replace(ranges=ranges)
    values = ranges.tolist()
    if values and not (min(values) >= MIN_RANGE and max(values) <= sensor.max_range):
        within = (ranges >= MIN_RANGE) & (ranges <= sensor.max_range)
        message = f"A detection lies outside sensor.max_range, {sensor.max_range:g} m."
        scan = _keep(scan, within, tally, "out_of_range", message)
    return scan


def sightings(scan: Scan, mounts: Sequence[Pose], parameters: Parameters) -> Sightings:
    """Return a checked scan as seen from the base, given one mount, or one for each detection."""
    ranges, mount = np.asarray(scan.ranges), mounts[0]
    origins = np.empty(len(ranges), complex)
    if len(mounts) == 1:
        origins.fill(complex(mount.x, mount.y))
        bearings = np.add(scan.bearings, mount.yaw) if mount.yaw else np.asarray(scan.bearings)
    else:
        origins.real, origins.imag, yaws = np.transpose(mounts)
        bearings = scan.bearings + yaws
    ids, signatures = list(scan.ids or ()), list(scan.signatures or ())
    variances = noise(parameters, ranges)
    return Sightings(
        scan.t, ranges, bearings, origins, variances, ids, signatures, mount, scan.sensor
    )


def sensor_position(robot: Sequence[float], origins: Any) -> Any:
    """Return where complex points of the base's frame lie in the map."""
    return origins * cmath.exp(1j * robot[2]) + complex(robot[0], robot[1])


def _in_standard_form(scan: Scan, parameters: Parameters) -> Scan:
    ranges, bearings = np.array(scan.ranges, float), np.array(scan.bearings, float)
    count = len(ranges)
    if count > MAX_DETECTIONS:
        raise ValueError(f"it has {count} detections, and the limit is {MAX_DETECTIONS}")
    ids = _labels(scan.ids if parameters.use_ids else None, count)
    signatures = _labels(scan.signatures, count)
    if not ranges.shape == bearings.shape == (len(ids),) == (len(signatures),):
        raise ValueError("its ranges, bearings, ids and signatures differ in number")
    delays = None if scan.delays is None else np.array(scan.delays, float)
    if delays is not None and not (delays.shape == (count,) and (abs(delays) <= MAX_DELAY).all()):
        raise ValueError(f"its detections' times are not all within {MAX_DELAY:g} s of its stamp")
    mount = Pose(*(parameters.sensor.mount if scan.mount is None else scan.mount))
    if not math.isfinite(scan.t + sum(mount)):
        raise ValueError("its stamp or its mount is not finite")
    t = float(scan.t) + parameters.sensor.time_offset
    return Scan(t, ranges, bearings, ids, signatures, mount, scan.sensor, delays)


def _labels(given: Sequence[Any] | None, count: int) -> list[Label | None]:
    if given is None:
        return [None] * count
    return [name if type(name) is int and name >= 0 else _label(name) for name in given]


def _label(name: object) -> Label | None:
    if isinstance(name, numbers.Real):
        return int(float(name)) if 0 <= float(name) < 2**53 else None
    return (str(name) or None) if name is not None else None


def _keep(scan: Scan, keep: Array, tally: Tally, reason: str, message: str) -> Scan:
    which = np.flatnonzero(keep).tolist()
    tally.drop(reason, message, len(keep) - len(which))
    return some_of(scan, which)


def some_of(scan: Scan, which: list[int]) -> Scan:
    """Return a checked scan with only the detections at some indices."""
    ids, signatures = scan.ids or (), scan.signatures or ()
    return scan._replace(
        ranges=np.take(scan.ranges, which),
        bearings=np.take(scan.bearings, which),
        ids=[ids[i] for i in which],
        signatures=[signatures[i] for i in which],
        delays=None if scan.delays is None else np.take(scan.delays, which),
    )
