"""One sensor's detections of landmarks, by any `Measurement`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array, as_rows
from ekf_slam_ros.core.models.measurement import Measurement, Priors
from ekf_slam_ros.core.smoother import paths
from ekf_slam_ros.core.smoother.drive import Detections, Odometer
from ekf_slam_ros.core.smoother.factors import Factor, Rows
from ekf_slam_ros.core.smoother.persistence import Persistence

UNMATCHED = -1
PLACING: Priors = {
    "mount_x": (0.0, 0.2),  # m
    "mount_y": (0.0, 0.2),  # m
    "mount_yaw": (0.0, 0.2),  # rad
    "time_offset": (0.0, 0.3),  # s
    "range_scale": (1.0, 0.0),  # It is the measure of all lengths, so one drive cannot show it.
}
"""What the stated mount, stamps and scale lack. The model's own calibration follows these."""
OWN = slice(len(PLACING), None)
PIVOT = 0.005
"""Of the mount's length. A mount is found from turns, whose centre wanders as the tyres slip."""


class Placed(NamedTuple):
    """Where the robot and its sensor were in the map, as complex points and unit vectors."""

    bases: Array
    headings: Array
    sensors: Array
    axes: Array
    """As long as what the sensor takes for a metre."""


class Sights(Factor):
    """Each residual is what the model predicts of a landmark, less what was detected."""

    def __init__(
        self,
        detections: Detections,
        model: Measurement,
        noise: dict[str, float],
        parts: dict[str, Array],
    ) -> None:
        """``parts`` holds the variance of every value if one ``noise`` were 1 and the others 0."""
        super().__init__(PLACING | model.calibration, noise)
        self.detections, self.model, self._parts = detections, model, parts
        self.calibration.slack[:2] = PIVOT * np.abs(paths.positions(detections.mounts)).max()
        self.matches = np.full(len(detections.t), UNMATCHED)
        """The landmark of each detection."""
        self.used = np.zeros(0, int)
        """The detections that have one."""
        self.persistence = Persistence(model.size)
        self.unit = 1.0
        """For bearings alone, which `points` puts at one distance: the usual one, in metres."""
        self._weigh()

    @property
    def offset(self) -> float:
        """The seconds that are added to the stamps."""
        return self.calibration["time_offset"]

    def lay(self, odometer: Odometer, times: Array) -> None:
        """Hang each detection on the nearest of the poses at some times."""
        self.laid_at = self.offset
        t = self.detections.t + self.offset
        self.stations = odometer.nearest(times, t)
        self._leads, self._velocities = (
            odometer.moves(times[self.stations], t),
            odometer.velocities(t),
        )

    def match(self, matches: Array) -> None:
        """Say which landmark each detection is of."""
        self.matches, self.used = matches, np.flatnonzero(matches != UNMATCHED)
        offsets = self.model.locate(self.detections.values[self.used], self.calibration.given[OWN])
        self.persistence.group(matches[self.used], offsets)

    def place(self, poses: Array, which: Array | slice = slice(None)) -> Placed:
        """Return from where some detections were made."""
        x, y, yaw, offset, scale = self.calibration.values[: OWN.start]
        bases = paths.compose(poses[self.stations[which]], self._leads[which])
        bases = paths.compose(bases, (offset - self.laid_at) * self._velocities[which])
        mounts = self.detections.mounts[which] + (x, y, yaw)
        points, headings = paths.positions(bases), np.exp(1j * bases[:, 2])
        sensors = points + headings * paths.positions(mounts)
        return Placed(points, headings, sensors, headings * np.exp(1j * mounts[:, 2]) / scale)

    def points(self, poses: Array) -> tuple[Array, Array]:
        """Return where each detection lies in the map, and its variance along one axis."""
        own, placed = self.calibration.values[OWN], self.place(poses)
        offsets = self.unit * self.model.locate(self.detections.values, own)
        slopes = np.abs(self.model.predict(offsets, own).gradients)
        return placed.sensors + placed.axes * offsets, ((self.stds / slopes) ** 2).mean(axis=1)

    def misfits(self, poses: Array, which: Array, targets: Array) -> Array:
        """Return the squared residuals of some detections, if they were of these complex points."""
        _, _, sensors, axes = self.place(poses, which)
        predicted = self.model.predict((targets - sensors) / axes, self.calibration.values[OWN])
        gaps = self.model.residuals(predicted.values, self.detections.values[which])
        return ((gaps / self.stds[which]) ** 2).sum(axis=1)

    def rows(self, poses: Array, points: Array, derivatives: bool = True) -> Rows:
        used, stds = self.used, self.stds[self.used]
        bases, headings, sensors, axes = self.place(poses, used)
        targets = points[self.matches[used]]
        predicted = self.model.predict((targets - sensors) / axes, self.calibration.values[OWN])
        residuals = self.model.residuals(predicted.values, self.detections.values[used]) / stds
        if not derivatives:
            return Rows(residuals, worth=self.persistence.worth)

        # Moving the sensor looks the same as moving the landmark the other way.
        gradients = predicted.gradients / axes.conj()[:, None] / stds
        stations, velocities = self.stations[used], self._velocities[used]
        ones = np.ones(len(used))
        shifts = [
            *(ones, 1j * ones, 1j * (targets - paths.positions(poses[stations]))),
            *(headings, 1j * headings, 1j * (targets - sensors)),
            headings * paths.positions(velocities) + 1j * velocities[:, 2] * (targets - bases),
            (sensors - targets) / self.calibration["range_scale"],
        ]
        by_landmark = as_rows(gradients)
        slopes = -by_landmark @ as_rows(np.stack(shifts, axis=1)).swapaxes(1, 2)
        by_calibration = slopes[..., 3:]
        if predicted.by_calibration is not None:
            by_calibration = np.dstack([by_calibration, predicted.by_calibration / stds[..., None]])
        by_state = stations[:, None], slopes[..., :3], self.matches[used], by_landmark
        return Rows(residuals, *by_state, by_calibration, self.persistence.worth)

    def shares(self) -> Iterator[tuple[str, Array]]:
        for name, part in self._parts.items():
            shares = self.noise[name] ** 2 * part[self.used] / self.stds[self.used] ** 2
            yield name, shares[..., None] * np.eye(self.model.size)

    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self.persistence.draw(random, shape)

    def learn(self, residuals: Array, expected: Array) -> None:
        self.persistence.learn(residuals, expected)
        self._weigh()

    def adopt(self, other: Factor) -> None:
        assert isinstance(other, Sights)
        self.persistence.shares = other.persistence.shares.copy()
        self.match(self.matches)
        super().adopt(other)

    def _weigh(self) -> None:
        self.stds = np.sqrt(sum(self.noise[n] ** 2 * part for n, part in self._parts.items()))
