"""When a known id keeps turning up in the wrong place, decide who is wrong and let it move.

A gate alone would reject such sightings for ever. One stray sighting never gets this far.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ekf_slam_ros.core.ekf.equations import Ekf, Innovation
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.mapping.constellation import GATE, fit_known
from ekf_slam_ros.core.mapping.gating import distances, is_loose
from ekf_slam_ros.core.mapping.register import Register
from ekf_slam_ros.core.models.sensor import Sightings, sensor_position
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally

ROBOT_PATIENCE = 4  # sightings that agree with each other, before the robot is doubted
LANDMARK_PATIENCE = 12  # and before a landmark is
OVERCONFIDENCE = 25.0  # the factor by which a long drift's variance may be underrated
NO_SLOTS = np.zeros(0, int)


class Streak(NamedTuple):
    """Rejected sightings of one landmark, in a row and in one place."""

    length: int
    x: float
    y: float
    variance: float
    supports: int
    """The count of accepted scans when it began."""


class Recovery:
    """Keeps the streaks, and acts on one that lasts."""

    def __init__(self, ekf: Ekf, register: Register, parameters: Parameters, tally: Tally) -> None:
        self._ekf, self._register, self._parameters, self._tally = ekf, register, parameters, tally
        self._streaks: dict[int, Streak] = {}
        self._supports = 0
        self.driven = 0.0
        """Metres since a sighting was last accepted."""

    def support(self, slots: Array) -> None:
        """Note that sightings of these landmarks were accepted."""
        self._supports += 1
        self.driven = 0.0
        if self._streaks:
            self.forget(slots)

    def forget(self, slots: Array) -> None:
        """End these landmarks' streaks."""
        for slot in slots.tolist():
            self._streaks.pop(slot, None)

    def reconsider(
        self, seen: Sightings, slots: Array, innovation: Innovation, used: Array
    ) -> Array:
        """Take note of rejected sightings. Return which to use, after any loosening for them."""
        rejected = [i for i in np.flatnonzero(~used).tolist() if seen.ids[i] is not None]
        self._extend_streaks(seen, slots, rejected)
        due = [i for i in rejected if self._streaks[slots[i]].length >= ROBOT_PATIENCE]
        if not due:
            return used
        used, supported = used.copy(), bool(used.any())
        surprises = distances(innovation.residual, innovation.covariance)
        loose = is_loose(innovation, seen.variances)
        limit = OVERCONFIDENCE * self._parameters.association.new_gate
        if drifted := [i for i in due if loose[i] and surprises[i] < limit]:
            # The drift was underrated. An ordinary update spreads the error back along the loop.
            self._tally.note("loop_closed", "A loop was closed beyond the gate.")
            used[drifted] = True
        elif agreeing := self._move_robot_onto_constellation(supported):
            used = np.isin(slots, agreeing)
        else:
            for i in due:
                used[i] = self._blame(seen, i, int(slots[i]), innovation, supported)
        return used

    def snapshot(self) -> dict[str, Any]:
        """Return JSON values."""
        streaks = [[slot, *streak] for slot, streak in self._streaks.items()]
        return {"streaks": streaks, "supports": self._supports, "driven": self.driven}

    def restore(self, saved: dict[str, Any]) -> None:
        """Continue from a snapshot."""
        self._streaks = {slot: Streak(*fields) for slot, *fields in saved["streaks"]}
        self._supports, self.driven = saved["supports"], saved["driven"]

    def _extend_streaks(self, seen: Sightings, slots: Array, rejected: list[int]) -> None:
        points, spreads = sensor_position(self._ekf.belief.robot(), seen.points()), seen.spreads()
        mapped = self._ekf.belief.points(slots)
        for i in rejected:
            point, slot = complex(points[i]), int(slots[i])
            variance = float(spreads[i] + (0.02 * seen.ranges[i]) ** 2)
            new = Streak(1, point.real, point.imag, variance, self._supports)
            old = self._streaks.get(slot)
            slack = 2 * variance + min(0.1 * abs(point - mapped[i]), 1.0) ** 2
            if old and abs(point - complex(old.x, old.y)) ** 2 < GATE * slack:
                new = new._replace(length=old.length + 1, supports=old.supports)
            self._streaks[slot] = new

    def _move_robot_onto_constellation(self, supported: bool) -> list[int]:
        """If several landmarks are displaced alike, the robot is. Return those landmarks."""
        if self._parameters.mode == "mapping":
            return []
        register = self._register
        fresh = {k: s for k, s in self._streaks.items() if s.length > 1}
        slots = np.array(list(fresh), int)
        sources = np.array([complex(streak.x, streak.y) for streak in fresh.values()])
        variances = np.array([2 * streak.variance for streak in fresh.values()])
        fit = fit_known(sources, self._ekf.belief.points(slots), variances)
        if fit is None:
            return []
        # What was mapped since these were last seen is displaced with the robot. But if older
        # landmarks still fit, the robot is right.
        last_seen = register.seen[slots[fit.sources]].max()
        younger = register.alive & (register.born > last_seen)
        if supported and not younger[np.argmax(np.where(register.alive, register.seen, -np.inf))]:
            return []
        self._ekf.carry(np.flatnonzero(younger), fit.target_from_source)
        self._doubt_calibration()
        self._streaks.clear()
        return slots[fit.sources].tolist()

    def _blame(
        self, seen: Sightings, i: int, slot: int, innovation: Innovation, supported: bool
    ) -> bool:
        """Settle one landmark's word against the robot's. Tell whether its sighting can be used."""
        streak, belief = self._streaks[slot], self._ekf.belief
        along, around = innovation.residual[2 * i : 2 * i + 2].tolist()
        alone = not supported and streak.supports == self._supports
        could_slip = abs(along) < 5 * math.sqrt(seen.variances[i, 0]) + 0.3 * self.driven
        if alone and could_slip and self.driven > 0 and self._parameters.mode != "mapping":
            self._ekf.loosen(NO_SLOTS, abs(along) + 0.1 * self.driven, abs(around))
            self._doubt_calibration()
            return True
        if streak.length < LANDMARK_PATIENCE or self._parameters.mode == "localization":
            return False
        (point,), rows = belief.localise(np.array([slot]))
        belief.set_means(rows, np.array([streak.x, streak.y]))
        belief.widen(rows, np.eye(2) * abs(point - complex(streak.x, streak.y)))
        name = self._register.names[slot]
        self._tally.note(
            "landmark_moved", f"Landmark {name} is seen elsewhere, and was moved there."
        )
        return True

    def _doubt_calibration(self) -> None:
        """The robot was wrong, and a wrong calibration may be why."""
        self._tally.note(
            "robot_recovered", "The landmarks contradicted the pose: it was corrected."
        )
        stds = [std for _, std in self._ekf.motion.calibration.values()]
        if stds:
            self._ekf.belief.widen(3 + np.arange(len(stds)), np.diag(stds))
