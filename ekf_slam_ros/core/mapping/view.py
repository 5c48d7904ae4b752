"""What a sensor can see, learnt from what it has seen, so that users need not state it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ekf_slam_ros.core.geometry import Array, wrap
from ekf_slam_ros.core.models.sightings import Expected

DENSEST = 0.3  # landmarks per m²; a view that is still tiny would suggest far more
CLUTTER_WEIGHT = 0.03  # of the latest scan in the running mean
FALSE_LANDMARKS = 1e-5  # a scan, that clutter may found
PLAIN = 0.85  # of the longest range, within which a sensor sees whatever is there
RELIABLE = 0.02  # the share of landmarks in view that even a good sensor misses
MISS_MEMORY = 200  # landmarks in view, over which that share is taken
STORED = (
    *("number", "reviewed", "nearest", "farthest", "right", "left", "scans", "detections"),
    *("clutter", "due", "missed"),
)
"""The fields in the order of a saved state. Later ones may be absent."""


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
    due: float = 0.0
    missed: float = 0.0
    """Of so many recent landmarks that were in view and really there, so many were not seen."""

    def stored(self) -> list[float]:
        """Return JSON values for `of`."""
        return [getattr(self, name) for name in STORED]

    @staticmethod
    def of(stored: list[Any]) -> View:
        """Return a view from a saved state."""
        return View(**dict(zip(STORED, stored, strict=False)))

    def learn(self, values: Array) -> None:
        """Take in one scan's rows of (range, bearing)."""
        ranges, bearings = values[:, 0].tolist(), wrap(values[:, 1]).tolist()
        self.clutter *= 1 - CLUTTER_WEIGHT
        if ranges:
            self.scans += 1
            self.detections += max(0.02, 1 / self.scans) * (len(ranges) - self.detections)
            self.nearest, self.farthest = min(self.nearest, *ranges), max(self.farthest, *ranges)
            self.right, self.left = min(self.right, *bearings), max(self.left, *bearings)

    def count_misses(self, due: int, missed: int) -> None:
        """Take in how many landmarks that are known to be there were in view, and were missed."""
        kept = math.exp(-due / MISS_MEMORY)
        self.due, self.missed = kept * self.due + due, kept * self.missed + missed

    def miss_weight(self) -> float:
        """Return how much a miss by this sensor says: 1 for a reliable one, and 0 for a blind."""
        share = max(self.missed / (self.due + 1), RELIABLE)
        return math.log(share) / math.log(RELIABLE)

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

    def holds(self, expected: Expected, bearing_std: float) -> Array:
        """Tell which landmarks lie well within the view, even if their predictions are off."""
        stds = np.sqrt(np.abs(np.diagonal(expected.covariances, axis1=1, axis2=2)))
        ranges, bearings = expected.values.T
        across = self._across(bearings, min(3 * bearing_std, self._width() / 4) + 2 * stds[:, 1])
        return across & (ranges > 0.95 * self.nearest) & (2 * stds[:, 0] < ranges)

    def covers(self, offsets: Array) -> Array:
        """Tell which complex points of the sensor's frame lie in plain view."""
        ranges, margin = np.abs(offsets), (1 - PLAIN) * min(self._width(), 2.0) / 2
        within = (ranges > self.nearest) & (ranges < PLAIN * self.farthest)
        return within & self._across(np.angle(offsets), margin)

    def _across(self, bearings: Array, margin: Array | float) -> Array:
        return (bearings > self.right + margin) & (bearings < self.left - margin)

    def _width(self) -> float:
        return self.left - self.right

    def _area(self) -> float:
        return max(self.left - self.right, 1.0) * max(self.farthest, 1.0) ** 2 / 2
