"""Events in any order go in. Steps of odometry and scans come out, in the order of time.

The filter rests at the time of the latest scan, and the pose is a forecast from there to the newest
odometry. So a late scan needs no rollback.
"""

from __future__ import annotations

import bisect
import math
from collections import deque
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ekf_slam_ros.core.events import Event, Motion, Observation, Scan, Steering
from ekf_slam_ros.core.geometry import Pose, between, compose
from ekf_slam_ros.core.models.motion import MotionModel, Step
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.core.timing.stamps import LONGEST_UNCONFIRMED, StampGuard
from ekf_slam_ros.core.timing.track import Track

MAX_WAITING = 500  # scans ahead of the odometry
MAX_COORDINATE = 1e12  # m, m/s or s


class Follower(Protocol):
    """What a `Timeline` drives."""

    def on_step(self, step: Step) -> None:
        """The robot has moved."""

    def on_scan(self, scan: Observation, mounts: list[Pose]) -> None:
        """A scan was made from one place on the base, or from one for each detection."""

    def on_odometry(self, fresh: bool) -> None:
        """The track has grown. A ``fresh`` one does not carry on from any before it."""

    def on_rewind(self, events: list[Event]) -> None:
        """Time has started again, with these events."""


class Timeline:
    """Holds the recent odometry, and the scans that wait for more of it."""

    def __init__(
        self, parameters: Parameters, motion: MotionModel, tally: Tally, follower: Follower
    ) -> None:
        self._parameters, self._motion, self._tally = parameters, motion, tally
        self._follower = follower
        self._stamps = StampGuard(tally)
        self.waiting: list[Observation] = []
        self._too_old: deque[Observation] = deque(maxlen=100)
        """Kept in case they turn out to be the first scans after a rewind."""
        self.live = False
        """Whether odometry has come in this run, rather than from a saved state."""
        self.offset = 0.0
        """Seconds that are added to the scans' stamps, as far as that has been learnt."""
        self.start_afresh()

    def start_afresh(self) -> None:
        """Forget the odometry so far."""
        self.track = Track(self._motion, self._tally, self._parameters.mode == "mapping")
        self.time = 0.0
        """The filter's time, on the odometry's clock."""

    def add_scan(self, scan: Observation) -> None:
        """Take a checked scan or fix. A sweep is applied at its end."""
        if isinstance(scan, Scan) and scan.delays is not None and len(scan.delays):
            last = float(np.max(scan.delays))
            scan = scan._replace(t=scan.t + last, delays=np.subtract(scan.delays, last))
        bisect.insort(self.waiting, scan, key=lambda waiting: waiting.t)
        if len(self.waiting) > MAX_WAITING:
            message = "Scans keep coming without odometry. Check the odometry topic."
            self._drop(self.waiting.pop(0), "scan_without_odometry", message)
        self._apply_due_scans()

    def add_motion(self, event: Motion) -> None:
        """Take odometry."""
        if not sum(map(abs, event)) < MAX_COORDINATE:
            self._tally.drop("bad_odometry", "Odometry holds NaN or an infinite number.")
        elif isinstance(event, Steering) and self._parameters.motion.model in ("arc", "euler"):
            message = "The odometry is speed and steering: set motion.model to car or guided."
            self._tally.drop("bad_odometry", message)
        elif not self.live:
            self._first_motion(event)
        else:
            self._next_motion(event)
        self._apply_due_scans()

    def finish(self) -> None:
        """Use or count what still waits, at the end of the input."""
        if self.live:
            self._extend(self._stamps.release(self.track.times[-1]))
            self._apply_due_scans()
        while self.waiting:
            message = "The input ended before the odometry reached a scan's stamp."
            self._drop(self.waiting.pop(), "scan_without_odometry", message)

    def shift(self, offset: float) -> None:
        """Change `offset`. The filter's pose goes with the scans, so its time changes as well."""
        self.time = min(max(self.time + offset - self.offset, self.track.times[0]), self.now())
        self.offset = offset

    def now(self) -> float:
        """Return the time on the odometry's clock that the robot has physically reached."""
        return self.track.times[-1] - self._parameters.motion.delay if self.track.times else 0.0

    def advance(self, t: float) -> None:
        """Move the filter on to a time."""
        for step, self.time, _ in self.steps(self.time, t):  # noqa: B020
            self._follower.on_step(step)

    def steps(self, start: float, end: float) -> Iterator[tuple[Step, float, bool]]:
        """Yield the steps between two times, where each ends, and whether its piece is whole."""
        while start < end:
            whole = self.track.piece_end(start)
            yield self.track.step(start, min(whole, end)), (start := min(whole, end)), whole <= end

    def _first_motion(self, event: Motion) -> None:
        """Start the track, or carry on that of a saved state if this follows it closely."""
        times = self.track.times
        if times and not 0 <= event.t - times[-1] < LONGEST_UNCONFIRMED:
            self.advance(self.now())
            self.start_afresh()
        self.live, fresh = True, not self.track.times
        if fresh:
            self.time = event.t - self._parameters.motion.delay
        if fresh or event.t > self.track.times[-1]:
            self.track.append(event)
            self._follower.on_odometry(fresh)

    def _next_motion(self, event: Motion) -> None:
        track = self.track
        admitted = self._stamps.admit(event, track.times[-1], track.gap)
        if admitted and admitted[0].t < track.times[-1]:
            self._rewind(admitted)
            return
        self._extend(admitted)
        if len(admitted) > 1:
            self._apply_due_scans()
        elif admitted and self.waiting and not self._stamps.holding:
            self._drop_scans_far_ahead()
        self._retire_old_odometry()

    def _extend(self, motions: list[Motion]) -> None:
        for motion in motions:
            self.track.append(motion)
            self._follower.on_odometry(False)

    def _rewind(self, motions: list[Motion]) -> None:
        old, new = self.track.times[-1], motions[0].t
        self._tally.note(
            "time_rewound", f"Time went back from {old:.3f} s to {new:.3f} s: starting again."
        )
        scans = [scan for scan in self._too_old if 0 <= scan.t - new < LONGEST_UNCONFIRMED]
        self.waiting = []
        self._follower.on_rewind([*scans, *motions])

    def _apply_due_scans(self) -> None:
        waiting = self.waiting
        while self.live and waiting and waiting[0].t + self.offset <= self.track.times[-1]:
            self._apply(waiting.pop(0))

    def _apply(self, scan: Observation) -> None:
        track, t = self.track, self._time_of(scan)
        if t < min(self.time, self.now() - self._kept()):
            self._too_old.append(scan)
            self._drop(
                scan,
                "scan_too_old",
                f"A scan is {track.times[-1] - scan.t:.3g} s older than the newest odometry, and "
                "before all that is kept. If this goes on, check use_sim_time or raise history.",
            )
        elif scan.t + self.offset < track.times[0]:
            self._tally.drop("scan_before_odometry", "A scan or fix came before the odometry.")
        elif track.is_guess(t):
            self._drop(scan, "scan_in_odometry_gap", "A scan fell into a gap of the odometry.")
        else:
            self.advance(t)
            mounts = [scan.mount or Pose()]
            if scan.delays is not None or t < self.time:
                # Seen from where the filter is, the sensor was mounted wherever it stood back then.
                base = track.at(self.time)
                times = [t] if scan.delays is None else np.add(t, scan.delays).tolist() or [t]
                mounts = [compose(between(base, track.at(when)), mounts[0]) for when in times]
            self._follower.on_scan(scan, mounts)

    def _time_of(self, scan: Observation) -> float:
        return scan.t + self.offset - self._parameters.motion.delay

    def _kept(self) -> float:
        return self._parameters.history - min(self.offset, 0.0)

    def _drop_scans_far_ahead(self) -> None:
        newest = self.track.times[-1]
        while self.waiting and self.waiting[-1].t > newest + self._parameters.history:
            self._drop(
                scan := self.waiting.pop(),
                "scan_wrong_clock",
                f"A scan is stamped {scan.t - newest:.3g} s ahead of the odometry. "
                "Check that use_sim_time is the same on every node, or raise history.",
            )

    def _drop(self, scan: Observation, reason: str, message: str) -> None:
        """Count a scan that no odometry covers. A fix's fault is not the detector's."""
        if not isinstance(scan, Scan):
            reason = "fix_without_odometry"
            message = "No odometry covers a fix's stamp. If this goes on, check the clocks."
        self._tally.drop(reason, message)

    def _retire_old_odometry(self) -> None:
        """Move the filter on through what no scan can reach any more, and forget that."""
        first = self._time_of(self.waiting[0]) if self.waiting else math.inf
        horizon = min(self.now() - self._kept(), first)
        while self.time < horizon and (end := self.track.piece_end(self.time)) <= horizon:
            self.advance(end)
        self.track.forget_before(min(horizon, self.time))
