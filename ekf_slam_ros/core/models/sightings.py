"""A scan's detections with their model, linearised for a filter.

Moving the robot looks the same as moving every landmark the other way. So a model's gradients by
the offset give all of H, and by the inverse function theorem also the Jacobians of a new landmark.
"""

from __future__ import annotations

import cmath
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.events import Label, Scan
from ekf_slam_ros.core.geometry import Array, Pose, as_rows, rigid_motions, wrap
from ekf_slam_ros.core.models.measurement import Measurement, Prediction
from ekf_slam_ros.core.models.range_bearing import RangeBearing, spreads

FEW = 10  # detections, up to which plain numbers are quicker than arrays


class Linearised(NamedTuple):
    """A measurement beside its prediction."""

    residual: Array
    """z - h(μ)"""
    H: Array
    """A column for each of the robot's `states`, and then two for each landmark."""
    Q: Array
    """The noise's variances."""
    states: Array


class Inverted(NamedTuple):
    """New landmarks m = g(x, z), with the Jacobians of g and the covariance of z."""

    m: Array
    G_x: Array
    G_z: Array
    Q: Array


class Expected(NamedTuple):
    """What a sensor should report of each landmark, and its covariance without sensor noise."""

    values: Array
    covariances: Array


class Sightings(NamedTuple):
    """A scan's sound detections, as seen from the base at the filter's time."""

    model: Measurement
    t: float
    values: Array
    """A row for each detection, as the sensor gave it."""
    variances: Array
    origins: Array
    """Where the sensor was for each detection, as a complex point in the base's frame."""
    axes: Array
    """Where it faced, as a complex unit vector."""
    ids: list[Label | None]
    signatures: list[Label | None]
    mount: Pose
    sensor: str

    @staticmethod
    def of(scan: Scan, mounts: Sequence[Pose], model: Measurement) -> Sightings:
        """Return a checked scan's detections, given one mount, or one for each detection."""
        columns = [column for column in (scan.ranges, scan.bearings) if column is not None]
        values, mount = np.array(columns).T.copy(), mounts[0]
        if len(mounts) == 1:
            origins, axes = _repeated(mount, len(values))
        else:
            x, y, yaws = np.transpose(mounts)
            origins, axes = x + 1j * y, np.exp(1j * yaws)
        labels = list(scan.ids or ()), list(scan.signatures or ())
        noise = model.noise(values)
        return Sightings(model, scan.t, values, noise, origins, axes, *labels, mount, scan.sensor)

    def take(self, which: Sequence[int] | Array) -> Sightings:
        """Return the detections at some indices."""
        index = np.array(which, int)
        arrays = (array.take(index, axis=0) for array in self[2:6])
        labels = [self.ids[i] for i in which], [self.signatures[i] for i in which]
        return Sightings._make((*self[:2], *arrays, *labels, *self[8:]))

    def points(self, robot: Sequence[float] = (0.0, 0.0, 0.0)) -> Array:
        """Return where the detections lie in the map, as complex points."""
        sensors, axes = self._placed(robot)
        return sensors + axes * self.model.locate(self.values, robot[self.model.own])

    def nearest(self) -> float:
        """Return the shortest range."""
        return min(self.values[:, 0].tolist())

    def spreads(self) -> Array:
        """Return the variance of each point along one axis, averaged over directions."""
        return spreads(self.values[:, 0], self.variances)

    def from_one_place(self, robot: Sequence[float]) -> Array:
        """Return the values that the sensor would have given had it stayed at `mount`."""
        if self.origins[0] == self.origins[-1] and self.axes[0] == self.axes[-1]:
            return self.values
        return self._at_mount(robot, self.points(robot))[0].values

    def linearise(self, robot: Sequence[float], landmarks: Array) -> Linearised:
        """Set each detection against its landmark, a complex point."""
        if len(landmarks) <= FEW and isinstance(self.model, RangeBearing):
            return self._linearise_few(self.model, robot, landmarks)
        sensors, axes = self._placed(robot)
        predicted = self.model.predict((landmarks - sensors) / axes, robot[self.model.own])
        residual = self.model.residuals(self.values, predicted.values).ravel()
        H = _joint_jacobian(predicted, axes[:, None], landmarks - complex(robot[0], robot[1]))
        return Linearised(residual, H, self.variances.ravel(), self.model.states)

    def misfit(self, i: int, robot: Sequence[float], landmark: complex) -> float:
        """Return one detection's squared error against a landmark, in the sensor's variances."""
        assert isinstance(self.model, RangeBearing)
        in_base = (landmark - complex(robot[0], robot[1])) * cmath.exp(-1j * robot[2])
        offset = (in_base - self.origins.item(i)) / self.axes.item(i)
        distance, direction, *_ = self.model.predict_one(offset, robot[self.model.own])
        (r, bearing), (along, across) = self.values[i].tolist(), self.variances[i].tolist()
        return (r - distance) ** 2 / along + wrap(bearing - direction) ** 2 / across

    def linearise_far(self, robot: Sequence[float], landmarks: Array, bend: complex) -> Linearised:
        """`linearise` for predictions that may be off by as much as their range.

        The model is then linear only around the sighting itself. ``bend`` turns the gradients, for
        a step that will not be taken in a straight line.
        """
        (sensors, axes), calibration = self._placed(robot), robot[self.model.own]
        offsets = self.model.locate(self.values, calibration)
        there = self.model.predict(offsets, calibration)
        misses = offsets - (landmarks - sensors) * axes.conj()
        residual = (there.gradients.conj() * misses[:, None]).real.ravel()
        H = _joint_jacobian(there, bend * axes[:, None], landmarks - complex(robot[0], robot[1]))
        return Linearised(residual, H, self.variances.ravel(), self.model.states)

    def invert(self, robot: Sequence[float]) -> Inverted:
        """Return a new landmark for each detection."""
        points = self.points(robot)
        _, H, Q, states = self.linearise(robot, points)
        G_z = np.linalg.inv(H[:, len(states) :])
        G_x = np.zeros((len(H), len(robot)))
        G_x[:, states] = -G_z @ H[:, : len(states)]
        return Inverted(points.view(float), G_x, G_z, np.diag(Q))

    def expect(self, robot: Sequence[float], landmarks: Array, blocks: Array) -> Expected:
        """Predict landmarks one by one. A block is the covariance of the model's states and one."""
        predicted, axis = self._at_mount(robot, landmarks)
        H = np.empty((*predicted.values.shape, blocks.shape[1]))
        H[..., -2:] = as_rows(predicted.gradients * axis)
        motions = rigid_motions(landmarks - complex(robot[0], robot[1]), -1.0)
        H[..., :3] = H[..., -2:] @ motions.reshape(-1, 2, 3)
        if predicted.by_calibration is not None:
            H[..., 3:-2] = predicted.by_calibration
        return Expected(predicted.values, H @ blocks @ H.swapaxes(1, 2))

    def jacobian(self, robot: Sequence[float], landmarks: Array) -> Array:
        """Return the H of what `expect` predicts, for all the landmarks together."""
        predicted, axis = self._at_mount(robot, landmarks)
        return _joint_jacobian(predicted, axis, landmarks - complex(robot[0], robot[1]))

    def _linearise_few(
        self, model: RangeBearing, robot: Sequence[float], landmarks: Array
    ) -> Linearised:
        """`linearise` in plain numbers."""
        here, turn = complex(robot[0], robot[1]), cmath.exp(1j * robot[2])
        predict, calibration = model.predict_one, robot[model.own]
        residual: list[float] = []
        entries: list[float] = []
        columns = (
            landmarks.tolist(),
            self.origins.tolist(),
            self.axes.tolist(),
            self.values.tolist(),
        )
        for landmark, origin, axis, (r, bearing) in zip(*columns, strict=True):
            lever, axis = landmark - here, axis * turn
            distance, direction, a, b, own_a, own_b = predict(
                (lever - origin * turn) / axis, calibration
            )
            residual += r - distance, math.remainder(bearing - direction, math.tau)
            a, b, lever = a * axis, b * axis, lever.conjugate()
            entries += -a.real, -a.imag, -(a * lever).imag, a.real, a.imag
            entries += -b.real, -b.imag, -(b * lever).imag, b.real, b.imag, *own_a, *own_b
        count, first = len(landmarks), len(model.states)
        H = np.zeros((2 * count, first + 2 * count))
        H.put(_entries(count, first), entries)
        return Linearised(np.array(residual), H, self.variances.ravel(), model.states)

    def _placed(self, robot: Sequence[float]) -> tuple[Array, Array]:
        """Return the sensor's position and axis in the map, for each detection."""
        turn = cmath.exp(1j * robot[2])
        return self.origins * turn + complex(robot[0], robot[1]), self.axes * turn

    def _at_mount(self, robot: Sequence[float], landmarks: Array) -> tuple[Prediction, complex]:
        x, y, yaw = self.mount
        sensor = complex(x, y) * cmath.exp(1j * robot[2]) + complex(robot[0], robot[1])
        axis = cmath.exp(1j * (robot[2] + yaw))
        return self.model.predict((landmarks - sensor) / axis, robot[self.model.own]), axis


