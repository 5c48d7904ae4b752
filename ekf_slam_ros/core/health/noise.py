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
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.models.motion import MotionModel, Step
from ekf_slam_ros.core.parameters import Parameters

RUNGS = 1.25 ** np.arange(12)  # factors on a standard deviation
GROWTHS = np.array([0.0, 0.005, 0.01, 0.02, 0.04])  # m of range noise for each metre
JITTERS = np.array([0.0, 0.01, 0.02, 0.04, 0.08])  # rad of bearing noise for each rad/s
LINGERING = 0.3  # s for which a turn may go on disturbing the bearings
SURPRISE = 0.1  # the probability that the noise is not as believed
RELUCTANCE = 4.0  # the log-odds that the data must show before a value is raised
HINT_STD = 0.4  # of the logarithm: how alike a user misjudges the sensor and the motion
PAIRED = 0.8  # the share of detections whose nearest recent landmark is their own
SENSOR_MEMORY, MOTION_MEMORY = 1000, 100  # detections, and windows
BATCH = 48  # detections that are weighed together, once the first guess is made
FIRST_BATCH = 2  # detections
SKIPPED = 8  # at most, of every so many scans one is looked at
CALM, CALM_SKIPPED = 1.2, 4  # below this recent NIS for each value, so many times fewer still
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

    def belief(self) -> Array:
        """Return how likely each combination is, with a share held back for a surprise."""
        weights = np.exp(self.scores - self.scores.max())
        return (1 - SURPRISE) * weights / weights.sum() + SURPRISE / len(weights)


