"""A GNSS receiver, whose error wanders and sometimes jumps."""

from __future__ import annotations

import cmath
import math

import numpy as np

from ekf_slam_ros.core.earth import Datum
from ekf_slam_ros.core.events import Fix
from ekf_slam_ros.core.geometry import Pose, compose
from ekf_slam_ros.sim.sensors import ROUNDING
from ekf_slam_ros.sim.world import Positioning

JUMP = 10.0, 50.0  # standard deviations


class Antenna:
    """Gives fixes at steps of the simulation, from the very first on."""

    def __init__(self, gnss: Positioning, random: np.random.Generator) -> None:
        self._gnss, self._random = gnss, random
        self._wander, self._due = self._draw(), 0

    def fixes(self, t: float, elapsed: float, base: Pose) -> list[Fix]:
        """Return the fix of this step, if one is due."""
        gnss = self._gnss
        if not gnss.rate or elapsed + ROUNDING < self._due / gnss.rate:
            return []
        self._due += 1
        kept = math.exp(-1 / gnss.rate / gnss.correlation_time)
        self._wander = kept * self._wander + math.sqrt(1 - kept**2) * self._draw()
        error = math.sqrt(gnss.wander) * self._wander + math.sqrt(1 - gnss.wander) * self._draw()
        jump = cmath.rect(self._random.uniform(*JUMP), self._random.uniform(0, math.tau))
        error += jump * (self._random.random() < gnss.jumps)
        if gnss.outage and gnss.outage[0] <= elapsed < gnss.outage[1]:
            return []
        mount = Pose(*gnss.antenna)
        place = complex(*compose(base, mount)[:2]) + gnss.std * error
        return [Fix(t, *Datum(*gnss.datum).to_earth(place), gnss.std, mount)]

    def _draw(self) -> complex:
        return complex(*self._random.standard_normal(2))
