"""Does the odometry agree with how the landmarks sweep past?

Each usual fault is a rival reading of the odometry: scaled, turned aside, mirrored, or driving
while it says that it stands. A rival that fits the pairs of glimpses better names the fault.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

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
TOGETHER = 10  # pairs that are weighed at once
SURE = 3.0, 10.0  # the t statistic and the log-odds by which a rival must win
CLEAR, STREAK = 3.0, 3  # the log-odds by which one pair speaks, and so many in a row
MEMORY = 400  # pairs
ENOUGH = 100  # pairs, after which only every other batch is looked at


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


class Agreement:
    """Weighs the rivals, in constant memory."""

    def __init__(self, parameters: Parameters) -> None:
        self._model = RangeBearing(parameters.sensor)
        self._waiting: list[list[Any]] = []
        """For each pair its two glimpses' rows, and the seconds, x, y and yaw between them."""
        self._batches, self._count = 0, 0.0
        self._streak = self.backwards = 0.0
        """How many recent pairs, in streaks, showed the robot going against the odometry."""
        self._sums = np.zeros((2, len(_TABLE)))
        """Each rival's cost less that of the odometry, and the sum of its squares."""

    def add(self, batch: Batch, offset: float) -> None:
        """Take in pairs, whose stamps lack a time offset. Short moves are joined to tell more."""
        self._batches += 1
        if self._count > ENOUGH and self._batches % 2:
            return
        times = batch.times() + offset
        shifts, turns = batch.moves(*np.meshgrid(*times.T, indexing="ij"))
        shifts, turns, pairs, first = shifts.tolist(), turns.tolist(), batch.pairs, 0
        for last, (_, after) in enumerate(pairs):
            before, shift, turn = pairs[first][0], shifts[first][last], turns[first][last]
            far = abs(shift) / before[1][0][0] + abs(turn) > SPAN
            if far or last + 1 == len(pairs) or pairs[last + 1][0] != after:
                if batch.path[0, 0] <= times[first, 0] and times[last, 1] <= batch.path[0, -1]:
                    move = [after[0] - before[0], shift.real, shift.imag, turn]
                    self._waiting.append([before[1], after[1], move])
                first = last + 1
        if len(self._waiting) >= TOGETHER:
            self._weigh()

    def disagreement(self) -> Disagreement:
        """Return the best value of each fault that surely fits better than none."""
        found = {}
        for name in RIVALS:
            costs, squares = self._sums[:, [fault == name for fault, _ in _RIVALS]]
            k = int(costs.argmin())
            if -costs[k] > max(SURE[0] * math.sqrt(squares[k]), SURE[1]):
                found[name] = float(RIVALS[name][k])
        return Disagreement(**found)

    def snapshot(self) -> list[Any]:
        """Return JSON values."""
        backwards = [self._streak, self.backwards]
        return [list(self._waiting), self._batches, self._count, self._sums.tolist(), backwards]

    def restore(self, saved: list[Any]) -> None:
        """Continue from a snapshot."""
        waiting, self._batches, self._count, sums, (self._streak, self.backwards) = saved
        self._waiting, self._sums = list(waiting), np.array(sums, float).reshape(self._sums.shape)

    def _weigh(self) -> None:
        before, after, moves = map(np.array, zip(*self._waiting, strict=True))
        self._waiting = []
        (seconds, x, y, yaw), (scale, direction, turn, speed) = moves.T[..., None], _TABLE.T
        shift = x + 1j * y
        # A robot that turns the other way also swerves the other way.
        shifts = (x + 1j * y * turn) * scale * np.exp(1j * direction)
        shifts += speed * seconds * (np.abs(shift) < STANDING)
        costs = misfits(self._model, before, after, shifts[..., None], (yaw * turn)[..., None])
        gains = costs - costs[:, :1]
        kept = math.exp(-len(gains) / MEMORY)
        self._sums = kept * self._sums + [gains.sum(axis=0), (gains**2).sum(axis=0)]
        self._count = kept * self._count + len(gains)
        self.backwards *= kept
        for gain in gains[:, _BACKWARDS].tolist():
            self._streak = self._streak + 1 if gain < -CLEAR else self._streak * (gain < CLEAR)
            self.backwards += gain < -CLEAR and self._streak >= STREAK
