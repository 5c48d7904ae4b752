"""Localization in a fixed map.

The landmarks near the robot are lent to the same EKF with no uncertainty, so they never move and
the cost does not depend on the size of the map. A robot that is lost maps its surroundings
afresh, until that sketch fits the map in exactly one place.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ekf_slam_ros.core.estimates import Landmark, SavedState
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.filter import Listener
from ekf_slam_ros.core.geometry import Array, Pose, compose, wrap
from ekf_slam_ros.core.mapping.association import NONE
from ekf_slam_ros.core.mapping.constellation import (
    GATE,
    MOST_POINTS,
    Fit,
    Sky,
    fit_covariance,
    fit_known,
    outstanding,
)
from ekf_slam_ros.core.models.motion import Step
from ekf_slam_ros.core.models.sensor import Sightings
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.core.tracking.duplicates import spreads
from ekf_slam_ros.core.tracking.slam import Slam
from ekf_slam_ros.core.tracking.tracker import Tracker

SPARE_LOANS = 40  # landmarks kept in the filter beyond those in use
MEMORY = 4  # scans over which the pose is judged
SEARCH_PERIOD = 0.25  # s
SKETCH_LIMIT = 60  # landmarks


class Localization(Tracker):
    """Estimates the robot alone. It has no pose until it is placed or finds itself."""

    def __init__(self, parameters: Parameters, tally: Tally) -> None:
        super().__init__(parameters, tally)
        self.located = self._placed = False
        self._map: list[Landmark] = []
        self._by_id: dict[Label | None, int] = {}
        self._lent: dict[int, int] = {}
        """The slot of each of the map's landmarks that is in the filter."""
        self._wanted: set[int] = set()
        self._recent = np.zeros(3)
        """Running means of the detections that matched, that did not, and that contradict."""
        self._sketch: Slam | None = None
        self._searched = -math.inf

    def load_map(self, landmarks: Sequence[Landmark]) -> None:
        self._map = list(landmarks)
        self._by_id = {mark.id: k for k, mark in enumerate(landmarks) if mark.identified}
        points = np.array([complex(mark.x, mark.y) for mark in landmarks])
        self._sky = Sky(points, self.register.kinds([mark.signature for mark in landmarks]))

    def predict(self, step: Step) -> None:
        super().predict(step)
        if self._sketch is not None:
            self._sketch.predict(step)

    def observe(self, sightings: Sightings, listener: Listener | None) -> None:
        if not self._by_id:
            sightings = sightings._replace(ids=[None] * len(sightings.ids))
        if self._placed and len(sightings.ranges):
            self._track(self.ekf.rectify(sightings), listener)
        if self._is_suspicious():
            self._search(sightings)
        elif self._recent[1] < self._recent[0] / 2:
            self._sketch = None

    def place(self, pose: Pose, covariance: Array) -> None:
        super().place(pose, covariance)
        self.located = self._placed = True
        self._recent, self._sketch = np.zeros(3), None

    def nearby(self, radius: float) -> Array:
        return self._borrow(self._sky.tree.query_ball_point(self.ekf.belief.robot()[:2], radius))

    def landmarks(self) -> list[Landmark]:
        return [mark._replace(covariance=mark.covariance.copy()) for mark in self._map]

    def landmark_count(self) -> int:
        return len(self._map)

    def snapshot(self) -> SavedState:
        header = self._memory() | {
            "located": self.located,
            "labels": [[m.id, m.signature, m.sightings, m.identified] for m in self._map],
        }
        arrays = {
            "points": self._sky.points.copy(),
            "blocks": np.array([mark.covariance for mark in self._map]),
            "covariance": self.ekf.belief.robot_covariance(),
        }
        return SavedState(header, arrays)

    def restore(self, state: SavedState) -> None:
        header, arrays = state
        rows: Any = zip(header["labels"], arrays["points"].tolist(), arrays["blocks"], strict=True)
        self.load_map([Landmark(i, p.real, p.imag, block, *more) for (i, *more), p, block in rows])
        self._recall(header)
        covariance = arrays["covariance"]
        self.ekf.belief.propagate(header["robot"], np.zeros_like(covariance), covariance)
        self.located = self._placed = header["located"]

    def _borrow(self, indices: Sequence[int]) -> Array:
        """Return the slots of some of the map's landmarks, putting them into the filter."""
        self._wanted.update(indices)
        if new := sorted(set(indices) - self._lent.keys()):
            slots = self._enter([self._map[k] for k in new], exact=True)
            self._lent.update(zip(new, slots.tolist(), strict=True))
        return np.array([self._lent[k] for k in sorted(indices)], int)

    def _track(self, seen: Sightings, listener: Listener | None) -> None:
        if len(idle := self._lent.keys() - self._wanted) > SPARE_LOANS:
            self.remove(np.array([self._lent.pop(k) for k in sorted(idle)]))
        self._wanted = set()
        self._borrow([self._by_id[name] for name in seen.ids if name in self._by_id])
        matched = self._match(seen)
        used = self._update(seen, matched, listener)
        if strangers := matched.count(NONE):
            self.tally.drop("not_in_map", "A detection is of no landmark in the map.", strangers)
        self._judge(seen, len(used))

    def _judge(self, seen: Sightings, used: int) -> None:
        """Weigh the recent matches against what a wrong pose would leave unexplained."""
        contradicted = sum(name in self._by_id for name in seen.ids)
        anonymous, missed = seen.ids.count(None), 0
        if anonymous > 2 * used or (anonymous and self._is_suspicious()):
            due = self._in_plain_view(seen, self.nearby(self._view(seen).farthest))
            missed = max(int(due.sum()) - used, 0)
        unexplained = contradicted + anonymous - used
        scan = used, unexplained, max(contradicted - used, 0) + min(missed, unexplained)
        self._recent += (np.array(scan) - self._recent) / MEMORY
        matches, _, conflicts = self._recent
        if self.located and conflicts > 2 * matches + 0.3:
            self.located = False
            self.tally.note("lost", "The detections do not fit the map here: the pose is withheld.")
        elif conflicts < matches / 2:
            self.located = True

    def _is_suspicious(self) -> bool:
        return not self.located or self._recent[1] > self._recent[0]

    def _search(self, seen: Sightings) -> None:
        """Add a scan to the sketch, and jump to where the sketch fits the map."""
        if self._sketch is None or self._sketch.landmark_count() > SKETCH_LIMIT:
            self._sketch = Slam(replace(self.parameters, mode="slam"), Tally())
        sketch = self._sketch
        sketch.observe(seen, None)
        period = SEARCH_PERIOD * (4 if self.located else 1)
        if self.clock < self._searched + period or sketch.landmark_count() < 2:
            return
        self._searched = self.clock
        slots = np.flatnonzero(sketch.register.confirmed)
        slots = slots[np.argsort(-sketch.register.seen[slots], kind="stable")][:MOST_POINTS]
        points, expected = sketch.ekf.belief.points(slots), sketch.ekf.expect(slots, 0j)
        variances = spreads(sketch, slots) + expected.spreads()
        if (fit := self._fit(sketch, slots, points, variances)) is not None:
            pose = compose(fit.target_from_source, Pose(*sketch.robot()[0][:3]))
            stars = self._sky.points[fit.targets]
            covariance = fit_covariance(stars, variances[fit.sources], complex(*pose[:2]))
            error = np.subtract(self.ekf.belief.robot()[:3], pose)
            error[2] = wrap(error[2])
            if self.located and error @ np.linalg.solve(covariance, error) < GATE:
                return  # The pose was right, and the unexplained detections are clutter.
            self.place(pose, covariance)
            self.tally.note("found", f"The robot found itself by {len(stars)} landmarks.")

    def _fit(self, sketch: Slam, slots: Array, points: Array, variances: Array) -> Fit | None:
        register = sketch.register
        names = [register.names[k] if register.identified[k] else None for k in slots.tolist()]
        known = np.array([i for i, name in enumerate(names) if name in self._by_id], int)
        if len(known) >= 2:
            stars = np.array([self._by_id[names[i]] for i in known])
            fit = fit_known(points[known], self._sky.points[stars], variances[known])
            return fit and fit._replace(sources=known[fit.sources], targets=stars[fit.targets])
        if None not in names:
            return None
        kinds = self.register.kinds(register.signatures_of(register.kind[slots]))
        width, height = self._sky.tree.maxes - self._sky.tree.mins + 1
        fit = outstanding(self._sky.find(points, kinds, variances))
        if fit is None or len(fit.sources) < 0.6 * len(points):
            return None
        return fit if fit.log_odds > math.log(math.tau * width * height) else None
