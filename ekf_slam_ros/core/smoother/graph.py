"""The unknowns and the factors of some recordings in one map."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.smoother import paths
from ekf_slam_ros.core.smoother.drive import Odometer
from ekf_slam_ros.core.smoother.factors import Factor, GivenPoints, GivenPoses
from ekf_slam_ros.core.smoother.sights import UNMATCHED, Sights
from ekf_slam_ros.core.smoother.steps import Steps


@dataclass(eq=False)
class Leg:
    """One recording: a pose at each of some times, and all that was measured along them."""

    odometer: Odometer
    times: Array
    poses: Array
    steps: Steps | None
    """None if the poses are given."""
    sights: list[Sights]
    others: list[Factor] = field(default_factory=list)

    def factors(self) -> list[Factor]:
        """Return all the evidence."""
        return [*([self.steps] if self.steps else []), *self.sights, *self.others]

    def at(self, t: Array) -> Array:
        """Return the poses at any times, by the odometry from those before and after."""
        k, shares = self.straddle(t)
        before, after = (
            paths.compose(self.poses[j], self.odometer.moves(self.times[j], t)) for j in (k, k + 1)
        )
        return paths.blend(before, after, shares)

    def straddle(self, t: Array) -> tuple[Array, Array]:
        """Return the step in which each time falls, and the share of its travel that is done."""
        k, _ = paths.straddle(self.times, t)
        travel = self.odometer.travel(self.times)
        return k, (self.odometer.travel(t) - travel[k]) / (np.diff(travel)[k] + 1e-12)

    def stations(self) -> Array:
        """Return the times for poses that suit the time offsets as they now are."""
        scans = [sights.detections.t + sights.offset for sights in self.sights]
        return self.odometer.stations(np.concatenate([[], *scans]))

    def lay(self, times: Array, poses: Array) -> None:
        """Take other poses, and hang the measurements on them."""
        self.times, self.poses = times, poses
        if self.steps is None:
            self.others = [GivenPoses(np.arange(len(times)), poses.copy(), np.zeros(3))]
        for factor in self.factors():
            factor.lay(self.odometer, times)


@dataclass(eq=False)
class Graph:
    """As one vector, the unknowns are the poses, the landmarks, and the free calibration."""

    legs: list[Leg]
    points: Array
    """The landmarks, as complex points."""
    names: Array
    """The number of each landmark's id, or UNKNOWN."""
    kinds: Array
    """The number of each landmark's signature, or UNKNOWN."""
    given: GivenPoints | None = None
    restless: Array = field(default_factory=lambda: np.zeros(0, int))
    """The ids that are set aside, since they do not stay in one place."""

    @property
    def pose_count(self) -> int:
        """The length of all legs together."""
        return sum(len(leg.poses) for leg in self.legs)

    @property
    def given_count(self) -> int:
        """The number of landmarks, at the front, that come from a given map."""
        return len(self.given.points) if self.given else 0

    def factors(self) -> Iterator[tuple[Leg, Factor]]:
        """Yield every factor with its leg."""
        for leg in self.legs:
            yield from ((leg, factor) for factor in leg.factors())
        if self.given:
            yield self.legs[0], self.given

    def sights(self) -> Iterator[tuple[Leg, Sights]]:
        """Yield every sensor with its leg."""
        return ((leg, sights) for leg in self.legs for sights in leg.sights)

    def columns(self, landmarks: Array) -> Array:
        """Return where the x and y of some landmarks are among the unknowns."""
        return 3 * self.pose_count + 2 * landmarks[..., None] + np.arange(2)

    def vector(self) -> Array:
        """Return the unknowns."""
        free = (f.calibration.values[f.calibration.free] for _, f in self.factors())
        poses = (leg.poses.ravel() for leg in self.legs)
        return np.concatenate([*poses, self.points.view(float), *free])

    def assign(self, vector: Array) -> None:
        """Set the unknowns."""
        for leg in self.legs:
            poses, vector = np.split(vector, [leg.poses.size])
            leg.poses = poses.reshape(-1, 3)
        points, vector = np.split(vector, [2 * len(self.points)])
        self.points = points.copy().view(complex)
        for _, factor in self.factors():
            free = factor.calibration.free
            factor.calibration.values[free], vector = np.split(vector, [free.sum()])

    def saved(self) -> Graph:
        """Return a copy to `restore`."""
        return copy.deepcopy(self, {id(leg.odometer): leg.odometer for leg in self.legs})

    def restore(self, saved: Graph) -> None:
        """Go back to an earlier state. The legs remain the same objects."""
        for leg, earlier in zip(self.legs, saved.legs, strict=True):
            vars(leg).update(vars(earlier))
        vars(self).update(vars(saved), legs=self.legs)

    def sightings(self) -> Array:
        """Return the number of detections of each landmark."""
        matches = [sights.matches[sights.used] for _, sights in self.sights()]
        return np.bincount(np.concatenate([np.zeros(0, int), *matches]), minlength=len(self.points))

    def add(self, points: Array, names: Array, kinds: Array) -> Array:
        """Append landmarks, and return their numbers."""
        self.points = np.append(self.points, points)
        self.names, self.kinds = np.append(self.names, names), np.append(self.kinds, kinds)
        return np.arange(len(self.points) - len(points), len(self.points))

    def redirect(self, targets: Array) -> None:
        """Hand each landmark's detections to a target or to none. Only the targets remain."""
        kept = targets == np.arange(len(targets))
        moved = np.flatnonzero(~kept & (targets != UNMATCHED))
        for labels in (self.names, self.kinds):
            np.maximum.at(labels, targets[moved], labels[moved])
        numbers = np.append(kept.cumsum() - 1, UNMATCHED)[np.append(targets, UNMATCHED)]
        self.points, self.names, self.kinds = self.points[kept], self.names[kept], self.kinds[kept]
        for _, sights in self.sights():
            sights.match(numbers[sights.matches])

    def remove(self, gone: Array) -> None:
        """Take out the landmarks of a mask, unless they were given."""
        index = np.arange(len(self.points))
        self.redirect(np.where(gone & (index >= self.given_count), UNMATCHED, index))
