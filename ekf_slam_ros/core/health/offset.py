"""The time offset between the detections and the odometry, found while running.

At the right offset, the odometry agrees with how the landmarks shift between two glimpses. Only
changes of speed or turn rate tell anything, so a steady drive changes nothing.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.health.glimpses import (
    BATCH,
    EARLIEST,
    LATEST,
    SHORTEST,
    Batch,
    Glimpses,
    misfits,
)
from ekf_slam_ros.core.models.range_bearing import RangeBearing
from ekf_slam_ros.core.parameters import Parameters

STEP = 0.05  # s
ZERO = round(-EARLIEST / STEP)  # the index of no offset
OFFSETS = STEP * np.arange(-ZERO, round(LATEST / STEP) + 1)  # s; stamps are more often late
TELLING = 2.0  # standard deviations by which a pair's move must depend on the offset
SURE = 2.0, 10.0  # the t statistic and the log-odds by which an offset must beat none
SMOOTH = 8.0  # times the costs' median bend, by which it must beat none as well
BEYOND_CHANCE = 4.0  # or else this t statistic, since a sharp sensor's valley bends much too
NEGLIGIBLE = 0.012  # s
MEMORY = 2000  # pairs
ENOUGH = 100  # pairs, after which fewer and fewer are taken
PAUSE = 6.0  # s at most between batches, so that a fault which begins late is still seen
SETTLED = 20.0, 8  # log-odds against a step either way, from which one batch in so many is weighed


class TimeOffset:
    """`value` is what to add to the stamps, beyond ``sensor.time_offset``."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters, self._model = parameters, RangeBearing(parameters.sensor)
        self.glimpses = Glimpses(parameters)
        self.value = self.std = 0.0
        self._batches, self._count = 0, 0.0
        self._sums = np.zeros((2, len(OFFSETS)))
        """Each offset's cost less that of none, and the sum of its squares."""

    @property
    def applied(self) -> float:
        """What is added. With ``sensor.learn_time_offset`` off, the offset is only reported."""
        return self.value if self._parameters.sensor.learn_time_offset else 0.0

    def see(self, scan: Scan) -> Batch | None:
        """Take in a scan. Return the pairs of glimpses that it has completed."""
        t = scan.t - self._parameters.motion.delay
        if batch := self.glimpses.see(scan, t, self.applied):
            self._batches += 1
            if self._batches % SETTLED[1] == 0 or not self.is_settled():
                self._weigh(batch)
            if self._count > ENOUGH:
                self.glimpses.pause = t + min(BATCH * SHORTEST * self._count / ENOUGH, PAUSE)
        return batch

    def snapshot(self) -> dict[str, Any]:
        """Return JSON values."""
        parameters = self._parameters
        return {
            "stated": parameters.sensor.time_offset - parameters.motion.delay,
            "estimate": [self.value, self.std, self._batches, self._count, self.glimpses.pause],
            "sums": self._sums.tolist(),
            "recent": self.glimpses.snapshot(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Continue from a snapshot, unless the user has since stated another offset."""
        if saved["stated"] == self.snapshot()["stated"]:
            self.value, self.std, self._batches, self._count, self.glimpses.pause = saved[
                "estimate"
            ]
            self._sums = np.array(saved["sums"], float).reshape(self._sums.shape)
            self.glimpses.restore(saved["recent"])

    def is_settled(self) -> bool:
        """Tell whether the stamps are plainly right as they are."""
        costs = self._sums[0]
        return not self.value and min(costs[ZERO - 1], costs[ZERO + 1]) > SETTLED[0]

    def _weigh(self, batch: Batch) -> None:
        times = batch.times()
        telling = self._is_telling(*batch.moves(times[:, :1] + OFFSETS, times[:, 1:] + OFFSETS))
        telling &= times[:, 0] + OFFSETS[0] >= batch.path[0, 0]
        if not telling.any():
            return
        rows = np.array([[a[1], b[1]] for a, b in batch.pairs])[telling]
        lags = rows[:, 0, None, :, 2] + OFFSETS[:, None]  # pairs, offsets, detections
        moves = batch.moves(*(times[telling].T[..., None, None] + lags))
        costs = misfits(self._model, rows[:, 0], rows[:, 1], *moves)
        gains = costs - costs[:, ZERO, None]
        kept = math.exp(-len(gains) / MEMORY)
        self._sums = kept * self._sums + [gains.sum(axis=0), (gains**2).sum(axis=0)]
        self._count = kept * self._count + len(gains)
        self._decide()

    def _is_telling(self, shifts: Array, turns: Array) -> Array:
        motion = self._parameters.motion
        metres, radians = np.abs(shifts).max(axis=1), np.abs(turns).max(axis=1)
        turn_std = np.sqrt(motion.turn_std**2 * radians + motion.drift_std**2 * metres)
        lurch = np.ptp(shifts.real, axis=1) > TELLING * motion.distance_std * np.sqrt(metres)
        return lurch | (np.ptp(turns, axis=1) > TELLING * turn_std)

    def _decide(self) -> None:
        costs, squares = self._sums
        k = min(max(int(costs.argmin()), 1), len(OFFSETS) - 2)
        low, middle, high = costs[k - 1 : k + 2]
        bend = max(low - 2 * middle + high, 1e-9)
        best = OFFSETS[k] + STEP * min(max((low - high) / (2 * bend), -1), 1)
        # A real offset leaves one valley. The odometry's noise leaves a jagged line with many.
        roughness = np.sort(abs(np.diff(costs, 2)))[len(costs) // 2 - 1]
        chance = min(SMOOTH * roughness, BEYOND_CHANCE * math.sqrt(squares[k]))
        sure = -middle > max(SURE[0] * math.sqrt(squares[k]), SURE[1], chance)
        if k == ZERO:  # What chance once favoured is given up again.
            self.value = 0.0
        if not (sure or self.value):
            return
        if abs(best - self.value) > NEGLIGIBLE:
            self.value = float(best)
        self.std = max(STEP / math.sqrt(bend), NEGLIGIBLE)
