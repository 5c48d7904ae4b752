"""The time offset between the detections and the odometry, found while running.

From one scan to a later one, landmarks shift by the robot's move. The odometry tells that move too,
and at the right offset the two agree. This needs no map and no match, so it works however wrong the
filter is. Only changes of speed or turn rate tell anything, so a steady drive changes nothing.
"""

from __future__ import annotations

import bisect
import math
import zlib
from typing import Any

import numpy as np

from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import Array, Pose
from ekf_slam_ros.core.models.range_bearing import RangeBearing
from ekf_slam_ros.core.parameters import Parameters

STEP = 0.05  # s
OFFSETS = STEP * np.arange(-20, 11)  # s; detections are far more often stamped late than early
ZERO = 20  # the index of no offset
SHORTEST, LONGEST = 0.19, 1.0  # s between the scans of a pair
DETECTIONS = 6  # of each scan, the nearest
BATCH = 6  # pairs that are weighed together
TELLING = 4.0  # standard deviations by which a pair's move must depend on the offset
SURE = 2.5, 10.0  # the t statistic and the log-odds by which an offset must beat none
NEGLIGIBLE = 0.012  # s
MEMORY = 2000  # pairs
ENOUGH = 100  # pairs, after which fewer and fewer are taken


class TimeOffset:
    """`value` is what to add to the stamps, beyond ``sensor.time_offset``."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters, self._model = parameters, RangeBearing(parameters.sensor)
        self.value = self.std = 0.0
        self._path: list[list[float]] = []
        """Rows of (t, x, y, yaw)."""
        self._earlier: dict[str, list[Any]] = {}
        self._pairs: list[list[Any]] = []
        self._pause = -1e300
        self._count = 0.0
        self._sums = np.zeros((2, len(OFFSETS)))
        """Each offset's cost less that of none, and the sum of its squares."""

    def drive(self, t: float, pose: Pose) -> None:
        """Take in the odometry's newest pose."""
        path = self._path
        if not path or t >= path[-1][0] + 0.8 * STEP:
            path.append([t, *pose])
            oldest = t - self._parameters.history - BATCH * LONGEST + OFFSETS[0]
            del path[: bisect.bisect(path, [oldest])]

    def forget_path(self) -> None:
        """Start afresh on a new clock, and keep what was learnt."""
        self._path, self._earlier, self._pairs, self._pause = [], {}, [], -1e300

    def see(self, scan: Scan, t: float) -> None:
        """Take in a scan. ``t`` is its time on the odometry's clock, without `value`."""
        earlier = self._earlier.get(scan.sensor)
        if t < self._pause or not len(scan.ranges) or (earlier and t < earlier[0] + SHORTEST):
            return
        self._earlier[scan.sensor] = glimpse = _glimpse(scan, t)
        if earlier and t < earlier[0] + LONGEST:
            self._pairs.append([earlier, glimpse])
        ripe = [pair for pair in self._pairs if pair[1][0] + OFFSETS[-1] < t + self.value]
        if len(ripe) >= BATCH or (ripe and ripe[0][0][0] < t - BATCH * LONGEST / 2):
            self._pairs = [pair for pair in self._pairs if not any(pair is own for own in ripe)]
            self._weigh(ripe)
            if self._count > ENOUGH:
                self._pause = t + BATCH * SHORTEST * self._count / ENOUGH

    def snapshot(self) -> dict[str, Any]:
        """Return JSON values."""
        parameters = self._parameters
        return {
            "stated": parameters.sensor.time_offset - parameters.motion.delay,
            "estimate": [self.value, self.std, self._count, self._pause],
            "sums": self._sums.tolist(),
            "recent": [list(self._path), dict(self._earlier), list(self._pairs)],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Continue from a snapshot, unless the user has since stated another offset."""
        if saved["stated"] == self.snapshot()["stated"]:
            self.value, self.std, self._count, self._pause = saved["estimate"]
            self._sums = np.array(saved["sums"], float).reshape(self._sums.shape)
            path, earlier, pairs = saved["recent"]
            self._path, self._earlier, self._pairs = list(path), dict(earlier), list(pairs)

    def _weigh(self, pairs: list[list[Any]]) -> None:
        times = np.array([[before[0], after[0]] for before, after in pairs])
        path = np.array(self._path).T
        path[3] = np.unwrap(path[3])
        telling = self._is_telling(*_moves(path, times[:, :1] + OFFSETS, times[:, 1:] + OFFSETS))
        telling &= times[:, 0] + OFFSETS[0] >= path[0, 0]
        if not telling.any():
            return
        rows = np.array([[a[1], b[1]] for (a, b), ok in zip(pairs, telling, strict=True) if ok])
        costs = self._costs(path, times[telling], rows[:, 0], rows[:, 1])
        gains = costs - costs[:, ZERO, None]
        kept = math.exp(-len(gains) / MEMORY)
        self._sums = kept * self._sums + [gains.sum(axis=0), (gains**2).sum(axis=0)]
        self._count = kept * self._count + len(gains)
        self._decide()

    def _is_telling(self, shifts: Array, turns: Array) -> Array:
        motion = self._parameters.motion
        metres, radians = np.abs(shifts).max(axis=1), np.abs(turns).max(axis=1)
        turn_std = np.sqrt(motion.turn_std**2 * radians + motion.drift_std**2 * metres)
        lurch = np.ptp(shifts.real, axis=1) > 2 * TELLING * motion.distance_std * np.sqrt(metres)
        return lurch | (np.ptp(turns, axis=1) > TELLING * turn_std)

    def _costs(self, path: Array, times: Array, before: Array, after: Array) -> Array:
        """Return how badly each pair of scans fits the odometry, at each offset."""
        (points, _), (seen, rays) = _points(before), _points(after)
        lags = before[:, None, :, 2] + OFFSETS[:, None]  # pairs, offsets, detections
        shifts, turns = _moves(path, times[:, 0, None, None] + lags, times[:, 1, None, None] + lags)
        expected = (points[:, None] - shifts) * np.exp(-1j * turns)
        gaps = (expected[..., None] - seen[:, None, None]) * rays.conj()[:, None, None]
        weights = 0.5 / self._model.noise(after[..., :2])[:, None, None]
        squares = gaps.real**2 * weights[..., 0]
        squares += gaps.imag**2 * (weights[..., 1] / after[:, None, None, :, 0] ** 2)
        names = before[:, None, :, None, 3]
        unlike = (names != after[:, None, None, :, 3]) | (names < 0)
        squares = np.where(unlike, np.inf, squares).min(axis=3)
        # The tails are heavy, and a detection that has no counterpart costs the same everywhere.
        return 3 * np.log1p(np.minimum(squares, 100) / 4).sum(axis=2)

    def _decide(self) -> None:
        costs, squares = self._sums
        k = min(max(int(costs.argmin()), 1), len(OFFSETS) - 2)
        low, middle, high = costs[k - 1 : k + 2]
        bend = max(low - 2 * middle + high, 1e-9)
        best = OFFSETS[k] + STEP * min(max((low - high) / (2 * bend), -1), 1)
        sure = -middle > max(SURE[0] * math.sqrt(squares[k]), SURE[1])
        if not (sure or self.value):
            return
        if abs(best - self.value) > NEGLIGIBLE:
            self.value = float(best)
        self.std = max(STEP / math.sqrt(bend), NEGLIGIBLE)


def _glimpse(scan: Scan, t: float) -> list[Any]:
    """Return a time, and rows of (range, bearing, delay, name, mount) of the nearest detections."""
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


def _moves(path: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """Return the robot's complex shift and its turn between times, in its frame at the start."""
    t, x, y, yaw = path
    places, times = x + 1j * y, np.array([starts, ends])
    (start, end), (heading, later) = np.interp(times, t, places), np.interp(times, t, yaw)
    return (end - start) * np.exp(-1j * heading), later - heading
