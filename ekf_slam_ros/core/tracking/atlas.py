"""The map as the tracker keeps it: the belief, the register and the robot's standing, in step."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np

from ekf_slam_ros.core.ekf import edits, equations, stacked
from ekf_slam_ros.core.ekf.belief import POSE_ROWS, Belief
from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.core.geometry import Array, Pose
from ekf_slam_ros.core.health.noise import LearntNoise
from ekf_slam_ros.core.indices import without
from ekf_slam_ros.core.mapping.leaps import Pairs
from ekf_slam_ros.core.mapping.places import Patch
from ekf_slam_ros.core.mapping.register import LONG_AGO, Register
from ekf_slam_ros.core.mapping.standing import Standing
from ekf_slam_ros.core.mapping.strain import SKID, PoseStrain
from ekf_slam_ros.core.mapping.trails import Trails
from ekf_slam_ros.core.mapping.view import View
from ekf_slam_ros.core.mapping.whereabouts import Whereabouts
from ekf_slam_ros.core.models.motion import MotionModel
from ekf_slam_ros.core.models.range_bearing import spreads
from ekf_slam_ros.core.models.sightings import Expected, Sightings
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally

UNKNOWN_SHARE = 0.25
"""Of the sensor's variance, what no number of sightings averages away in a real landmark."""


