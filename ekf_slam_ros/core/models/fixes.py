"""A satellite receiver: z = antenna + s u + v, in metres east and north.

v is white noise. u is the error that wanders: a Gauss-Markov process of unit variance, which the
filter estimates. A receiver states the size of the whole error. What does not show between one fix
and the next must be the part that wanders, and that does not average away.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ekf_slam_ros.core.earth import is_on_earth
from ekf_slam_ros.core.events import Fix
from ekf_slam_ros.core.geometry import Array, Pose
from ekf_slam_ros.core.models.scans import NEEDS_EKF
from ekf_slam_ros.core.models.scatter import Scatter
from ekf_slam_ros.core.models.sightings import Linearised
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally

FINEST, COARSEST = 0.01, 1000.0  # m; no antenna's place is known better, and worse says nothing
WHITE = 0.05, 0.85  # the least and the most of the variance that is taken for white noise
FIRST_GUESS, GUESS_WEIGHT, MEMORY = 0.4, 8, 300  # that share, and two numbers of fixes
EARLY, PACE = 5.0, 1.0  # s before the odometry, and the m/s at which the robot may have moved
JUMP = 7.0  # times the usual square of a step, beyond which it is not the noise


class Receiver:
    """Learns how much of its error is white and, if it ``adapts``, how far it understates that."""

    def __init__(self, correlation_time: float, adapts: bool) -> None:
        self.correlation_time, self._adapts = correlation_time, adapts
        self._share, self._count, self.scatter = FIRST_GUESS, 0, Scatter()

    @property
    def white(self) -> float:
        """The share of a fix's variance that is new each time."""
        return min(max(self._share, WHITE[0]), WHITE[1])

    def whole(self, stated: Any) -> Any:
        """Return the standard deviation of the whole error, for one fix or for several."""
        return self.scatter.factor * stated

    def kept(self, seconds: Array) -> Array:
        """Return the correlation of the wandering error over some times."""
        return np.exp(-np.abs(seconds) / self.correlation_time)

    def covariance(self, times: Array, stated: Array) -> Array:
        """Return that of several fixes' errors along one axis."""
        shared, stds = (1 - self.white) * self.kept(times[:, None] - times), self.whole(stated)
        return np.outer(stds, stds) * (shared + self.white * np.eye(len(times)))

    def linearise(self, fixes: Array, stated: Array, antennas: Array, errors: Array) -> Linearised:
        """Return fixes as a measurement of the antenna's places, and then of u at each."""
        stds = self.whole(stated)
        sizes = math.sqrt(1 - self.white) * stds
        H = np.hstack([np.eye(2 * len(stds)), np.diag(sizes.repeat(2))])
        residual = (fixes - antennas - sizes * errors).view(float)
        return Linearised(residual, H, self.white * stds.repeat(2) ** 2, np.zeros(0, int))

    def missed(self, square: float, stated: float, doubt: float) -> None:
        """Take in a fix's squared distance from the antenna, and the variance of that place."""
        if self._adapts:
            self.scatter.add(square, stated**2, doubt, freedom=2)

    def learn(self, step: complex, doubt: float, stated: float, seconds: float) -> None:
        """Take in how the error changed between two fixes, and the path's variance in that."""
        kept, variance = math.exp(-seconds / self.correlation_time), self.whole(stated) ** 2
        square, usual = abs(step) ** 2 / 2, 2 * variance * (1 - kept * (1 - self.white)) + doubt
        if kept > 0.5 and doubt < variance and square < JUMP * max(usual, variance / 2):
            self._count = min(self._count + 1, MEMORY)
            shown = 1 - (1 - (square - doubt) / (2 * variance)) / kept
            self._share += float(shown - self._share) / (self._count + GUESS_WEIGHT)

    def snapshot(self) -> list[float]:
        """Return JSON values."""
        return [self._share, self._count, *self.scatter.stored()]

    def restore(self, saved: list[Any]) -> None:
        """Continue from a snapshot."""
        self._share, self._count, *scatter = saved
        self.scatter = Scatter(*scatter) if self._adapts else Scatter()


def keep_the_last_before(start: float, waiting: list[Any]) -> None:
    """Let a fix from just before the odometry count at its start, since fixes may be scarce."""
    early = [k for k, one in enumerate(waiting) if isinstance(one, Fix) and one.t <= start]
    if early and (age := start - (fix := waiting[early[-1]]).t) < EARLY:
        waiting[early[-1]] = fix._replace(t=start, std=math.hypot(fix.std, PACE * age))
        waiting.sort(key=lambda one: one.t)


def checked(fix: Fix, parameters: Parameters, tally: Tally) -> Fix | None:
    """Return a fix with its noise and its antenna filled in, or count one that cannot be used."""
    gnss = parameters.gnss
    std = fix.std if fix.std is not None and fix.std > 0 else gnss.std
    x, y, *_ = fix.mount or gnss.antenna or (0.0, 0.0)
    if parameters.filter == "fastslam":
        tally.drop(NEEDS_EKF, "filter: fastslam cannot use GNSS fixes: use filter: ekf.")
    elif parameters.mode == "mapping":
        tally.drop("fix_in_mapping", "mode: mapping takes the poses as given, so no fix is used.")
    elif not (is_on_earth(fix.latitude, fix.longitude) and math.isfinite(fix.t + x + y)):
        tally.drop("bad_fix", "A fix holds NaN, or is no latitude and longitude in degrees.")
    elif std > COARSEST or not (fix.latitude or fix.longitude):
        tally.drop("no_fix", "The receiver had no fix.")
    else:
        return fix._replace(t=fix.t + gnss.time_offset, std=max(std, FINEST), mount=Pose(x, y))
    return None
