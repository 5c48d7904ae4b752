"""Does the odometry agree with how the landmarks sweep past?

Each usual fault is a rival reading of the odometry: scaled, turned aside, mirrored, or driving
while it says that it stands. A rival that fits the pairs of glimpses better names the fault.
"""

from __future__ import annotations

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.health.glimpses import Batch, misfits
from ekf_slam_ros.core.models.range_bearing import RangeBearing
from ekf_slam_ros.core.parameters import Parameters

_STEPS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20])
_SPEEDS = 0.05 * 2.0 ** np.arange(8)
RIVALS = {
    "scale": np.r_[1.0, 1.06**_STEPS, 1.06**-_STEPS],
    "direction": np.radians([0, 10, -10, 20, -20, 45, -45, 90, -90, 135, -135, 180]),
    "turn": np.array([1.0, -1.0, 0.0, 0.5, 0.7, 0.85, 1.2, 1.4, 2.0]),
    "speed": np.r_[0.0, _SPEEDS, -_SPEEDS[:4]],
}
"""The values that each fault may have. The first is that of sound odometry."""
STANDING = 0.002  # m between two glimpses
SPAN = 0.15  # of the nearest range, and in radians: the move up to which pairs are joined
TURNING = SPAN / 2  # rad between two glimpses
TOGETHER = 200  # pairs that may wait to be weighed
SURE = 3.0, 10.0  # the t statistic and the log-odds by which a rival must win
CLEAR, STREAK = 3.0, 3  # the log-odds by which one pair speaks, and so many in a row
MEMORY = 400  # pairs
ENOUGH, SAMPLED = 300, 6  # After so many detections, one of so many pairs meets every rival.


class Disagreement(NamedTuple):
    """What the detections say that the robot did. By default, what the odometry says."""

    scale: float = 1.0
    """Metres driven for each one reported."""
    direction: float = 0.0
    """Radians from the reported direction of travel to the one seen."""
    turn: float = 1.0
    """Radians turned for each one reported."""
    speed: float = 0.0
    """Metres a second, while the odometry stands still."""


_RIVALS = [(name, value) for name, values in RIVALS.items() for value in values.tolist()]
_TABLE = np.array([Disagreement(**{name: value}) for name, value in _RIVALS])
_BACKWARDS = _RIVALS.index(("direction", math.pi))
_COLUMNS = {
    name: slice(first := _RIVALS.index((name, values[0])), first + len(values))
    for name, values in RIVALS.items()
}


