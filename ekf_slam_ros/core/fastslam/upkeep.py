"""What FastSLAM does besides filtering: new landmarks, false ones, and contradicted ids."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np

from ekf_slam_ros.core.fastslam.ellipses import Ellipses, squared
from ekf_slam_ros.core.fastslam.maps import Maps
from ekf_slam_ros.core.fastslam.matching import Matches
from ekf_slam_ros.core.fastslam.robots import Poses, Robots
from ekf_slam_ros.core.geometry import Array, fit_rigid, transform, wrap
from ekf_slam_ros.core.mapping.life import PROBATION_SCANS, PROBATION_TIME, REVIEW_PERIOD
from ekf_slam_ros.core.mapping.view import View
from ekf_slam_ros.core.models.sightings import Expected, Sightings
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally

LOST_AFTER = 3  # scans in a row in which most known ids miss their gates
MOVED_AFTER = 50  # misses in a row that outweigh any number of earlier sightings
JUMP_ERROR = 0.2  # of the distance by which they miss
LARGEST_YAW_DOUBT = 0.1  # rad²


class Upkeep:
    """Starts, removes and restarts landmarks, and corrects a pose that the map contradicts."""

    def __init__(self, parameters: Parameters, tally: Tally, robots: Robots, maps: Maps) -> None:
        self._parameters, self._tally, self._robots, self._maps = parameters, tally, robots, maps
        self._views: dict[str, View] = {}
        self._scan_times: deque[float] = deque(maxlen=PROBATION_SCANS + 1)
        self._objections: list[list[int]] = []
        """The contradicted slots of each recent scan in which they were the majority."""

    def nearby(self, seen: Sightings, poses: Poses, best: int) -> Array:
        """Return the slots that a detection without id could belong to."""
        maps, position = self._maps, poses.positions[best]
        if None not in seen.ids:
            return np.empty(0, int)
        holders = np.where(maps.counts[:, best] > 0, best, maps.counts.argmax(axis=1))
        places = maps.means[np.arange(len(holders)), holders]
        doubt = 2 * seen.spreads().max() + squared(poses.shifts[:, best]).sum()
        reach = np.abs(seen.points()).max() + 2 * np.abs(poses.positions - position).max()
        reach += np.sqrt(2 * self._parameters.association.new_gate * doubt)
        return np.flatnonzero(maps.register.alive & (np.abs(places - position) < reach))

    def handle_unmatched(
        self, seen: Sightings, matches: Matches, poses: Poses, best: int, t: float
    ) -> None:
        """Start a landmark for each detection that is far from all of a particle's own."""
        maps, known = self._maps, self._maps.register.slots
        if matches.pairs.named.any():
            self._judge_ids(seen, matches, best)
        new = matches.unmatched & (matches.nearest > self._parameters.association.new_gate)
        if not new.any():
            return
        slots = np.full(len(new), -1)
        room = maps.limit - len(maps.register.names)
        for i in np.flatnonzero(new.any(axis=1)).tolist():
            if seen.ids[i] in known:  # If it is provisional, its first sighting may be the outlier.
                slots[i] = known[seen.ids[i]]
                new[i] &= ~maps.confirmed(slots[i]) & (seen.ids.count(seen.ids[i]) == 1)
            elif room > 0:
                slots[i] = maps.open_slots([seen.ids[i]], [seen.signatures[i]], t)[0]
                room -= 1
            else:
                new[i] = False
                message = f"The map is full at {maps.limit} landmarks. Localising goes on."
                self._tally.drop("landmark_limit", message)
        which, particles = np.nonzero(new)
        turns, ranges = np.exp(1j * poses.yaws[particles]), seen.values[which, 0]
        points = poses.positions[particles] + turns * seen.points()[which]
        lengthwise, across = seen.variances[which].T
        rays = turns * seen.axes[which] * np.exp(1j * seen.values[which, 1])
        noise = Ellipses.along(rays, lengthwise, across * ranges**2)
        maps.start((slots[which], particles), points, noise, t)

    def review(self, seen: Sightings, weights: Array, t: float) -> None:
        """Now and then, remove from each particle the landmarks without id that it fails to see."""
        self._scan_times.append(t)
        view = self._views.setdefault(seen.sensor, View(len(self._views), t))
        view.learn(seen.values)
        if t < view.reviewed + REVIEW_PERIOD:
            return
        self._maps.expire(min(t - PROBATION_TIME, self._scan_times[0]))
        if self._parameters.landmarks.forget_after and self._maps.register.has_anonymous():
            self._charge_misses(seen, view, weights, min(t - view.reviewed, 2 * REVIEW_PERIOD))
        view.reviewed = t

    def snapshot(self) -> dict[str, Any]:
        """Return JSON values."""
        views = {name: view.stored() for name, view in self._views.items()}
        return {"views": views, "scans": list(self._scan_times), "objections": [*self._objections]}

    def restore(self, saved: dict[str, Any]) -> None:
        """Continue from a snapshot."""
        self._views = {name: View.of(fields) for name, fields in saved["views"].items()}
        self._scan_times.extend(saved["scans"])
        self._objections = list(saved["objections"])

    def _charge_misses(self, seen: Sightings, view: View, weights: Array, elapsed: float) -> None:
        """A landmark counts as in view no farther away than this sensor has seen it before."""
        maps, register = self._maps, self._maps.register
        slots = np.flatnonzero(register.confirmed & ~register.identified)
        positions, yaws = self._robots.forecast()
        local = (maps.means[slots] - positions) * np.exp(-1j * yaws)
        offsets = maps.centres(slots, local, weights)[0] - complex(seen.mount.x, seen.mount.y)
        ranges = np.abs(offsets)
        exact = Expected(
            np.column_stack([ranges, wrap(np.angle(offsets) - seen.mount.yaw)]),
            np.zeros((len(slots), 2, 2)),
        )
        within = view.holds(exact, self._parameters.sensor.bearing_std)

        lately = within & (maps.seen[slots] > view.reviewed).any(axis=1)
        register.sensor[slots[lately & (register.sensor[slots] < 0)]] = view.number
        own = register.sensor[slots] == view.number
        register.reach[slots] = np.maximum(register.reach[slots], ranges * (lately & own))
        in_view = within & (ranges < register.reach[slots])
        maps.suspect_twins(slots, offsets, within & own, view.reviewed)
        if maps.charge(slots[own], in_view[own], view.reviewed, elapsed):
            self._tally.note("landmark_removed", "A landmark in view went unseen, and was removed.")

    def _judge_ids(self, seen: Sightings, matches: Matches, best: int) -> None:
        """Count known ids outside their gates, and blame the landmark or the robot if it lasts."""
        maps, (detections, slots, named) = self._maps, matches.pairs
        named = named & maps.confirmed((slots, best))
        agreeing = named & matches.chosen[:, best]
        objecting = named & ~agreeing
        maps.register.missed[slots[objecting]] += 1
        maps.register.missed[slots[agreeing]] = 0
        if objecting.any():
            message = (
                "A known id was seen far from its landmark. If this is common, raise the noise."
            )
            self._tally.drop("outlier", message, int(objecting.sum()))
            misses = maps.register.missed[slots]
            moved = objecting & (misses > np.clip(maps.counts[slots, best], 10, MOVED_AFTER))
            maps.counts[slots[moved]] = maps.register.missed[slots[moved]] = 0
        if objecting.sum() <= agreeing.sum():
            self._objections = [] if named.any() else self._objections
            return
        self._objections = [*self._objections[-MOVED_AFTER:], slots[objecting].tolist()]
        witnesses = {slot for scan in self._objections for slot in scan}
        if len(self._objections) >= LOST_AFTER and len(witnesses) > 1:
            self._relocate(seen.points()[detections[objecting]], slots[objecting], best)
            self._objections = []

    def _relocate(self, points: Array, slots: Array, best: int) -> None:
        """Move the robots so that points of the base's frame fall on their landmarks."""
        positions, yaws = self._robots.forecast()
        expected = (self._maps.means[slots, best] - positions[best]) * np.exp(-1j * yaws[best])
        move = fit_rigid(points, expected)
        variance = squared(expected - transform(move, points)).mean()
        variance += JUMP_ERROR**2 * squared(expected - points).mean()
        yaw_variance = min(variance / max(squared(points).mean(), 1.0), LARGEST_YAW_DOUBT)
        self._robots.jump(move, variance, yaw_variance)
        self._tally.note(
            "robot_recovered", "The landmarks contradicted the pose: it was corrected."
        )
