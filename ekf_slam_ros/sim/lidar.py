"""A turning lidar among round poles and straight walls. Points are complex numbers."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array, Pose, compose
from ekf_slam_ros.sim.scene import Scene
from ekf_slam_ros.sim.sensors import MIN_RANGE, ROUNDING, Stride
from ekf_slam_ros.sim.world import Sensing


class Sweep(NamedTuple):
    """One turn of the lidar, with the fields of ``sensor_msgs/LaserScan``."""

    t: float
    """When the first beam was sent."""
    angle_min: float
    angle_increment: float
    time_increment: float
    range_min: float
    range_max: float
    ranges: Array
    """Infinite where nothing is in range, and NaN where the return was lost."""
    mount: Pose

    def angles(self) -> Array:
        """Return each beam's bearing."""
        return self.angle_min + self.angle_increment * np.arange(len(self.ranges))


class Lidar:
    """Casts each beam from where the robot is at that beam's own instant."""

    def __init__(self, sensing: Sensing, scene: Scene, random: np.random.Generator) -> None:
        self._sensing = sensing
        self._scene = scene
        self._random = random
        self._mount = Pose(*sensing.mount)
        self._trail: list[tuple[float, float, float, float]] = []
        """Rows of the sensor's (t, x, y, yaw), back to the start of the turn under way."""

    def observe(self, step: Stride) -> list[Sweep]:
        """Return the turns that were completed during a step, stamped with their true times."""
        self._trail = self._trail or [(step.t0, *compose(step.start, self._mount))]
        self._trail.append((step.t1, *compose(step.end, self._mount)))
        rate = self._sensing.rate
        first, last = (math.floor((t + ROUNDING) * rate) for t in (step.t0, step.t1))
        starts = [number / rate for number in range(first, last)]
        sweeps = [self._sweep(t) for t in starts if t >= self._trail[0][0] - ROUNDING]
        if starts:
            del self._trail[:-2]
        return sweeps

    def _sweep(self, t: float) -> Sweep:
        s = self._sensing
        view = min(s.field_of_view, math.tau)
        increment = view / s.beams
        delay = increment / (math.tau * s.rate)
        beams = np.arange(s.beams)
        times, xs, ys, yaws = np.array(self._trail).T
        origins = np.interp(t + delay * beams, times, xs + 1j * ys)
        headings = np.interp(t + delay * beams, times, np.unwrap(yaws))
        directions = np.exp(1j * (headings - view / 2 + increment * beams))

        ranges = np.minimum(
            self._to_poles(origins, directions), self._to_walls(origins, directions)
        )
        spread = np.hypot(s.range_std, s.range_std_per_metre * np.minimum(ranges, s.max_range))
        ranges += spread * self._random.standard_normal(s.beams)
        ranges[ranges > s.max_range] = np.inf
        ranges[(ranges < MIN_RANGE) | (self._random.random(s.beams) < s.misses)] = np.nan
        return Sweep(t, -view / 2, increment, delay, MIN_RANGE, s.max_range, ranges, self._mount)

    def _to_poles(self, origins: Array, directions: Array) -> Array:
        poles, radius = self._scene.points, self._scene.radius
        reach = self._sensing.max_range + radius + abs(origins[-1] - origins[0])
        poles = poles[np.abs(poles - origins[0]) <= reach]
        # In each beam's own frame, the beam is the positive real axis.
        centres = (poles[:, None] - origins) * directions.conj()
        inside = radius**2 - centres.imag**2
        ranges = centres.real - np.sqrt(np.maximum(inside, 0))
        return np.where((inside >= 0) & (ranges > 0), ranges, np.inf).min(axis=0, initial=np.inf)

    def _to_walls(self, origins: Array, directions: Array) -> Array:
        a, b = (self._scene.walls.T[:, :, None] - origins) * directions.conj()
        crosses = (a.imag > 0) != (b.imag > 0)
        ranges = a.real + (b.real - a.real) * a.imag / np.where(crosses, a.imag - b.imag, 1)
        return np.where(crosses & (ranges > 0), ranges, np.inf).min(axis=0, initial=np.inf)