class SensorNoise:
    """One sensor's noise: a factor and a growth for the range, and the same for the bearing.

    The range grows worse with distance. The bearing does with the turn rate, since no stamp is
    exact, and a sweep takes time.
    """

    def __init__(self) -> None:
        self.ladders = Ladder(RUNGS, GROWTHS), Ladder(RUNGS, JITTERS)
        self.weighed, self.raised = 0, False
        self.scans = 0.0
        """Those that have passed since one was looked at."""
        self.unrest = 2 * CALM
        """The recent NIS for each value, in which a detection that was not used counts as 2."""
        self.turning = 0.0
        """The mean square of the turn rate."""
        self.rows: list[list[float]] = []

    def variances(self, stated: Array, ranges: Array, turn_rate: float) -> Array:
        """Return the noise of detections, given rows of their stated (range, bearing) variance."""
        (along, growth), (across, jitter) = (ladder.best for ladder in self.ladders)
        variances = stated * (along**2, across**2)
        variances[:, 0] += (growth * ranges) ** 2
        variances[:, 1] += (jitter * turn_rate) ** 2
        return variances

    def wants_scan(self) -> bool:
        """Tell whether to look at this scan. The more is known, the fewer are looked at."""
        self.scans += 1 if self.raised or self.unrest > CALM else 1 / CALM_SKIPPED
        if wanted := self.scans >= min(1 + self.weighed // BATCH, SKIPPED):
            self.scans = 0.0
        return wanted

    def fitted(self, nis: float, used: int, values: int) -> None:
        """Take in how well a scan fitted the filter, by so many of its values."""
        self.unrest += (min((nis + 2 * (values - used)) / values, 10.0) - self.unrest) / 4

    def climb(self, scores: Sequence[Array], forgotten: float = 0.0) -> None:
        """Take in the log likelihoods of each ladder."""
        for ladder, own in zip(self.ladders, scores, strict=True):
            ladder.add(own, forgotten)
        self.raised = any(ladder.raised for ladder in self.ladders)

    def add(
        self, residuals: Array, doubts: Array, stated: Array, causes: Array, density: float
    ) -> None:
        """Take in rows for range and bearing: z - ẑ, the variances of ẑ and z, and what adds more.

        That is the range itself, and the turn rate.
        """
        self.rows += np.concatenate([residuals**2, doubts, stated, causes], axis=1).tolist()
        if len(self.rows) < min(FIRST_BATCH + self.weighed // 2, BATCH):
            return
        rows, self.rows = np.array(self.rows).T[..., None], []
        fits = [
            _density(
                square, doubt + own * ladder.rungs[:, 0] ** 2 + (cause * ladder.rungs[:, 1]) ** 2
            )
            for ladder, (square, doubt, own, cause) in zip(
                self.ladders, (rows[::2], rows[1::2]), strict=True
            )
        ]
        # Each ladder takes the other's value as it is believed so far.
        believed = [fit @ ladder.belief() for fit, ladder in zip(fits, self.ladders, strict=True)]
        odds = PAIRED / (density * rows[6])
        scores = [
            np.log(odds * fit * other[:, None] + (1 - PAIRED)).sum(axis=0)
            for fit, other in zip(fits, believed[::-1], strict=True)
        ]
        if scores[0].max() > 0:  # Or else chance explains them better: they were clutter.
            self.weighed += len(odds)
            self.turning += (np.mean(rows[7] ** 2) - self.turning) * len(odds) / self.weighed
            self.climb(scores, len(odds) / SENSOR_MEMORY)


class LearntNoise:
    """The noise of each sensor and of the motion. It tells the motion model itself."""

    def __init__(self, parameters: Parameters, motion: MotionModel) -> None:
        self._parameters, self._motion = parameters, motion
        self.sensors: dict[str, SensorNoise] = {}
        self._position, self._heading = Ladder(RUNGS), Ladder(RUNGS, RUNGS)
        self.turn_rate = 0.0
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
        if step.dt:
            fading = self.turn_rate * math.exp(-step.dt / LINGERING)
            self.turn_rate = max(abs(turn) / step.dt, fading)

    def corrected(self, correction: list[float]) -> None:
        """Take in an update's correction of x, y and yaw, and its position and yaw variance."""
        window = self._window
        if window[0] < 0:
            self._window = [0.0] * 8
        elif self._parameters.adapt_noise:
            window[3:] = map(operator.add, window[3:], correction)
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
        given = self._parameters.sensor
        for sensor in self.sensors.values():  # Of several, the worst counts.
            (along, growth), (across, jitter) = (ladder.best for ladder in sensor.ladders)
            for name, value in (
                ("range_std", along * given.range_std),
                ("range_std_per_metre", math.hypot(along * given.range_std_per_metre, growth)),
                (
                    "bearing_std",
                    math.hypot(across * given.bearing_std, jitter * sensor.turning**0.5),
                ),
            ):
                found[f"sensor.{name}"] = max(value, found.get(f"sensor.{name}", 0.0))
        return {name: float(value) for name, value in found.items() if value != stated[name]}

    def snapshot(self) -> dict[str, Any]:
        """Return JSON values."""
        sensors = {
            name: [
                [s.weighed, s.scans, s.unrest, s.turning],
                [*s.rows],
                *(x.scores.tolist() for x in s.ladders),
            ]
            for name, s in self.sensors.items()
        }
        motion = [self._position.scores.tolist(), self._heading.scores.tolist()]
        stated = {n: v for n, v in self._parameters.values().items() if "_std" in n}
        window = [self.turn_rate, *self._window]
        return {"stated": stated, "sensors": sensors, "motion": motion, "window": window}

    def restore(self, saved: dict[str, Any]) -> None:
        """Continue from a snapshot, unless the user has since stated other noise."""
        now = self._parameters.values()
        same = all(now.get(name) == value for name, value in saved["stated"].items())
        if not (same and self._parameters.adapt_noise):
            return
        for name, (counts, rows, *scores) in saved["sensors"].items():
            sensor = self.sensor(name)
            sensor.weighed, sensor.scans, sensor.unrest, sensor.turning = counts
            sensor.rows = list(rows)
            sensor.climb([np.array(own) for own in scores])
        self.turn_rate, *self._window = saved["window"]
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
        hint = min(
            (ladder.best[0] for s in self.sensors.values() for ladder in s.ladders), default=1.0
        )
        self._position.add(position, forgotten, hint)
        self._heading.add(heading, forgotten, hint)
        self._motion.factors = self._position.best + self._heading.best


def _density(squares: Array, variances: Array) -> Array:
    return np.exp(-0.5 * squares / variances) / np.sqrt(math.tau * variances)


def _student(square: float, variances: Array) -> Array:
    return -(np.log(variances) + (TAILS + 1) * np.log1p(square / (TAILS * variances))) / 2
