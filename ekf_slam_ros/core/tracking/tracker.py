"""The steps of a scan that SLAM and localization share: match, check, update."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from ekf_slam_ros.core.ekf.equations import Ekf, Innovation, block_diagonal
from ekf_slam_ros.core.estimates import Innovations, Landmark
from ekf_slam_ros.core.filter import Filter, Listener
from ekf_slam_ros.core.geometry import Array, Pose, wrap
from ekf_slam_ros.core.mapping import association
from ekf_slam_ros.core.mapping.association import NONE
from ekf_slam_ros.core.mapping.constellation import compatible
from ekf_slam_ros.core.mapping.gating import is_loose, plausible
from ekf_slam_ros.core.mapping.register import LONG_AGO, Register
from ekf_slam_ros.core.mapping.view import View
from ekf_slam_ros.core.models.motion import Step
from ekf_slam_ros.core.models.sensor import Sightings, sensor_position
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.core.tracking.recovery import Recovery

SKIP = -2
"""In place of a slot: the detection is neither matched nor new."""
TRACKED = 1.5  # s since its last sighting, within which a landmark is expected again
# How many times likelier than mere density suggests it is that a detection near a landmark is of it
TRUST_TRACKED, TRUST_PROVISIONAL = 100.0, 10.0


class Tracker(Filter):
    """An EKF that follows the robot among landmarks. Subclasses say where those come from."""

    def __init__(self, parameters: Parameters, tally: Tally) -> None:
        super().__init__(parameters, tally)
        self.ekf = Ekf(self.motion, parameters.linearization == "invariant")
        self.register = Register()
        self.recovery = Recovery(self.ekf, self.register, parameters, tally)
        self.clock = 0.0
        """Seconds since the start. Unlike the stamps, it runs on evenly through a resume."""
        self._views: dict[str, View] = {}

    def predict(self, step: Step) -> None:
        self.ekf.predict(step)
        self.clock += step.dt
        self.recovery.driven += abs(step.move.x) + abs(step.move.y)

    def robot(self) -> tuple[list[float], Array]:
        return self.ekf.belief.robot(), self.ekf.belief.robot_covariance()

    def place(self, pose: Pose, covariance: Array) -> None:
        self.ekf.place(pose, covariance)

    @abstractmethod
    def nearby(self, radius: float) -> Array:
        """Return the slots of at least all landmarks within a distance of the robot."""

    def remove(self, slots: Array) -> None:
        """Take landmarks out of the filter."""
        self.ekf.belief.remove(slots)
        self.register.strike(slots)
        self.recovery.forget(slots)

    def _enter(self, landmarks: Sequence[Landmark], exact: bool) -> Array:
        """Add landmarks of a given map, independent of each other. Return their slots."""
        points = np.array([complex(landmark.x, landmark.y) for landmark in landmarks])
        blocks = np.array([landmark.covariance for landmark in landmarks]) * (not exact)
        slots = self.ekf.belief.add(points, np.zeros((2 * len(points), 3)), block_diagonal(blocks))
        ids = [landmark.id if landmark.identified else None for landmark in landmarks]
        kinds = self.register.kinds([landmark.signature for landmark in landmarks])
        self.register.enter(slots, ids, kinds, LONG_AGO)
        self.register.sightings[slots] = [landmark.sightings for landmark in landmarks]
        for slot, landmark in zip(slots.tolist(), landmarks, strict=True):
            self.register.confirm(slot, landmark.id)
        return slots

    def _view(self, seen: Sightings) -> View:
        if seen.sensor not in self._views:
            self._views[seen.sensor] = View(len(self._views), self.clock)
        return self._views[seen.sensor]

    def _in_plain_view(self, seen: Sightings, slots: Array) -> Array:
        """Tell which landmarks this scan should have seen, unless something hid them."""
        view, expected = self._view(seen), self.ekf.expect(slots, complex(*seen.mount[:2]))
        within = view.holds(expected, seen.mount.yaw, self.parameters.sensor.bearing_std)
        return within & (expected.ranges < 0.85 * view.farthest)

    def _match(self, seen: Sightings) -> list[int]:
        """Return each detection's slot, or NONE if it is of no landmark here, or SKIP."""
        known = self.register.slots
        slots = [known.get(name, NONE) for name in seen.ids]
        names = set(seen.ids)
        if len(names) < len(slots):
            self._skip_repeated_ids(seen, slots)
        if None in names:
            self._view(seen).learn(seen)
            anonymous = [i for i, name in enumerate(seen.ids) if name is None]
            taken = [slot for slot in slots if slot >= 0]
            found = self._associate(seen.take(anonymous) if len(names) > 1 else seen, taken)
            for i, slot in zip(anonymous, found.tolist(), strict=True):
                slots[i] = slot
        return slots

    def _skip_repeated_ids(self, seen: Sightings, slots: list[int]) -> None:
        """Of several detections with one id, keep the nearest to its landmark, or the first."""
        holders: dict[object, list[int]] = {}
        for i, name in enumerate(seen.ids):
            if name is not None:
                holders.setdefault(name, []).append(i)
        for rivals in holders.values():
            if len(rivals) > 1 and slots[rivals[0]] >= 0:
                points = sensor_position(self.ekf.belief.robot(), seen.points()[rivals])
                errors = np.abs(points - self.ekf.belief.points(np.array(slots)[rivals[:1]]))
                rivals.insert(0, rivals.pop(int(errors.argmin())))
            for i in rivals[1:]:
                slots[i] = SKIP
                self.tally.drop("repeated_id", "One scan holds the same id twice.")

    def _associate(self, seen: Sightings, taken: list[int]) -> Array:
        """Match detections that have no id to the landmarks nearby."""
        settings, register = self.parameters.association, self.register
        reach = float(np.abs(seen.points()).max())
        spread = np.trace(self.ekf.belief.robot_covariance()[:2, :2]) + seen.variances[:, 0].max()
        slots = self.nearby(reach + min(0.5 + 5 * math.sqrt(spread), 1 + reach / 2))
        if taken:
            slots = np.setdiff1d(slots, taken)
        if not len(slots):
            return np.full(len(seen.ranges), NONE)

        origin = seen.origins[0]
        tracked = register.confirmed[slots] & (register.seen[slots] > self.clock - TRACKED)
        pairings = self._pair_up(seen, slots, tracked)
        if settings.method == "ml":
            matches = association.most_likely(pairings, settings.match_gate)
        else:
            matches = association.jointly_likely(
                pairings,
                settings.match_gate,
                lambda j: self.ekf.joint_expectation(slots[j], origin),
            )
        found = np.where(matches == NONE, NONE, slots[matches])
        if (unmatched := matches == NONE).any():
            # A landmark so uncertain that chance would fit it does not stop a new one. If the two
            # are the same, a constellation will show it.
            rivals = pairings.distances < settings.new_gate
            if settings.method != "ml":
                rivals &= tracked | ~pairings.vague
            rivals[:, matches[~unmatched]] = False
            if (doubtful := unmatched & rivals.any(axis=1)).any():
                found[doubtful] = SKIP
                message = "A detection was near a landmark, but not clearly of it."
                self.tally.drop("ambiguous", message, int(doubtful.sum()))
        return found

    def _pair_up(self, seen: Sightings, slots: Array, tracked: Array) -> association.Pairings:
        register, view, origin = self.register, self._view(seen), seen.origins[0]
        ranges, bearings = seen.ranges, seen.bearings
        if origin != seen.origins[-1]:  # The sensor moved during its sweep.
            ranges, bearings = np.abs(seen.points() - origin), np.angle(seen.points() - origin)
        trust = np.where(register.confirmed[slots], view.trust(), TRUST_PROVISIONAL)
        trust[tracked] = TRUST_TRACKED
        chance = np.log(view.density() * ranges[:, None] / trust)
        allowed = None
        if any(signature is not None for signature in seen.signatures):
            allowed = compatible(register.kinds(seen.signatures)[:, None], register.kind[slots])
        measured = ranges, bearings, seen.variances
        expected = self.ekf.expect(slots, origin)
        return association.pair_up(measured, expected, chance, allowed, tracked)

    def _update(self, seen: Sightings, matched: list[int], listener: Listener | None) -> Array:
        """Apply the detections that have a slot and fit it. Return the slots that were used."""
        if min(matched, default=0) < 0:
            seen = seen.take([i for i, slot in enumerate(matched) if slot >= 0])
            matched = [slot for slot in matched if slot >= 0]
        slots = np.array(matched, int)
        if not matched:
            return slots
        innovation, gate = self.ekf.innovate(seen, slots), self.parameters.association.new_gate
        used = plausible(innovation, gate)
        if used is not None and is_loose(innovation, seen.variances)[~used].any():
            innovation = self.ekf.relinearise(seen, slots)
            used = plausible(innovation, gate)
        if listener is not None:
            listener(self._innovations(seen, slots, innovation, used))
        if used is not None:
            message = "A detection lay too far from its landmark, and was rejected."
            self.tally.drop("outlier", message, int((~used).sum()))
            used = self.recovery.reconsider(seen, slots, innovation, used)
            seen, slots = seen.take(np.flatnonzero(used)), slots[used]
            if not len(slots):
                return slots
            innovation = self.ekf.innovate(seen, slots)
        self.ekf.update(seen, slots, innovation)
        self.recovery.support(slots)
        self.register.sightings[slots] += 1
        self.register.seen[slots] = self.clock
        return slots

    def _innovations(
        self, seen: Sightings, slots: Array, innovation: Innovation, used: Array | None
    ) -> Innovations:
        return Innovations(
            seen.t,
            [self.register.names[slot] for slot in slots.tolist()],
            np.column_stack([seen.ranges, wrap(seen.bearings - seen.mount.yaw)]),
            innovation.residual.reshape(-1, 2),
            innovation.covariance,
            np.ones(len(slots), bool) if used is None else used.copy(),
            seen.mount.yaw,
        )

    def _memory(self) -> dict[str, Any]:
        """Return the small state of a tracker as JSON values."""
        views = {name: astuple(view) for name, view in self._views.items()}
        return {"clock": self.clock, "views": views, "robot": self.ekf.belief.robot()}

    def _recall(self, memory: dict[str, Any]) -> None:
        self.clock = float(memory["clock"])
        self._views = {name: View(*fields) for name, fields in memory["views"].items()}