def _joint_jacobian(predicted: Prediction, axes: Array | complex, levers: Array) -> Array:
    count, size = predicted.values.shape
    own = predicted.by_calibration
    first = 3 if own is None else 3 + own.shape[2]
    H = np.zeros((count * size, first + 2 * count))
    H.put(_diagonal_blocks(count, size, first), (predicted.gradients * axes).view(float))
    H[:, :3] = H[:, first:].dot(rigid_motions(levers, -1.0))
    if own is not None:
        H[:, 3:first] = own.reshape(count * size, -1)
    return H


@functools.lru_cache(maxsize=256)
def _repeated(mount: Pose, count: int) -> tuple[Array, Array]:
    """Return the origins and axes of so many detections from one place. They are shared."""
    both = np.repeat([[complex(mount.x, mount.y)], [cmath.exp(1j * mount.yaw)]], count, axis=1)
    both.flags.writeable = False
    return both[0], both[1]


@functools.cache
def _entries(count: int, first: int) -> Array:
    """Return the flat indices in H of what `Sightings._linearise_few` lists."""
    rows = np.arange(2 * count * (first + 2 * count)).reshape(count, 2, first + 2 * count)
    places: list[int] = []
    for k, pair in enumerate(rows):
        places += *pair[:, [0, 1, 2, first + 2 * k, first + 2 * k + 1]].flat, *pair[:, 3:first].flat
    return np.array(places, int)


@functools.lru_cache(maxsize=256)
def _diagonal_blocks(count: int, size: int, skipped: int) -> Array:
    """Return the flat indices of blocks of two columns on a diagonal that starts after some."""
    rows = np.arange(count * size)[:, None]
    return (rows * (2 * count + skipped) + skipped + rows // size * 2 + np.arange(2)).ravel()
