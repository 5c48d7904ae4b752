"""Spot checks of the map: now and then, one scan is held against the landmarks around the robot.

The filter's own statistics cover only what it matched. An audit also counts what it did not: the
detections that fit nothing, and the landmarks that were in plain view and went unseen.
"""

from __future__ import annotations

import cmath
import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ekf_slam_ros.core.estimates import Innovations, Surroundings
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.geometry import Array, Pose
from ekf_slam_ros.core.mapping.view import View

MEMORY, LANDMARK_MEMORY, SHORT_MEMORY = 300, 30, 10  # checks
WORST = 10.0  # σ²; a larger error counts no more, so that one outlier decides nothing
STRAINED = 2.0  # σ²; a mean squared error that a sound scan rarely has
CLOSE = 0.25  # of the usual spacing of landmarks
DISTINCT = -1
ABSENT = 2  # checks, for which a reliable sensor hardly ever misses a landmark
EVENTS = (
    *("lost", "robot_recovered", "lookalike", "odometry_jump"),
    *("landmark_moved", "landmarks_merged", "landmark_removed"),
)
"""The notes of the tally that bear on health."""


class Check(NamedTuple):
    """One scan, just after the filter has used it."""

    sensor: str
    values: Array
    """Rows of (range, bearing)."""
    place: Pose
    """Of the sensor, in the map."""
    fitted: Innovations | None
    around: Surroundings | None
    """Only where landmarks have no ids, and so can be mapped twice."""
    lost: bool
    noted: Mapping[str, int]
    """The events since the last check."""
    ambiguous: int = 0
    """Detections that were dropped, since they could be of more than one landmark."""


class Presence(NamedTuple):
    """How a landmark without id has answered the checks."""

    sightings: int
    reach: float
    """The longest range at which it was seen."""
    absent: int = 0
    """Checks that had it in plain view since it was last seen."""
    replaced: int = 0
    """Checks that saw its close neighbour instead; `DISTINCT` once one saw both."""
    twin: Label | None = None
    """The latest such neighbour."""


NEW = Presence(0, 0.0)


class Audit:
    """Sums the checks. It keeps one short row for each landmark."""

    def __init__(self) -> None:
        self.totals: dict[str, float] = defaultdict(float)
        self.recent: dict[str, float] = {}
        """The same counts as `totals`, fading."""
        self.attendance: dict[Label, Presence] = {}
        self.errors: dict[Label, tuple[float, float]] = {}
        """For each landmark, its recent checks and the sum of their squared errors in σ²."""
        self.astray = 0.0
        """The share of the last few checks in which the robot was lost, or nothing fitted."""
        self.calm = 0
        """The checks since the last one that showed any trouble."""
        self._views: dict[str, View] = {}

    def add(self, check: Check) -> None:
        """Take in one check."""
        counts: dict[str, float] = defaultdict(float, check.noted)
        counts.update(checks=1, checks_lost=check.lost, detections=len(check.values))
        counts["ambiguous"] = check.ambiguous
        used: list[Label] = []
        if check.fitted is not None and not check.lost:
            used = self._weigh(check.fitted, counts)
        astray = check.lost or not (used or check.ambiguous)
        self.astray += (astray - self.astray) / SHORT_MEMORY
        strained = counts["squares"] > STRAINED * (counts["matched"] + 1)
        troubled = astray or strained or counts["rejected"] or any(check.noted.values())
        self.calm = 0 if troubled else self.calm + 1
        if check.around is not None:
            view = self._views.setdefault(check.sensor, View(len(self._views), 0.0))
            view.learn(check.values)
            if not check.lost:
                self._call_roll(check, check.around, view, set(used), counts)
        for name, count in counts.items():
            self.totals[name] += count
        kept = math.exp(-1 / MEMORY)
        self.recent = {
            name: kept * self.recent.get(name, 0.0) + counts[name] for name in self.totals
        }

    def share(self, part: str, whole: str) -> float:
        """Return one recent count over another."""
        return self.recent.get(part, 0.0) / max(self.recent.get(whole, 0.0), 1.0)

    def keep(self, names: Collection[Label]) -> None:
        """Forget the landmarks that have left the map."""
        self.attendance = {name: row for name, row in self.attendance.items() if name in names}
        self.errors = {name: row for name, row in self.errors.items() if name in names}

    def snapshot(self) -> dict[str, Any]:
        """Return JSON values."""
        return {
            "totals": dict(self.totals),
            "recent": dict(self.recent),
            "lately": [self.astray, self.calm],
            "attendance": list(self.attendance.items()),
            "errors": list(self.errors.items()),
            "views": {name: view.stored() for name, view in self._views.items()},
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Continue from a snapshot."""
        self.totals, self.recent = defaultdict(float, saved["totals"]), dict(saved["recent"])
        self.astray, self.calm = saved["lately"]
        self.attendance = {name: Presence(*row) for name, row in saved["attendance"]}
        self.errors = {name: (count, total) for name, (count, total) in saved["errors"]}
        self._views = {name: View.of(stored) for name, stored in saved["views"].items()}

    def _weigh(self, fitted: Innovations, counts: dict[str, float]) -> list[Label]:
        """Count how the matched detections fitted. Return the landmarks that they updated."""
        squares = fitted.residuals**2 / fitted.covariance.diagonal().reshape(fitted.residuals.shape)
        # A value that the sensor does not measure is NaN, and the other one stands for it.
        means = np.minimum((np.fmin(*squares.T) + np.fmax(*squares.T)) / 2, WORST).tolist()
        errors, kept = self.errors, math.exp(-1 / LANDMARK_MEMORY)
        for name, square in zip(fitted.ids, means, strict=True):
            count, total = errors.get(name, (0.0, 0.0))
            errors[name] = kept * count + 1, kept * total + square
        used = list(itertools.compress(fitted.ids, fitted.used.tolist()))
        counts.update(squares=sum(means), matched=len(means), rejected=len(means) - len(used))
        return used

    def _call_roll(
        self,
        check: Check,
        around: Surroundings,
        view: View,
        used: set[Label],
        counts: dict[str, float],
    ) -> None:
        x, y, yaw = check.place
        offsets = (around.points - complex(x, y)) * cmath.exp(-1j * yaw)
        present = np.array([name in used for name in around.names], bool)
        ranges = np.abs(offsets)
        columns = around.sightings, ranges, view.covers(offsets), present
        for name, sightings, distance, plain, here in zip(
            around.names, *(column.tolist() for column in columns), strict=True
        ):
            before, reach, absent, replaced, twin = self.attendance.get(name, NEW)
            if sightings > before:
                counts["returns"] += 1
                counts["late_returns"] += absent >= ABSENT
                absent = 0
            elif plain and (distance <= reach or not reach):
                absent += 1
            reach = max(reach, distance * here)
            self.attendance[name] = Presence(sightings, reach, absent, replaced, twin)

        seen = np.flatnonzero(present)
        close = min(CLOSE / math.sqrt(view.density()), CLOSE / 3 * view.farthest)
        rows, others = np.nonzero(np.abs(offsets[:, None] - offsets[seen]) < close)
        for i, j in zip(rows.tolist(), seen[others].tolist(), strict=True):
            row = self.attendance[around.names[i]]
            if i != j and row.replaced != DISTINCT:
                replaced = DISTINCT if present[i] else row.replaced + 1
                self.attendance[around.names[i]] = row._replace(
                    replaced=replaced, twin=around.names[j]
                )
