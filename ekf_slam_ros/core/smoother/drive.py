"""A whole recording as arrays. Times are on the odometry's clock."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.smoother import paths

CLOSEST, FARTHEST = 0.09, 0.3  # s between two poses of a moving robot
STILL = 1e-3  # m or rad; a robot that has moved less needs no new pose
SMOOTHING = 0.1  # s to either side, over which a velocity is taken


class Odometer:
    """The dead-reckoned path, at any time."""

    def __init__(self, times: Array, poses: Array, doubts: Array) -> None:
        """``doubts`` are the position and heading variance that gaps have added up to each time."""
        self.times, self._doubts = times, doubts
        self._poses = np.column_stack([poses[:, :2], np.unwrap(poses[:, 2])])
        self._twists = paths.arc_lengths(paths.between(self._poses[:-1], self._poses[1:]))
        self._travel = np.append(0.0, np.abs(self._twists).sum(axis=1).cumsum())

    def at(self, t: Array) -> Array:
        """Return the poses at some times, or at the nearer end of the path."""
        k, shares = paths.straddle(self.times, t)
        return paths.compose(self._poses[k], paths.arcs(shares[:, None] * self._twists[k]))

    def moves(self, start: Array, end: Array) -> Array:
        """Return the pose at each end as seen from its start."""
        return paths.between(self.at(start), self.at(end))

    def velocities(self, t: Array) -> Array:
        """Return rows of (forward, left, turn) for each second."""
        # At either end the robot may well have been moving, so no standstill is made up there.
        t = np.clip(t, self.times[0] + SMOOTHING, self.times[-1] - SMOOTHING)
        return paths.arc_lengths(self.moves(t - SMOOTHING, t + SMOOTHING)) / (2 * SMOOTHING)

    def travel(self, t: Array) -> Array:
        """Return the metres plus the radians driven up to some times."""
        return np.interp(t, self.times, self._travel)

    def nearest(self, times: Array, t: Array) -> Array:
        """Return for each of ``t`` which of some rising times the robot was nearest to."""
        k, shares = paths.straddle(
            self.travel(times) + 1e-9 * (times - times[0]), self.travel(t) + 1e-9 * (t - times[0])
        )
        return k + (shares > 0.5)

    def doubts(self, t: Array) -> Array:
        """Return what gaps add to the variance of (x, y, yaw) from each time to the next."""
        position, yaw = (np.diff(np.interp(t, self.times, sums)) for sums in self._doubts.T)
        return np.column_stack([position, position, yaw])

    def stations(self, scans: Array) -> Array:
        """Return the times at which the path gets a pose: at scans, and between those far apart."""
        first, last = self.times[[0, -1]]
        marks = np.unique(np.clip(np.concatenate([scans, [first, last]]), first, last))
        # Filling in at the odometry's own stamps costs nothing across a pause of any length.
        k, _ = paths.straddle(marks, self.times)
        free = np.minimum(self.times - marks[k], marks[k + 1] - self.times) > FARTHEST / 2
        filling = self.times[free]
        _, firsts = np.unique((filling - first) // (FARTHEST / 1.5), return_index=True)
        marks = np.union1d(marks, filling[firsts])
        kept, reached = [first], 0.0
        for t, travel in zip(marks.tolist(), self.travel(marks).tolist(), strict=True):
            if t - kept[-1] >= CLOSEST and travel - reached >= STILL and last - t >= CLOSEST:
                kept.append(t)
                reached = travel
        return np.array([*kept, last])


class Detections(NamedTuple):
    """All that one sensor saw. Each array but `scan_times` has a row for each detection."""

    scan_times: Array
    """Of every scan in order, the empty ones too."""
    scans: Array
    """An index into `scan_times`."""
    t: Array
    values: Array
    mounts: Array
    """``base_from_sensor``"""
    names: Array
    """A number for the detector's id, or UNKNOWN."""
    kinds: Array
    """A number for the signature, or UNKNOWN."""
