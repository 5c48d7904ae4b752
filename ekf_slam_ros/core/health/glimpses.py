"""Pairs of scans a moment apart, beside the odometry of that moment.

From one scan to a later one, landmarks shift by the robot's move, and the odometry tells that move
too. Comparing the two needs no map and no match, so it works however wrong the filter is.
"""

from __future__ import annotations

import bisect
import zlib
from typing import Any, NamedTuple

import numpy as np

from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import Array, Pose
from ekf_slam_ros.core.models.range_bearing import RangeBearing
from ekf_slam_ros.core.parameters import Parameters

SPACING = 0.04  # s between the poses that are kept
EARLIEST, LATEST = -1.0, 0.5  # s around a scan for which there is odometry
SHORTEST, LONGEST = 0.19, 1.0  # s between the scans of a pair
DETECTIONS = 6  # of each scan, the nearest
BATCH = 6  # pairs that are handed on together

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
        self._path: list[list[float]] = []
        self._earlier: dict[str, Glimpse] = {}
        self._pairs: list[list[Glimpse]] = []
        self.pause = -1e300
        """Scans before this time are passed over."""

    def drive(self, t: float, pose: Pose) -> None:
        """Take in the odometry's newest pose."""
        path = self._path
        if not path or t >= path[-1][0] + SPACING:
            path.append([t, *pose])
            del path[: bisect.bisect(path, [t - self._kept])]

    def see(self, scan: Scan, t: float, offset: float) -> Batch | None:
        """Take in a scan. ``t`` is its time on the odometry's clock, but for the ``offset``."""
        earlier = self._earlier.get(scan.sensor)
        if t < self.pause or not len(scan.ranges) or (earlier and t < earlier[0] + SHORTEST):
            return None
        self._earlier[scan.sensor] = glimpse = _glimpse(scan, t)
        if earlier and t < earlier[0] + LONGEST:
            self._pairs.append([earlier, glimpse])
        ripe = [pair for pair in self._pairs if pair[1][0] + LATEST < t + offset]
        if not (len(ripe) >= BATCH or (ripe and ripe[0][0][0] < t - BATCH * LONGEST / 2)):
            return None
        self._pairs = [pair for pair in self._pairs if not any(pair is own for own in ripe)]
        path = np.array(self._path).T
        path[3] = np.unwrap(path[3])
        return Batch(ripe, path)

    def snapshot(self) -> list[Any]:
        """Return JSON values."""
        return [list(self._path), dict(self._earlier), list(self._pairs)]

    def restore(self, saved: list[Any]) -> None:
        """Continue from a snapshot."""
        path, earlier, pairs = saved
        self._path, self._earlier, self._pairs = list(path), dict(earlier), list(pairs)


def misfits(model: RangeBearing, before: Array, after: Array, shifts: Array, turns: Array) -> Array:
    """Return how badly pairs of glimpses fit some moves, as negative log likelihoods.

    The moves have the axes (pair, rival, detection), and the result the first two of them.
    """
    (points, _), (seen, rays) = _points(before), _points(after)
    expected = (points[:, None] - shifts) * np.exp(-1j * turns)
    gaps = (expected[..., None] - seen[:, None, None]) * rays.conj()[:, None, None]
    weights = 0.5 / model.noise(after[..., :2])[:, None, None]
    squares = gaps.real**2 * weights[..., 0]
    squares += gaps.imag**2 * (weights[..., 1] / after[:, None, None, :, 0] ** 2)
    names = before[:, None, :, None, 3]
    unlike = (names != after[:, None, None, :, 3]) | (names < 0)
    squares = np.where(unlike, np.inf, squares).min(axis=3)
    # The tails are heavy, and a detection that has no counterpart costs the same everywhere.
    return 3 * np.log1p(np.minimum(squares, 100) / 4).sum(axis=2)


def _glimpse(scan: Scan, t: float) -> Glimpse:
    ranges, ids, mount = list(map(float, scan.ranges)), scan.ids or (), scan.mount or Pose()
    rows = []
    for i in sorted(range(len(ranges)), key=ranges.__getitem__)[:DETECTIONS]:
        name = 0 if ids[i] is None else zlib.crc32(str(ids[i]).encode(errors="replace")) + 1
        delay = 0.0 if scan.delays is None else float(scan.delays[i])
        rows.append([ranges[i], float(scan.bearings[i]), delay, name, *mount])
    return [t, rows + [[1.0, 0.0, 0.0, -1, *mount]] * (DETECTIONS - len(rows))]


def _points(rows: Array) -> tuple[Array, Array]:
    """Return detections as complex points of the base's frame, and their lines of sight."""
    rays = np.exp(1j * (rows[..., 1] + rows[..., 6]))
    return rows[..., 4] + 1j * rows[..., 5] + rows[..., 0] * rays, rays
