"""Spot checks of the map: now and then, one scan is held against the landmarks around the robot.

The filter's own statistics cover only what it matched. An audit also counts what it did not: the
detections that fit nothing, and the landmarks that were in plain view and went unseen.
"""

from __future__ import annotations

import cmath
import math
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ekf_slam_ros.core.estimates import Innovations, Surroundings
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.geometry import Array, Pose
from ekf_slam_ros.core.mapping.view import View

MEMORY, LANDMARK_MEMORY = 300, 30  # checks
WORST = 10.0  # σ²; a larger error counts no more, so that one outlier decides nothing
EVENTS = (
    *("lost", "robot_recovered", "landmark_moved", "landmark_removed", "landmarks_merged"),
    "odometry_jump",
)
"""The notes of the tally that bear on health."""


class Check(NamedTuple):
    """One scan, just after the filter has used it."""

    sensor: str
    values: Array
    """Rows of (range, bearing)."""
    named: int
    """How many of them have an id."""
    place: Pose
    """Of the sensor, in the map."""
    fitted: Innovations | None
    around: Surroundings | None
    """Only where landmarks have no ids, and so can be mapped twice."""
    lost: bool
    noted: Mapping[str, int]
    """The events since the last check."""


class Attendance(NamedTuple):
    """How a landmark without id has answered the checks."""

    sightings: int
    reach: float
    """The longest range at which it was seen."""
    absent: int = 0
    """Checks that had it in plain view since it was last seen."""
    due: int = 0
    present: int = 0
    """Of so many checks that had it in plain view, so many saw it."""


class Audit:
    """Sums the checks. It keeps one short row for each landmark."""

    def __init__(self) -> None:
        self.totals: Counter[str] = Counter()
        self.recent: dict[str, float] = {}
        """The same counts as `totals`, fading."""
        self.attendance: dict[Label, Attendance] = {}
        self.errors: dict[Label, tuple[float, float]] = {}
        """For each landmark, its recent checks and the sum of their squared errors in σ²."""
        self._views: dict[str, View] = {}

    def add(self, check: Check) -> None:
        """Take in one check."""
        counts = Counter(check.noted)
        counts.update(checks=1, checks_lost=check.lost, detections=len(check.values))
        counts["named"] = check.named
        used: list[Label] = []
        if check.fitted is not None and not check.lost:
            used = self._weigh(check.fitted, counts)
        if check.around is not None:
            view = self._views.setdefault(check.sensor, View(len(self._views), 0.0))
            view.learn(check.values)
            if not check.lost:
                self._call_roll(check, check.around, view, used)
        self.totals.update(counts)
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
            "attendance": list(self.attendance.items()),
            "errors": list(self.errors.items()),
            "views": {name: view.stored() for name, view in self._views.items()},
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Continue from a snapshot."""
        self.totals, self.recent = Counter(saved["totals"]), dict(saved["recent"])
        self.attendance = {name: Attendance(*row) for name, row in saved["attendance"]}
        self.errors = {name: (count, total) for name, (count, total) in saved["errors"]}
        self._views = {name: View.of(stored) for name, stored in saved["views"].items()}

    def _weigh(self, fitted: Innovations, counts: Counter[str]) -> list[Label]:
        """Count how the matched detections fitted. Return the landmarks that they updated."""
        squares = fitted.residuals**2 / fitted.covariance.diagonal().reshape(fitted.residuals.shape)
        used, kept = [], math.exp(-1 / LANDMARK_MEMORY)
        rows = zip(fitted.ids, squares.mean(axis=1).tolist(), fitted.used.tolist(), strict=True)
        for name, square, passed in rows:
            count, total = self.errors.get(name, (0.0, 0.0))
            self.errors[name] = kept * count + 1, kept * total + min(WORST, square)
            if passed:
                used.append(name)
        counts.update(matched=len(fitted.ids), rejected=len(fitted.ids) - len(used))
        return used

    def _call_roll(self, check: Check, around: Surroundings, view: View, used: list[Label]) -> None:
        x, y, yaw = check.place
        offsets = (around.points - complex(x, y)) * cmath.exp(-1j * yaw)
        columns = around.sightings, np.abs(offsets), view.covers(offsets)
        for name, sightings, distance, plain in zip(
            around.names, *(column.tolist() for column in columns), strict=True
        ):
            old = self.attendance.get(name) or Attendance(0, 0.0)
            present = name in used
            reach = max(old.reach, distance * present)
            due = plain and (distance <= reach or not reach)
            absent = 0 if sightings > old.sightings else old.absent + due
            self.attendance[name] = Attendance(
                sightings, reach, absent, old.due + due, old.present + (due and present)
            )
