"""Satellite fixes, with the error that wanders as a value at every so many seconds."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.earth import Datum
from ekf_slam_ros.core.geometry import Array, as_rows
from ekf_slam_ros.core.models.fixes import Receiver
from ekf_slam_ros.core.smoother import paths
from ekf_slam_ros.core.smoother.drive import Odometer
from ekf_slam_ros.core.smoother.factors import Factor, Rows

KNOTS_IN_A_SPELL, MOST_KNOTS = 3, 150  # in the correlation time, and in a recording
TETHER = 10.0  # σ; the chain from knot to knot is the real prior


class Received(NamedTuple):
    """All fixes of a recording, in the order of time. Points are complex."""

    t: Array
    places: Array
    """East and north of the datum."""
    stds: Array
    antennas: Array
    """On the base."""


class Satellites(Factor):
    """A row for each fix, and then one for each step of the wandering error u."""

    def __init__(self, fixes: Received, receiver: Receiver, datum: Datum) -> None:
        self.datum, self._fixes = datum, fixes
        t, spell, white = fixes.t, receiver.correlation_time, receiver.white
        count = min(math.ceil(np.ptp(t) / spell * KNOTS_IN_A_SPELL) + 2, MOST_KNOTS)
        spacing = max(np.ptp(t), 1e-3) / (count - 1)
        knots = t[0] + spacing * np.arange(count)
        super().__init__({f"u{k}": (0.0, TETHER) for k in range(2 * count)})

        # What u does between two knots is noise, which the fixes near each other share.
        near = np.searchsorted(t, t + spacing / 4) - np.searchsorted(t, t - spacing / 4)
        between = min(spacing / spell / 3, 1.0) * near
        self._stds = stds = receiver.whole(fixes.stds)
        self._weights = 1 / (stds * np.sqrt(white + (1 - white) * between))
        k, shares = paths.straddle(knots, t)
        hats, rows = np.zeros((len(t), count)), np.arange(len(t))
        hats[rows, k], hats[rows, k + 1] = 1 - shares, shares
        kept = math.exp(-spacing / spell)
        chain = (np.eye(count) - kept * np.eye(count, k=-1)) / math.sqrt(1 - kept**2)
        chain[0, 0] = 1.0
        sizes = math.sqrt(1 - white) * stds * self._weights
        self._by_error = np.vstack([sizes[:, None] * hats, chain])

    def lay(self, odometer: Odometer, times: Array) -> None:
        """Hang each fix on the nearest of the poses at some times."""
        self._stations = odometer.nearest(times, self._fixes.t)
        leads = odometer.moves(times[self._stations], self._fixes.t)
        self._levers = paths.positions(leads) + np.exp(1j * leads[:, 2]) * self._fixes.antennas

    def misses(self, poses: Array) -> Array:
        """Return how far each fix lies from the antenna, in σ of its whole error."""
        own = poses[self._stations]
        antennas = paths.positions(own) + np.exp(1j * own[:, 2]) * self._levers
        return np.abs(antennas - self._fixes.places) / self._stds

    def rows(self, poses: Array, points: Array, derivatives: bool = True) -> Rows:
        count, own = len(self._stations), poses[self._stations]
        levers = np.exp(1j * own[:, 2]) * self._levers
        residuals = self._by_error @ self.calibration.values.reshape(-1, 2)
        gaps = paths.positions(own) + levers - self._fixes.places
        residuals[:count] += as_rows(gaps * self._weights)
        if not derivatives:
            return Rows(residuals)
        stations, by_poses = np.zeros((len(residuals), 1), int), np.zeros((len(residuals), 2, 3))
        stations[:count, 0] = self._stations
        by_poses[:count, :, :2], by_poses[:count, :, 2] = np.eye(2), as_rows(1j * levers)
        by_poses[:count] *= self._weights[:, None, None]
        by_error = np.kron(self._by_error, np.eye(2)).reshape(len(residuals), 2, -1)
        return Rows(residuals, stations, by_poses, by_calibration=by_error)
