"""EKF-SLAM: the whole handling of a scan, and the life of a landmark."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from ekf_slam_ros.core.ekf.archive import PANEL
from ekf_slam_ros.core.ekf.gaussian import rows_of
from ekf_slam_ros.core.estimates import Landmark, SavedState
from ekf_slam_ros.core.filter import Listener
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.mapping.association import NONE
from ekf_slam_ros.core.mapping.register import (
    LONG_AGO,
    MAX_PROVISIONAL,
    PROBATION_SCANS,
    PROBATION_TIME,
    REVIEW_PERIOD,
)
from ekf_slam_ros.core.mapping.view import CLUTTER_WEIGHT
from ekf_slam_ros.core.models.sensor import Sightings
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.storage.saving import LazyArrays
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.core.tracking import duplicates, loops, misses
from ekf_slam_ros.core.tracking.tracker import SKIP, TRACKED, Tracker

LOST_FOR = 30.0  # s after losing all landmarks, in which the robot may be anywhere near


class Slam(Tracker):
    """Maps the landmarks that it meets. In ``mode: mapping`` the motion model has no error."""

    def __init__(self, parameters: Parameters, tally: Tally) -> None:
        super().__init__(parameters, tally)
        self._scans = 0
        self._lost_at = LONG_AGO
        """When the landmarks in view last gave way to unknown ones all at once."""
        self._growing = False
        """Whether a landmark without id was confirmed since the last search for a loop."""
        self._area: tuple[complex, float, Array] | None = None
        """The centre, radius and slots of the latest search for landmarks nearby."""

    def observe(self, sightings: Sightings, listener: Listener | None) -> None:
        self._scans += 1
        sightings = self.ekf.rectify(sightings)
        self.ekf.belief.tidy()
        matched = self._match(sightings)
        if self.register.provisional:
            self._vet_provisional(sightings, matched)
        used = self._update(sightings, matched, listener)
        if NONE in matched:
            self._start_landmarks(sightings, matched, len(used))
        if None in sightings.ids:
            duplicates.note_companions(self, used)
        self._review(sightings, used)

    def nearby(self, radius: float) -> Array:
        belief = self.ekf.belief
        here = complex(*belief.robot()[:2])
        if self._area is None or abs(here - self._area[0]) + radius > self._area[1]:
            slots, wider = np.flatnonzero(self.register.alive), 1.3 * radius + 1
            self._area = here, wider - 0.5, slots[np.abs(belief.points(slots) - here) < wider]
        slots = self._area[2]
        return slots[np.abs(belief.points(slots) - here) < radius]

    def remove(self, slots: Array) -> None:
        super().remove(slots)
        if self._area is not None:
            centre, radius, near = self._area
            self._area = centre, radius, near[self.register.alive[near]]

    def landmarks(self) -> list[Landmark]:
        register, slots = self.register, self._mapped()
        points, blocks = self.ekf.belief.marginals(slots)
        return register.landmarks(
            slots, points, blocks[:, 3:, 3:].copy(), register.sightings[slots]
        )

    def landmark_count(self) -> int:
        return len(self.register)

    def map_covariance(self) -> Array:
        points, export = self.ekf.belief.export()
        rows = export.size - 2 * len(points) + rows_of(self._mapped())
        return export.dense()[np.ix_(rows, rows)]

    def load_map(self, landmarks: Sequence[Landmark]) -> None:
        for first in range(0, len(landmarks), PANEL // 2):
            some = landmarks[first : first + PANEL // 2]
            self._enter(some, exact=False)
            self.ekf.belief.tidy()
        if self.parameters.mode != "mapping":
            self._lost_at = self.clock  # The robot may not start where the map's first run did.

    def snapshot(self) -> SavedState:
        belief = self.ekf.belief
        points, export = belief.export()
        names, columns = self.register.snapshot()
        header = self._memory() | {
            "register": names,
            "recovery": self.recovery.snapshot(),
            "free_slots": belief.free_slots,
            "panels": export.panel_count,
            "scans": self._scans,
            "lost_at": self._lost_at,
            "growing": self._growing,
        }
        arrays = {name: array.copy for name, array in (columns | {"points": points}).items()}
        panels = range(export.panel_count)
        covariance = {f"covariance_{k}": functools.partial(export.panel, k) for k in panels}
        return SavedState(header, LazyArrays({**arrays, **covariance}))

    def restore(self, state: SavedState) -> None:
        header, arrays = state
        self._recall(header)
        self.register.restore(header["register"], arrays)
        self.recovery.restore(header["recovery"])
        panels = (arrays[f"covariance_{k}"] for k in range(header["panels"]))
        self.ekf.belief.load(header["robot"], arrays["points"], header["free_slots"], panels)
        self._scans, self._lost_at = header["scans"], header["lost_at"]
        self._growing = header["growing"]

    def _mapped(self) -> Array:
        """Return the confirmed landmarks' slots, oldest first."""
        slots = np.array(list(self.register.names), int)
        return slots[self.register.confirmed[slots]]

    def _vet_provisional(self, seen: Sightings, matched: list[int]) -> None:
        """Count sightings of provisional landmarks, and keep them out of the update."""
        register, gate = self.register, self.parameters.association.new_gate
        for i, slot in enumerate(matched):
            if slot not in register.provisional:
                continue
            if seen.ids[i] is not None and not self.ekf.fits(seen, i, slot, gate):
                self.remove(np.array([slot]))  # The first sighting may have been the outlier.
                matched[i] = NONE
            elif register.sightings[slot] + 1 < self._sightings_needed(seen, i):
                register.sightings[slot] += 1
                register.seen[slot], register.provisional[slot] = self.clock, self._scans
                matched[i] = SKIP
            else:
                self._confirm(slot)
        # An id is evidence enough to wait for the next sighting, however long it takes.
        stale = [
            slot
            for slot, scan in register.provisional.items()
            if scan < self._scans - PROBATION_SCANS
            and not register.identified[slot]
            and register.seen[slot] < self.clock - PROBATION_TIME
        ]
        if stale:
            self.remove(np.array(stale))
            self._view(seen).clutter += CLUTTER_WEIGHT * len(stale)

    def _sightings_needed(self, seen: Sightings, i: int) -> float:
        """Return the user's number, or more where clutter could reach that by chance."""
        settings = self.parameters
        if seen.ids[i] is not None:
            return settings.landmarks.confirm_after
        ellipse = math.tau * seen.ranges[i] * math.sqrt(seen.variances[i].prod())
        patch = PROBATION_SCANS * settings.association.match_gate * ellipse
        return max(settings.landmarks.confirm_after, self._view(seen).sightings_needed(patch))

    def _confirm(self, slot: int) -> None:
        self.register.confirm(slot)
        self._growing |= not self.register.identified[slot]

    def _start_landmarks(self, seen: Sightings, matched: list[int], used: int) -> None:
        register, settings = self.register, self.parameters.landmarks
        new = [i for i, slot in enumerate(matched) if slot == NONE]
        if len(new) > 1 and not used and not self._is_lost():
            self._suspect_loss(seen)
        if (surplus := len(register.provisional) - MAX_PROVISIONAL) > 0:
            oldest = sorted(register.provisional, key=register.provisional.__getitem__)
            self.remove(np.array(oldest[:surplus]))
        room = max(settings.limit - len(register.names), 0)
        if len(new) > room:
            message = f"The map is full at landmarks.limit, {settings.limit}. Localising goes on."
            self.tally.drop("landmark_limit", message, len(new) - room)
        if not room:
            return
        seen = seen.take(new[:room])
        slots = self.ekf.add_landmarks(seen)
        register.enter(slots, seen.ids, register.kinds(seen.signatures), self.clock)
        for slot in slots.tolist():
            register.provisional[slot] = self._scans
            if settings.confirm_after == 1:
                self._confirm(slot)
        if self._area is not None:
            centre, radius, near = self._area
            self._area = centre, radius, np.concatenate([near, slots])

    def _suspect_loss(self, seen: Sightings) -> None:
        """Note the time if landmarks that were just seen should still be, and none is."""
        register = self.register
        slots = np.flatnonzero(register.confirmed & (register.seen > self.clock - TRACKED))
        if self._in_plain_view(seen, slots).sum() > 1 and self.parameters.mode != "mapping":
            self._lost_at = self.clock

    def _is_lost(self) -> bool:
        """Tell whether nothing older than a recent suspected loss has been seen since."""
        register, lost_at = self.register, self._lost_at
        if self.clock > lost_at + LOST_FOR:
            return False
        return not (
            register.confirmed & (register.born < lost_at) & (register.seen > lost_at)
        ).any()

    def _review(self, seen: Sightings, used: Array) -> None:
        """Now and then, remove what is no longer there and merge what was mapped twice."""
        view, anonymous = self._view(seen), self.register.has_anonymous()
        forget_after = self.parameters.landmarks.forget_after
        period = REVIEW_PERIOD if anonymous else max(forget_after / 10, REVIEW_PERIOD)
        if self.clock < view.reviewed + period:
            return
        if None not in seen.ids:
            view.learn(seen)
        self._area = None
        if forget_after and len(gone := misses.review(self, view, seen, used, 2 * period)):
            self.tally.note("landmark_removed", "A landmark in view went unseen, and was removed.")
            self.remove(gone)
        if anonymous:
            closed = self._growing and (
                loops.close_loop(self, view)
                or (self._is_lost() and loops.rejoin(self, view, self._lost_at))
            )
            duplicates.merge_twins(self, view, after_loop=closed)
            self._growing, self._area = False, None
        view.reviewed = self.clock
