"""Is the robot where the odometry says? The map outranks the odometry.

While mapped landmarks vouch for it, the robot is *tracking*. A scan that contradicts the map opens
an *inquiry*, in which each old landmark has a vote. If they vote against, the robot is *lost*: all
that was mapped before the inquiry is frozen, and all since is a *sketch*, until a fit joins them.

A *seam* is a moment at which only the odometry ties what came after to what came before. If a fit
later shows an error that no drift explains, the map is cut at its weakest seam.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ekf_slam_ros.core.mapping.register import LONG_AGO, Register

BLIND = 2.0  # s without a landmark that leave a seam
STILL = 0.3  # m or rad; with less, what was in view before a blind spell should have stayed so
STOPPING = 1.0  # m or rad more that a fast robot covers between its last scan and its stop
FOR, AGAINST = 2.0, -3.0  # sightings less misses, at which a landmark's vote is cast
QUORUM = 2  # votes; one landmark alone may be hidden, may have moved, or may fit by chance
ACQUITTAL = 5  # votes that end a strict inquiry; fewer can line up by chance
LONGEST_INQUIRY = 10.0  # s
KEEP_AFTER = 60.0  # s lost, after which a sketch is taken for new ground
AGAIN, SPELL = 2.0, 5.0  # s within which skids recur, and for which the wheels then count little
MOST_SEAMS = 50
SUSPECT = 1e9
"""The weakness of a seam at which the robot may have gone anywhere."""


class Seam(NamedTuple):
    """Landmarks born after ``t`` hang on the odometry. ``weakness`` is the seconds spent blind."""

    t: float
    weakness: float


class Testimony(NamedTuple):
    """What one scan says of the landmarks that were mapped before any doubt arose."""

    seen: list[int]
    rejected: list[int]
    """Their ids were seen elsewhere."""
    missed: list[int]
    """They should have been seen, while something unknown was."""
    miss_weight: float
    identified: bool
    """Whether an id that was seen in its place is among them, which is no coincidence."""


class Standing:
    """The robot's standing with the map. Times are seconds of driving."""

    def __init__(self) -> None:
        self.vouched = 0.0
        """When a confirmed landmark was last seen in its place."""
        self.heard = self.travel = 0.0
        """When anything was last detected, and the metres and radians since then."""
        self.moved = 0.0
        """The travel before the latest scan."""
        self.skidded = self.spinning = LONG_AGO
        """When the wheels last skidded, and until when they are not believed at all."""
        self.seams: list[Seam] = []
        self.doubted: float | None = None
        """The last moment before the inquiry that is open."""
        self.strict = False
        """Whether the robot may well have been moved, so that the odometry must prove itself."""
        self.lost: float | None = None
        """The last moment before the sketch."""
        self._opened = self._lost_for_long = math.inf
        self._votes: dict[int, float] = {}

    @property
    def shaken(self) -> bool:
        """Whether the pose cannot be supported now."""
        if self.strict and self.doubted is not None and self.doubted + BLIND < self._opened < 1e300:
            return True  # After a blackout, a few landmarks can line up by chance.
        votes = self._votes.values()
        against = sum(vote < 0 for vote in votes) * (ACQUITTAL if self.strict else 1)
        return self.lost is not None or against >= max(sum(vote > 0 for vote in votes), 1)

    def begin(self, clock: float, mapped: bool) -> None:
        """Take in that a scan has detections. After a blackout, anything may have happened."""
        still = self.travel < STILL + min(2 * self.moved, STOPPING)
        if clock - self.heard > BLIND and still and mapped and not self.strict:
            self.question(self.vouched if self.doubted is None else self.doubted, strict=True)
            self._opened = clock
        self.heard, self.moved, self.travel = clock, self.travel, 0.0

    def skid(self, clock: float) -> None:
        """Take in a skid. One that follows another shows that the wheels are spinning."""
        if clock < max(self.skidded, self.spinning) + AGAIN:
            self.spinning = clock + SPELL
        self.skidded = clock

    def question(self, since: float, strict: bool) -> None:
        """Open an inquiry into the pose after some time."""
        self.doubted, self.strict, self._opened, self._votes = since, strict, math.inf, {}
        if strict:
            self._add_seam(Seam(since, SUSPECT))

    def vouch(self, clock: float) -> None:
        """Take in that a confirmed landmark was seen in its place."""
        if clock - self.vouched > BLIND:
            self._add_seam(Seam(self.vouched, clock - self.vouched))
        self.vouched = clock

    def hear(self, testimony: Testimony, clock: float) -> bool:
        """Count one scan's votes. Tell whether they have just made the robot lost."""
        seen, rejected, missed, miss_weight, identified = testimony
        if self.doubted is None:
            if len(rejected) + len(missed) < max(len(seen), 1):
                return False
            self.question(self.vouched, strict=False)
        assert self.doubted is not None
        votes, self._opened = self._votes, min(self._opened, clock)
        for slots, vote in (seen, 1.0), (rejected, -1.0), (missed, -math.sqrt(miss_weight)):
            for slot in slots:
                votes[slot] = max(votes.get(slot, 0.0) + vote, AGAINST)
        for_it = sum(vote >= FOR for vote in votes.values())
        against = sum(vote <= AGAINST for vote in votes.values())
        doubting = sum(vote < 0 for vote in votes.values())
        if against >= (1 if self.strict else QUORUM * (1 + for_it)) and not identified:
            return True
        cleared = for_it > doubting and (identified or not self.strict or for_it >= ACQUITTAL)
        cleared |= not self.strict and for_it >= QUORUM
        if cleared or clock > self._opened + LONGEST_INQUIRY:
            if cleared:
                self.mend(self.doubted)
            self.close_inquiry()
        return False

    def close_inquiry(self) -> None:
        """Stop asking. Any seam that the inquiry began with stays."""
        self.doubted, self.strict, self._votes = None, False, {}

    def lose(self, since: float, clock: float) -> None:
        """Begin a sketch with what was mapped after some time."""
        if self.lost is None:
            self.lost, self._lost_for_long = since, clock + KEEP_AFTER
            self._add_seam(Seam(since, SUSPECT))
        self.close_inquiry()

    def gives_up(self, clock: float) -> bool:
        """Tell whether the sketch has failed to fit for so long that it is new ground."""
        return self.lost is not None and clock > self._lost_for_long

    def keep_sketch(self) -> None:
        """Take the sketch into the map. Its seam stays suspect, so a fit is still sought."""
        self.lost = None

    def mend(self, since: float, until: float = math.inf) -> None:
        """Take in that landmarks have tied two times together, across any seams in between."""
        self.seams = [seam for seam in self.seams if not since <= seam.t < until]
        if self.lost is not None and since <= self.lost < until:
            self.lost = None
        if self.doubted is not None and since <= self.doubted < until:
            self.close_inquiry()

    def mend_crossed(self, register: Register) -> None:
        """Drop the seams that landmarks from before them have since been seen across."""
        slots = np.flatnonzero(register.confirmed & (register.seen > min(self.seams).t))
        born, seen = register.born[slots], register.seen[slots]
        # An id is no coincidence, and counts as a whole acquittal.
        votes = np.where(register.identified[slots], ACQUITTAL, 1)
        self.seams = [
            seam
            for seam in self.seams
            if votes[(born <= seam.t) & (seen > seam.t)].sum()
            < (ACQUITTAL if seam.weakness == SUSPECT else QUORUM)
        ]

    def weakest(self, since: float, until: float) -> Seam | None:
        """Return the weakest seam between two times, and of equals the latest."""
        seams = [*self.seams, *([Seam(self.doubted, BLIND)] if self.doubted is not None else [])]
        between = (seam for seam in seams if since <= seam.t < until)
        return max(between, key=lambda seam: (seam.weakness, seam.t), default=None)

    def suspects(self) -> list[float]:
        """Return the times of the suspect seams that no open inquiry is testing."""
        return [t for t, weakness in self.seams if weakness == SUSPECT and t != self.doubted]

    def suspect(self) -> float | None:
        """Return the latest of the `suspects`."""
        return max(self.suspects(), default=None)

    def forget(self, slots: Iterable[int]) -> None:
        """Strike the votes of landmarks that were removed."""
        for slot in slots:
            self._votes.pop(slot, None)

    def snapshot(self) -> dict[str, Any]:
        """Return JSON values."""
        return {
            "vouched": [self.vouched, self.heard, self.travel, self.skidded, self.spinning],
            "seams": [list(seam) for seam in self.seams],
            "inquiry": [self.doubted, self.strict, min(self._opened, 1e300)],
            "votes": list(self._votes.items()),
            "lost": [self.lost, min(self._lost_for_long, 1e300)],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Continue from a snapshot."""
        self.vouched, self.heard, self.travel, self.skidded, self.spinning = saved["vouched"]
        self.seams, self._votes = [Seam(*seam) for seam in saved["seams"]], dict(saved["votes"])
        self.doubted, self.strict, self._opened = saved["inquiry"]
        self.lost, self._lost_for_long = saved["lost"]

    def _add_seam(self, seam: Seam) -> None:
        self.seams.append(seam)
        if len(self.seams) > MOST_SEAMS:
            self.seams.remove(min(self.seams, key=lambda seam: seam.weakness))
