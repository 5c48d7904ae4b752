"""Noise that is learnt while running. It only ever raises the user's values.

Matched innovations cannot show that noise is set too low, since the gate cuts off their tail. So
the sensor is judged by each detection's distance from its nearest recent landmark, however far.
The motion is judged by the pose's corrections: if the filter is right they are independent, so
their sum over some seconds has a known variance. If it trusts the odometry too much, they add up.

Each is weighed on a ladder of factors. That needs no first guess, and no derivative.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.models.motion import MotionModel, Step
from ekf_slam_ros.core.parameters import Parameters

RUNGS = 1.25 ** np.arange(12)  # factors on a standard deviation
GROWTHS = np.array([0.0, 0.005, 0.01, 0.02, 0.04])  # m of range noise for each metre
RELUCTANCE = 4.0  # the log-odds that the data must show before a value is raised
HINT_STD = 0.4  # of the logarithm: how alike a user misjudges the sensor and the motion
PAIRED = 0.8  # the share of detections whose nearest recent landmark is their own
SENSOR_MEMORY, MOTION_MEMORY = 1000, 100  # detections, and windows
BATCH = 48  # detections that are weighed together, once the first guess is made
SKIPPED = 8  # at most, of every so many scans one is looked at
WINDOW = 2.0  # s; longer than the filter takes to correct a pose
TAILS = 8.0  # degrees of freedom of a window's error


class Ladder:
    """The likelihood of each combination of some factors, the first of each being the user's."""

    def __init__(self, *axes: Array) -> None:
        self.rungs = np.array(list(itertools.product(*axes)))
        steps = np.array(list(itertools.product(*(range(len(axis)) for axis in axes))))
        self._reluctance = -(RELUCTANCE * (steps > 0) + 0.1 * steps).sum(axis=1)
        self.scores = np.zeros(len(self.rungs))
        self.best: list[float] = self.rungs[0].tolist()
        self.raised = False

    def add(self, scores: Array | float, forgotten: float = 0.0, hint: float = 1.0) -> None:
        """Take in log likelihoods, and forget a share of the earlier ones.

        A ``hint`` above 1 is a first guess of every factor, in place of the user's.
        """
        self.scores = self.scores * math.exp(-forgotten) + scores
        prior = self._reluctance
        if hint > 1:
            prior = -(np.log(self.rungs / hint) ** 2).sum(axis=1) / (2 * HINT_STD**2)
        k = int((self.scores + prior).argmax())
        self.best, self.raised = self.rungs[k].tolist(), k > 0


