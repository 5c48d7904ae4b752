"""Range-bearing sensors: one that sees everything at once, and a radar that turns."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import Array, Pose, compose, interpolate, inverse, transform, wrap
from ekf_slam_ros.sim.scene import UNKNOWN, Scene
from ekf_slam_ros.sim.world import Sensing

MIN_RANGE = 0.1  # m
OUTLIER_FACTOR = 20.0
DETOUR = 10.0  # standard deviations
ROUNDING = 1e-9  # s


class Stride(NamedTuple):
    """The base's true motion over one step of the simulation."""

    t0: float
    t1: float
    start: Pose
    end: Pose

    def pose(self, t: float) -> Pose:
        """Return the true pose at a time within the step."""
        if t >= self.t1 - ROUNDING:
            return self.end
        return interpolate(self.start, self.end, (t - self.t0) / (self.t1 - self.t0))


class Snapshot:
    """Sees all the landmarks in its range and field of view at one instant, as a camera does."""

    def __init__(self, sensing: Sensing, scene: Scene, random: np.random.Generator) -> None:
        self._sensing = sensing
        self._scene = scene
        self._random = random
        self._mount = Pose(*sensing.mount)
        self._half_view = min(sensing.field_of_view, math.tau) / 2
        self._kinds = np.unique(scene.signatures[scene.signatures != UNKNOWN])
        self._errors = np.zeros((len(scene.points), 2))
        self._last_seen = np.full(len(scene.points), -np.inf)

    def observe(self, step: Stride) -> list[Scan]:
        """Return the scans taken during a step, stamped with their true times."""
        rate, scans = self._sensing.rate, []
        first, last = (math.floor((t + ROUNDING) * rate) for t in (step.t0, step.t1))
        for number in range(first + 1, last + 1):
            t = number / rate
            seen = self._sight(t, step.pose(t), np.arange(len(self._scene.points)))
            false = self._clutter(self._sensing.clutter, -self._half_view, self._half_view)
            rows = np.concatenate([seen, false])
            scans.append(self._scan(t, rows[np.argsort(rows[:, 1])]))
        return scans

    def _relative(self, base: Pose, points: Array) -> Array:
        return transform(inverse(compose(base, self._mount)), points)

    def _sight(self, t: float, base: Pose, ids: Array) -> Array:
        """Return rows of (range, bearing, id, signature) for those of the ids that are detected."""
        s = self._sensing
        relative = self._relative(base, self._scene.points[ids])
        ranges, bearings = np.abs(relative), np.angle(relative)
        seen = (ranges >= MIN_RANGE) & (ranges <= s.max_range) & (abs(bearings) <= self._half_view)
        seen[seen] = self._random.random(np.count_nonzero(seen)) >= s.misses
        ids, ranges, bearings = ids[seen], ranges[seen], bearings[seen]

        errors = self._unit_errors(t, ids)
        rows = np.empty((len(ids), 4))
        if s.measures == "range":
            ranges = np.hypot(ranges, s.beacon_height)
        rows[:, 0] = ranges + np.hypot(s.range_std, s.range_std_per_metre * ranges) * errors[:, 0]
        rows[:, 1] = wrap(bearings + s.bearing_std * errors[:, 1])
        rows[:, 2], rows[:, 3] = ids, self._scene.signatures[ids]
        return rows[rows[:, 0] > 0]

    def _unit_errors(self, t: float, ids: Array) -> Array:
        """Draw errors of unit variance, but for outliers. Each landmark's is a Markov process."""
        s = self._sensing
        errors = self._random.standard_normal((len(ids), 2))
        if s.correlation_time:
            kept = np.exp((self._last_seen[ids, None] - t) / s.correlation_time)
            errors = kept * self._errors[ids] + np.sqrt(1 - kept**2) * errors
            self._errors[ids], self._last_seen[ids] = errors, t
        if s.outliers:
            errors[self._random.random(len(ids)) < s.outliers] *= OUTLIER_FACTOR
        if s.detours:
            shadowed = self._random.random(len(ids)) < s.detours
            errors[shadowed, 0] += self._random.exponential(DETOUR, np.count_nonzero(shadowed))
        return errors

    def _clutter(self, mean: float, right: float, left: float) -> Array:
        """Return false detections, spread evenly over the area between two bearings."""
        rows = np.full((self._random.poisson(mean), 4), float(UNKNOWN))
        if len(rows):
            area = self._random.uniform(MIN_RANGE**2, self._sensing.max_range**2, len(rows))
            rows[:, 0], rows[:, 1] = np.sqrt(area), self._random.uniform(right, left, len(rows))
            if len(self._kinds):
                rows[:, 3] = self._random.choice(self._kinds, len(rows))
        return rows

    def _scan(self, t: float, rows: Array) -> Scan:
        ids, signatures = rows[:, 2:].T.astype(int).tolist()
        return Scan(
            t,
            None if self._sensing.measures == "bearing" else rows[:, 0].copy(),
            None if self._sensing.measures == "range" else rows[:, 1].copy(),
            ids if self._sensing.ids else None,
            signatures if len(self._kinds) else None,
            self._mount,
        )


class Radar(Snapshot):
    """A beam that turns counter-clockwise. Each detection is a scan with its own stamp."""

    def observe(self, step: Stride) -> list[Scan]:
        """Return the detections made during a step, in time order."""
        dt = step.t1 - step.t0
        speed = math.tau * self._sensing.rate
        beam = speed * step.t0 % math.tau
        before = np.angle(self._relative(step.start, self._scene.points))
        after = np.angle(self._relative(step.end, self._scene.points))
        # The beam meets a landmark once it has made up the landmark's lead, as both move.
        lead, gained = (before - beam) % math.tau, speed * dt - wrap(after - before)
        scans = []
        for index in np.flatnonzero(lead < gained):
            t = step.t0 + dt * float(lead[index] / gained[index])
            rows = self._sight(t, step.pose(t), np.array([index]))
            scans += [self._scan(t, rows)] if len(rows) else []

        mean = self._sensing.clutter * speed * dt / (2 * self._half_view)
        for row in self._clutter(mean, beam, beam + speed * dt):
            t, row[1] = step.t0 + float(row[1] - beam) / speed, wrap(row[1])
            scans += [self._scan(t, row[None])] if abs(row[1]) <= self._half_view else []
        return sorted(scans, key=lambda scan: scan.t)
