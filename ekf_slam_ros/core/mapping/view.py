"""What a sensor can see, learnt from what it has seen, so that users need not state it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ekf_slam_ros.core.geometry import Array, wrap
from ekf_slam_ros.core.models.sensor import Expected, Sightings

DENSEST = 0.3  # landmarks per m²; a view that is still tiny would suggest far more
CLUTTER_WEIGHT = 0.03  # of the latest scan in the running mean
FALSE_LANDMARKS = 1e-5  # a scan, that clutter may found


@dataclass
class View:
    """The ranges and bearings of one sensor's detections so far."""

    number: int
    reviewed: float
    """When the landmarks were last checked against this view."""
    nearest: float = 1e9
    farthest: float = 0.0
    right: float = math.pi
    left: float = -math.pi
    scans: int = 0
    detections: float = 0.0
    """The recent mean number in the scans that had any."""
    clutter: float = 0.0
    """The recent mean number in a scan that were never seen again."""

    def learn(self, seen: Sightings) -> None:
        """Take in one scan."""
        ranges, bearings = seen.ranges.tolist(), wrap(seen.bearings - seen.mount.yaw).tolist()
        self.clutter *= 1 - CLUTTER_WEIGHT
        if ranges:
            self.scans += 1
            self.detections += max(0.02, 1 / self.scans) * (len(ranges) - self.detections)
            self.nearest, self.farthest = min(self.nearest, *ranges), max(self.farthest, *ranges)
            self.right, self.left = min(self.right, *bearings), max(self.left, *bearings)

    def density(self) -> float:
        """Return the usual number of detections per square metre."""
        # Where scans rarely hold two, most of the area around is empty.
        count = max(min(self.detections, 2 * (self.detections - 1)), 0.2)
        return min(count / self._area(), DENSEST)

    def neighbourhood(self) -> float:
        """Return a radius that holds the view and a good constellation around it."""
        return max(2 * self.farthest, 2.5 / math.sqrt(self.density()))

    def trust(self) -> float:
        """Return the weight for an old landmark against a new one in its place.

        Where landmarks come one at a time, no second opinion is to be had by waiting.
        """
        return max(50 / max(self.detections, 1.0) ** 2, 5.0)

    def sightings_needed(self, patch: float) -> float:
        """Return how many sightings clutter will hardly make, when each gets so many m² to hit."""
        hit = self.clutter * patch / self._area()
        if self.clutter < FALSE_LANDMARKS:
            return 1.0
        return 1 + math.log(FALSE_LANDMARKS / self.clutter) / math.log(min(hit, 0.25))

    def holds(self, expected: Expected, mount_yaw: float, bearing_std: float) -> Array:
        """Tell which landmarks lie well within the view, even if their predictions are off."""
        stds = np.sqrt(np.abs(np.diagonal(expected.covariances, axis1=1, axis2=2)))
        bearings = wrap(expected.bearings - mount_yaw)
        margin = min(3 * bearing_std, (self.left - self.right) / 4) + 2 * stds[:, 1]
        across = (bearings > self.right + margin) & (bearings < self.left - margin)
        return across & (expected.ranges > 0.95 * self.nearest) & (2 * stds[:, 0] < expected.ranges)

    def _area(self) -> float:
        return max(self.left - self.right, 1.0) * max(self.farthest, 1.0) ** 2 / 2