class SensorNoise:
    """One sensor's factors on range and bearing noise, and the range noise's growth."""

    def __init__(self) -> None:
        self.ladder = Ladder(RUNGS, GROWTHS, RUNGS)
        self.weighed = self.scans = 0
        self.rows: list[list[float]] = []

    def variances(self, values: Array, stated: Array) -> Array:
        """Return the noise of rows of (range, bearing)."""
        if not self.ladder.raised:
            return stated
        along, growth, across = self.ladder.best
        return stated * (along**2, across**2) + (values * (growth, 0.0)) ** 2

    def wants_scan(self) -> bool:
        """Tell whether to look at this scan. The more is known, the fewer are looked at."""
        self.scans += 1
        return self.scans % min(1 + 2 * self.weighed // BATCH, SKIPPED) == 0

    def add(
        self, residuals: Array, doubts: Array, stated: Array, ranges: Array, density: float
    ) -> None:
        """Take in detections less their predictions, the predictions' variances, and their own."""
        self.rows += np.column_stack([residuals**2, doubts, stated, ranges]).tolist()
        if len(self.rows) < min(2 + self.weighed // 4, BATCH):
            return
        rows, self.rows = np.array(self.rows)[..., None], []
        ranges = rows[:, 6]
        grown = (rows[:, 4] * RUNGS**2)[..., None] + ((ranges * GROWTHS) ** 2)[:, None]
        along = _density(rows[:, 0], rows[:, 2] + grown.reshape(len(rows), -1))
        across = _density(rows[:, 1], rows[:, 3] + rows[:, 5] * RUNGS**2)
        odds = (along * (PAIRED / (density * ranges)))[..., None] * across[:, None]
        scores = np.log(odds + (1 - PAIRED)).sum(axis=0).ravel()
        if scores.max() > 0:  # Or else chance explains them better: they were clutter.
            self.weighed += len(rows)
            self.ladder.add(scores, len(rows) / SENSOR_MEMORY)


class LearntNoise:
    """The noise of each sensor and of the motion. It tells the motion model itself."""

    def __init__(self, parameters: Parameters, motion: MotionModel) -> None:
        self._parameters, self._motion = parameters, motion
        self.sensors: dict[str, SensorNoise] = {}
        self._position, self._heading = Ladder(RUNGS), Ladder(RUNGS, RUNGS)
        self._window = [0.0] * 8
        """Seconds, metres and radians; corrections of x, y and yaw; their variances."""

    def sensor(self, name: str) -> SensorNoise:
        """Return what is known of one sensor."""
        if name not in self.sensors:
            self.sensors[name] = SensorNoise()
        return self.sensors[name]

    def moved(self, step: Step) -> None:
        """Take in a piece of odometry."""
        window, (x, y, turn) = self._window, step.move
        window[0] += step.dt
        window[1] += math.hypot(x, y)
        window[2] += abs(turn)

    def corrected(self, correction: list[float]) -> None:
        """Take in an update's correction of x, y and yaw, and its position and yaw variance."""
        window = self._window
        if window[0] < 0:
            self._window = [0.0] * 8
        elif self._parameters.adapt_noise:
            window[3:] = [old + new for old, new in zip(window[3:], correction, strict=True)]
            if window[0] >= WINDOW:
                self.close_window()
                self._window[0] = 0.0

    def close_window(self) -> None:
        """Weigh the corrections so far, and leave out the next one."""
        if self._window[0] > 0:
            self._weigh(*self._window)
        self.interrupt()

    def interrupt(self) -> None:
        """Leave out this window, and the next correction. A mishap is not the usual noise."""
        self._window = [-1e9] + [0.0] * 7

    def values(self) -> dict[str, float]:
        """Return the parameters that were raised, at the values now in use."""
        stated: dict[str, Any] = self._parameters.values()
        found: dict[str, float] = {}
        for names, factor in zip(self._motion.noise_names, self._motion.factors, strict=True):
            found |= {name: factor * stated[name] for name in names}
        if self.sensors:  # Of several, the worst.
            along, growth, across = np.max([s.ladder.best for s in self.sensors.values()], axis=0)
            sensor = self._parameters.sensor
            found["sensor.range_std"] = along * sensor.range_std
            found["sensor.range_std_per_metre"] = math.hypot(
                along * sensor.range_std_per_metre, growth
            )
            found["sensor.bearing_std"] = across * sensor.bearing_std
        return {name: float(value) for name, value in found.items() if value != stated[name]}

    def snapshot(self) -> dict[str, Any]:
        """Return JSON values."""
        sensors = {
            name: [s.weighed, s.scans, list(s.rows), s.ladder.scores.tolist()]
            for name, s in self.sensors.items()
        }
        motion = [self._position.scores.tolist(), self._heading.scores.tolist()]
        stated = {n: v for n, v in self._parameters.values().items() if "_std" in n}
        return {"stated": stated, "sensors": sensors, "motion": motion, "window": [*self._window]}

    def restore(self, saved: dict[str, Any]) -> None:
        """Continue from a snapshot, unless the user has since stated other noise."""
        now = self._parameters.values()
        same = all(now.get(name) == value for name, value in saved["stated"].items())
        if not (same and self._parameters.adapt_noise):
            return
        for name, (weighed, scans, rows, scores) in saved["sensors"].items():
            sensor = self.sensor(name)
            sensor.weighed, sensor.scans, sensor.rows = weighed, scans, list(rows)
            sensor.ladder.add(np.array(scores))
        self._window = list(saved["window"])
        position, heading = map(np.array, saved["motion"])
        self._climb(position, heading, 0.0)

    def _weigh(self, seconds: float, metres: float, radians: float, *sums: float) -> None:
        x, y, yaw, position_variance, yaw_variance = sums
        motion, (position, turn, drift) = self._parameters.motion, self._motion.factors
        shares = np.array([motion.turn_std**2 * radians, motion.drift_std**2 * metres])
        if not (shares.sum() > 0 and position_variance > 0 and yaw_variance > 0):
            return
        spreads = position_variance / 2 * (RUNGS / position) ** 2
        turns = yaw_variance * (self._heading.rungs**2 @ shares) / (shares @ (turn**2, drift**2))
        moved = _student((x * x + y * y) / 2, spreads) * (metres > 0)
        share = min(seconds / WINDOW, 1.0)
        self._climb(share * moved, share * _student(yaw * yaw, turns), share / MOTION_MEMORY)

    def _climb(self, position: Array | float, heading: Array | float, forgotten: float) -> None:
        """The motion shows its noise slowly. Whoever set all the sensor's too low did so too."""
        hint = min((min(s.ladder.best[::2]) for s in self.sensors.values()), default=1.0)
        self._position.add(position, forgotten, hint)
        self._heading.add(heading, forgotten, hint)
        self._motion.factors = self._position.best + self._heading.best


def _density(squares: Array, variances: Array) -> Array:
    return np.exp(-0.5 * squares / variances) / np.sqrt(math.tau * variances)


def _student(square: float, variances: Array) -> Array:
    return -(np.log(variances) + (TAILS + 1) * np.log1p(square / (TAILS * variances))) / 2
