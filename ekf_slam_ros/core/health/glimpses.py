"""Pairs of scans a moment apart, beside the odometry of that moment.

From one scan to a later one, landmarks shift by the robot's move, and the odometry tells that move
too. Comparing the two needs no map and no match, so it works however wrong the filter is.
"""

from __future__ import annotations

import functools
import math
import zlib
from array import array
from typing import Any, NamedTuple

import numpy as np

from ekf_slam_ros.core.events import Label, Scan
from ekf_slam_ros.core.geometry import Array, Pose
from ekf_slam_ros.core.models.range_bearing import RangeBearing
from ekf_slam_ros.core.parameters import Parameters

SPACING = 0.04  # s between the poses that are kept
EARLIEST, LATEST = -1.0, 0.5  # s around a scan for which there is odometry
SHORTEST, LONGEST = 0.19, 1.0  # s between the scans of a pair
DETECTIONS = 6  # of each scan, the nearest
BATCH = 6  # pairs that are handed on together
STRANGER = 100.0  # σ², beyond which two detections are not of one landmark

Glimpse = list[Any]
"""A time, and rows of (range, bearing, delay, name, mount) of the nearest detections."""


class Batch(NamedTuple):
    """Some pairs of glimpses, and the odometry around them."""

    pairs: list[list[Glimpse]]
    path: Array
    """The rows t, x, y and unwrapped yaw."""

    def times(self) -> Array:
        """Return the two times of each pair."""
        return np.array([[before[0], after[0]] for before, after in self.pairs])

    def moves(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """Return the robot's complex shift and turn between times, in its frame at the start."""
        t, x, y, yaw = self.path
        places, times = x + 1j * y, np.array([starts, ends])
        (start, end), (heading, later) = np.interp(times, t, places), np.interp(times, t, yaw)
        return (end - start) * np.exp(-1j * heading), later - heading


class Glimpses:
    """Gathers the pairs, and holds each back until the odometry around it has come."""

    def __init__(self, parameters: Parameters) -> None:
        self._kept = parameters.history + BATCH * LONGEST - EARLIEST
        self.forget()

    def forget(self) -> None:
        """Start afresh on a new clock."""
        self._path = array("d")
        """Rows of t, x, y and unwrapped yaw, one after the other."""
        self._earlier: dict[str, Glimpse] = {}
        self._pairs: list[list[Glimpse]] = []
        self.pause = -1e300
        """Scans before this time are passed over."""

    def drive(self, t: float, pose: Pose) -> None:
        """Take in the odometry's newest pose."""
        path, (x, y, yaw) = self._path, pose
        if path:
            if t < path[-4] + SPACING:
                return
            yaw = path[-1] + math.remainder(yaw - path[-1], math.tau)
        path.extend((t, x, y, yaw))
        while path[0] < t - self._kept:
            del path[:4]

    def see(self, scan: Scan, t: float, offset: float) -> Batch | None:
        """Take in a scan. ``t`` is its time on the odometry's clock, but for the ``offset``."""
        earlier = self._earlier.get(scan.sensor)
        if t < self.pause or (earlier and t < earlier[0] + SHORTEST) or not len(scan.ranges):
            return None
        self._earlier[scan.sensor] = glimpse = [t, _nearest(scan)]
        pairs, covered = self._pairs, t + offset - LATEST
        if earlier and t < earlier[0] + LONGEST:
            pairs.append([earlier, glimpse])
        overdue = t - BATCH * LONGEST / 2
        if len(pairs) < BATCH and not (pairs and pairs[0][0][0] < overdue):
            return None
        ripe = [pair for pair in pairs if pair[1][0] < covered]
        if not (len(ripe) >= BATCH or (ripe and ripe[0][0][0] < overdue)):
            return None
        self._pairs = [pair for pair in pairs if pair[1][0] >= covered]
        return Batch(ripe, np.array(self._path).reshape(-1, 4).T)

    def snapshot(self) -> list[Any]:
        """Return JSON values."""
        return [np.reshape(self._path, (-1, 4)).tolist(), dict(self._earlier), list(self._pairs)]

    def restore(self, saved: list[Any]) -> None:
        """Continue from a snapshot."""
        path, earlier, pairs = saved
        self._path = array("d", np.ravel(path))
        self._earlier, self._pairs = dict(earlier), list(pairs)


def misfits(model: RangeBearing, before: Array, after: Array, shifts: Array, turns: Array) -> Array:
    """Return how badly pairs of glimpses fit some moves, as negative log likelihoods.

    The moves have the axes (pair, rival, detection), and the result the first two of them.
    """
    (points, _), (seen, rays) = _points(before), _points(after)
    # From here on the rivals come last, since NumPy is quick only along a long last axis.
    expected = (points[..., None] - shifts.swapaxes(1, 2)) * np.exp(-1j * turns.swapaxes(1, 2))
    pairs, count, rivals = expected.shape
    plane = np.ones((pairs, 3, count, rivals), np.float32)
    plane[:, 0], plane[:, 1] = expected.real, expected.imag
    # A gap along or across a later line of sight, in σ, is a dot product less a constant.
    stds = np.sqrt(2 * model.noise(after[..., :2]))
    axes = np.array([rays / stds[..., 0], 1j * rays / (stds[..., 1] * after[..., 0])])
    lines = np.stack([axes.real, axes.imag, -(axes.conj() * seen).real], axis=-1)
    gaps = lines.astype(np.float32) @ plane.reshape(pairs, 3, -1)
    gaps *= gaps
    squares = (gaps[0] + gaps[1]).reshape(pairs, count, count, rivals)
    names, later = before[:, None, :, 3], after[..., 3:4]
    squares[(names != later) | (later < 0)] = STRANGER
    # The tails are heavy, and a detection that has no counterpart costs the same everywhere.
    return 3 * np.log1p(np.minimum(squares.min(axis=1), STRANGER) / 4).sum(axis=1, dtype=float)


def _nearest(scan: Scan) -> list[list[float]]:
    ranges, bearings = np.asarray(scan.ranges).tolist(), np.asarray(scan.bearings).tolist()
    delays = [0.0] * len(ranges) if scan.delays is None else np.asarray(scan.delays).tolist()
    ids, (x, y, yaw) = scan.ids or (), scan.mount or Pose()
    rows = [
        [ranges[i], bearings[i], delays[i], _number(ids[i]), x, y, yaw]
        for i in sorted(range(len(ranges)), key=ranges.__getitem__)[:DETECTIONS]
    ]
    return rows + [[1.0, 0.0, 0.0, -1.0, x, y, yaw]] * (DETECTIONS - len(rows))


@functools.lru_cache(maxsize=256)
def _number(name: Label | None) -> float:
    return 0.0 if name is None else zlib.crc32(str(name).encode(errors="replace")) + 1.0


def _points(rows: Array) -> tuple[Array, Array]:
    """Return detections as complex points of the base's frame, and their lines of sight."""
    rays = np.exp(1j * (rows[..., 1] + rows[..., 6]))
    return rows[..., 4] + 1j * rows[..., 5] + rows[..., 0] * rays, rays