class Atlas:
    """What the steps of a scan share. A slot means the same landmark in all of it."""

    def __init__(self, parameters: Parameters, motion: MotionModel, tally: Tally) -> None:
        self.parameters, self.motion, self.tally = parameters, motion, tally
        self.belief = Belief(*motion.prior(), parameters.linearization == "invariant")
        self.register, self.standing = Register(), Standing()
        self.noise = LearntNoise(parameters, motion)
        self.strain, self.trails = PoseStrain(), Trails()
        self.views: dict[str, View] = {}
        self.clock = 0.0
        """Seconds since the start. Unlike the stamps, it runs on evenly through a resume."""
        self.scans = self.skids = 0
        self.leaps = 0
        """How often the robot was put elsewhere, which outdates any earlier pose that is kept."""
        self.whereabouts: Whereabouts | None = None
        """Where a satellite fix puts the robot while it is lost."""
        self.growing = False
        """Whether a landmark without id was confirmed since the last search for a fit."""
        self.tried: stacked.Innovation | None = None
        """That of the whole scan in hand, if matching has worked it out and it still holds."""
        self._area: tuple[complex, float, Array] | None = None
        """The centre, radius and slots of the latest search for landmarks nearby."""

    def view(self, seen: Sightings) -> View:
        """Return what is known of a scan's sensor."""
        if seen.sensor not in self.views:
            self.views[seen.sensor] = View(len(self.views), self.clock)
        return self.views[seen.sensor]

    def position(self) -> complex:
        """Return where the robot is."""
        return complex(*self.belief.robot()[:2])

    def nearby(self, radius: float) -> Array:
        """Return the slots within a distance of the robot, frozen ones included."""
        return self.around(radius)[0]

    def around(self, radius: float) -> tuple[Array, Array]:
        """Return the slots that are `nearby`, and their points."""
        belief, here = self.belief, self.position()
        if self._area is None or abs(here - self._area[0]) + radius > self._area[1]:
            slots, wider = np.flatnonzero(self.register.alive), 1.3 * radius + 1
            self._area = here, wider - 0.5, slots[np.abs(belief.points(slots) - here) < wider]
        points = belief.points(slots := self._area[2])
        near = np.abs(points - here) < radius
        return slots[near], points[near]

    def look_afresh(self) -> None:
        """Forget what was nearby, since landmarks may have moved."""
        self._area = None

    def thawed(self, slots: Array) -> Array:
        """Return those of some slots that a detection can match: no challenger, and not frozen."""
        if self.standing.lost is not None:
            slots = slots[self.register.born[slots] > self.standing.lost]
        if self.register.challengers:
            slots = without(slots, list(self.register.challengers.values()))
        return slots

    def mapped(self) -> Array:
        """Return the slots of the map proper, oldest first. A sketch is no part of it."""
        register, lost = self.register, self.standing.lost
        slots = np.fromiter(register.names, int)
        kept = register.confirmed[slots] & (
            register.born[slots] <= (1e300 if lost is None else lost)
        )
        return without(slots[kept], list(register.challengers.values()))

    def since(self, t: float) -> Array:
        """Return the slots of all that was mapped after some time."""
        return np.flatnonzero(self.register.alive & (self.register.born > t))

    def expect(self, seen: Sightings, slots: Array) -> Expected:
        """Return what a scan's sensor should report of each of some landmarks."""
        points, blocks = self.belief.marginals(slots, seen.model.states)
        return seen.expect(self.belief.robot(), points, blocks)

    def spreads(self, seen: Sightings, points: Array) -> Array:
        """Return the variance along one axis that a scan's sensor has at some points."""
        ranges = np.minimum(np.abs(points - self.position()), self.view(seen).farthest)
        values = np.column_stack([ranges, np.zeros(len(ranges))])
        noise = self.noise.sensor(seen.sensor)
        return spreads(ranges, noise.variances(seen.model.noise(values), ranges, 0.0))

    def patch(self, seen: Sightings, slots: Array) -> Patch:
        """Return some landmarks as plain data."""
        register, points = self.register, self.belief.points(slots)
        eyes, axes = points + register.eye[slots], register.axis[slots]
        return Patch(slots, points, register.kind[slots], self.spreads(seen, points), eyes, axes)

    def pair(self, seen: Sightings, young: Array, old: Array) -> Pairs:
        """Return landmarks that may be the same ones as plain data."""
        covariance = self.belief.joint(POSE_ROWS, np.concatenate([young, old]))
        points, others = self.belief.points(young), self.belief.points(old)
        variances = UNKNOWN_SHARE * self.spreads(seen, points)
        return Pairs(points, others, covariance, variances, self.position())

    def start(self, seen: Sightings) -> Array:
        """Begin a provisional landmark at each detection. Return the slots."""
        register, robot = self.register, self.belief.robot()
        slots = equations.add_landmarks(self.belief, seen.invert(robot))
        register.enter(slots, seen.ids, register.kinds(seen.signatures), self.clock)
        register.provisional.update(dict.fromkeys(slots.tolist(), self.scans))
        turn = cmath.exp(1j * robot[2])
        register.eye[slots] = complex(*robot[:2]) + turn * seen.origins - self.belief.points(slots)
        register.axis[slots] = turn * seen.axes
        if self._area is not None:
            centre, radius, near = self._area
            self._area = centre, radius, np.concatenate([near, slots])
        return slots

    def enter(self, landmarks: Sequence[Landmark], exact: bool) -> None:
        """Add the landmarks of a given map, independent of each other."""
        register = self.register
        points = np.array([complex(landmark.x, landmark.y) for landmark in landmarks])
        blocks = np.array([landmark.covariance for landmark in landmarks]) * (not exact)
        slots = self.belief.add_given(points, blocks)
        ids = [landmark.id if landmark.identified else None for landmark in landmarks]
        kinds = register.kinds([landmark.signature for landmark in landmarks])
        register.enter(slots, ids, kinds, LONG_AGO)
        register.sightings[slots] = [landmark.sightings for landmark in landmarks]
        for slot, landmark in zip(slots.tolist(), landmarks, strict=True):
            register.confirm(slot, landmark.id)

    def confirm(self, slot: int) -> None:
        """Let a landmark's sightings update the filter."""
        self.register.confirm(slot)
        self.growing |= not self.register.identified[slot]

    def remove(self, slots: Array | list[int]) -> None:
        """Take landmarks out."""
        slots = np.array(slots, int)
        self.belief.remove(slots)
        self.tried = None
        self.register.strike(slots)
        self.standing.forget(slots.tolist())
        if self._area is not None:
            centre, radius, near = self._area
            self._area = centre, radius, near[self.register.alive[near]]

    def merge(self, first: Array, second: Array, same: stacked.Innovation) -> None:
        """Apply that pairs are one, and keep of each the one with an id, or else the older."""
        register = self.register
        self.noise.corrected(stacked.correct(self.belief, same))
        named = register.identified[second].astype(int) - register.identified[first]
        older = np.where(named, named > 0, register.born[second] <= register.born[first])
        kept, gone = np.where(older, second, first), np.where(older, first, second)
        register.sightings[kept] += register.sightings[gone]
        register.seen[kept] = np.maximum(register.seen[kept], register.seen[gone])
        register.missed[kept] = 0.0
        self.remove(gone)

    def carry(self, slots: Array, motion: Pose) -> None:
        """Move the robot and some landmarks as one body."""
        register = self.register
        edits.carry(self.belief, slots, motion)
        register.eye[slots] *= cmath.exp(1j * motion.yaw)
        register.axis[slots] *= cmath.exp(1j * motion.yaw)
        register.sides[slots] = 0

    def may_skid(self) -> bool:
        """Tell whether the odometry's errors may be far beyond its noise for a moment."""
        return self.parameters.adapt_noise and self.standing.moved > 0 and not self.standing.strict

    def skid(self) -> None:
        """Let the next update move the pose freely. That is how the odometry's tails are heavy."""
        edits.loosen(self.belief, np.zeros(0, int), *SKID)
        self.noise.close_window()
        self.strain = PoseStrain()
        self.standing.skid(self.clock)
        self.skids += 1

    def spin(self) -> None:
        """Let the robot be anywhere that it could have got to, whatever its wheels said."""
        edits.loosen(self.belief, np.zeros(0, int), min(2 * self.standing.moved, SKID[0]), 0.0)
        self.noise.interrupt()

    def extent(self) -> float:
        """Return the farthest that the robot could be from where it thinks, within the map."""
        points = self.belief.points(np.flatnonzero(self.register.confirmed))
        return math.hypot(1.0, np.abs(points - self.position()).max(initial=0.0))