class Agreement:
    """Weighs the rivals, in constant memory. Pairs wait until they are many, or are asked about."""

    def __init__(self, parameters: Parameters) -> None:
        self._model = RangeBearing(parameters.sensor)
        self._waiting: list[list[Any]] = []
        """For each pair its two glimpses' rows, and the seconds, x, y and yaw between them."""
        self._pairs = [0, 0]
        """How many were of straight driving, and how many of turns."""
        self._streak = self._backwards = self._speed = 0.0
        self._sums = np.zeros((2, len(_TABLE)))
        """Each rival's cost less that of the odometry, and the sum of its squares."""

    def add(self, batch: Batch, offset: float) -> None:
        """Take in pairs, whose stamps lack a time offset. Short moves are joined to tell more."""
        t, *path = batch.path
        times = (batch.times() + offset).ravel()
        if not (t[0] <= times.min() and times.max() <= t[-1]):
            return
        xs, ys, yaws = (np.interp(times, t, row).tolist() for row in path)
        pairs, first = batch.pairs, 0
        for last, (_, after) in enumerate(pairs):
            before, i, j = pairs[first][0], 2 * first, 2 * last + 1
            shift = complex(xs[j] - xs[i], ys[j] - ys[i]) * cmath.exp(-1j * yaws[i])
            turn = yaws[j] - yaws[i]
            far = abs(shift) / before[1][0][0] + abs(turn) > SPAN
            if far or last + 1 == len(pairs) or pairs[last + 1][0] != after:
                move = [after[0] - before[0], shift.real, shift.imag, turn]
                self._waiting.append([before[1], after[1], move])
                first = last + 1
        if len(self._waiting) >= TOGETHER:
            self._weigh()

    def disagreement(self) -> Disagreement:
        """Return the best value of each fault that surely fits better than none."""
        self._weigh()
        found = {name: self._winner(name) for name in RIVALS}
        return Disagreement(**found | {"speed": self._speed})

    @property
    def backwards(self) -> float:
        """How many recent pairs, in streaks, showed the robot going against the odometry."""
        self._weigh()
        return self._backwards

    def snapshot(self) -> list[Any]:
        """Return JSON values."""
        self._weigh()
        counts = [list(self._pairs), self._streak, self._backwards, self._speed]
        return [self._sums.tolist(), counts]

    def restore(self, saved: list[Any]) -> None:
        """Continue from a snapshot."""
        sums, counts = saved
        pairs, self._streak, self._backwards, self._speed = counts
        self._pairs = list(pairs)
        self._waiting, self._sums = [], np.array(sums, float).reshape(self._sums.shape)

    def _weigh(self) -> None:
        """The result does not depend on when this is called."""
        waiting, self._waiting = self._waiting, []
        moving, resting, alive = [], [], False
        for pair in waiting:
            _, x, y, yaw = pair[2]
            if math.hypot(x, y) < STANDING:
                resting.append(pair)
            else:  # The odometry is alive after all.
                resting, alive = [], True
            # A parked robot tells nothing of the other faults, and must not make them fade.
            if not resting or abs(yaw) > TURNING:
                moving.append(pair)
        if alive:
            self._speed = self._sums[:, _COLUMNS["speed"]] = 0.0
        if moving:
            self._weigh_moving(moving)
        if resting and not self._speed:
            self._weigh_resting(resting)

    def _weigh_moving(self, pairs: list[list[Any]]) -> None:
        columns = [np.array(column) for column in zip(*pairs, strict=True)]
        for gain in self._gains(columns, _TABLE[[_BACKWARDS]])[:, 0].tolist():
            self._streak = self._streak + 1 if gain < -CLEAR else self._streak * (gain < CLEAR)
            self._backwards *= math.exp(-1 / MEMORY)
            self._backwards += gain < -CLEAR and self._streak >= STREAK
        sampled = [k for k, pair in enumerate(pairs) if self._is_sampled(pair)]
        if sampled:
            rivals = slice(_COLUMNS["speed"].start)
            gains = self._gains([column[sampled] for column in columns], _TABLE[rivals])
            kept = np.exp(np.arange(-len(gains), 1) / MEMORY)
            self._sums[:, rivals] *= kept[0]
            self._sums[:, rivals] += kept[1:] @ gains, kept[1:] @ gains**2

    def _weigh_resting(self, pairs: list[list[Any]]) -> None:
        """Page's cumulative sum: however long the robot was really parked, its start shows."""
        sums = self._sums[:, _COLUMNS["speed"]]
        columns = [np.array(column) for column in zip(*pairs, strict=True)]
        for gains in self._gains(columns, _TABLE[_COLUMNS["speed"]]):
            sums += gains, gains**2
            sums *= sums[0] < 0
            self._speed = self._speed or self._winner("speed")

    def _gains(self, columns: list[Array], rivals: Array) -> Array:
        """Return each rival's cost less that of the odometry, with a row for each pair."""
        scale, direction, turn, speed = np.vstack([Disagreement(), rivals]).T
        before, after, moves = columns
        seconds, x, y, yaw = moves.T[..., None]
        # A robot that turns the other way also swerves the other way.
        shifts = (x + 1j * y * turn) * (scale * np.exp(1j * direction)) + speed * seconds
        costs = misfits(self._model, before, after, shifts[..., None], (yaw * turn)[..., None])
        return costs[:, 1:] - costs[:, :1]

    def _winner(self, fault: str) -> float:
        costs, squares = self._sums[:, _COLUMNS[fault]]
        k = int(costs.argmin())
        sure = -costs[k] > max(SURE[0] * math.sqrt(squares[k]), SURE[1])
        return float(RIVALS[fault][k if sure else 0])

    def _is_sampled(self, pair: list[Any]) -> bool:
        """Count a pair. Turns tell of other faults than straights, so each has its own quota."""
        turning = abs(pair[2][3]) > TURNING
        number = self._pairs[turning] = self._pairs[turning] + 1
        return number % SAMPLED == 0 or number * sum(row[3] >= 0 for row in pair[1]) < ENOUGH
