"""The estimator: events in any order go in, and the pose and the map come out.

It never reads a clock. The filter rests at the time of the latest scan, and the pose is a
forecast from there to the newest odometry. So a late scan needs no rollback.
"""

from __future__ import annotations

import bisect
import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import astuple

import numpy as np

from ekf_slam_ros.core.estimates import Landmark, PoseEstimate, SavedState
from ekf_slam_ros.core.events import Event, Motion, Odometry, Scan, Steering
from ekf_slam_ros.core.filter import Filter, Listener
from ekf_slam_ros.core.geometry import Array, Pose, between, compose, inverse
from ekf_slam_ros.core.models import sensor
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.storage import saving
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.core.timing.stamps import LONGEST_UNCONFIRMED, StampGuard
from ekf_slam_ros.core.timing.track import Track

MAX_WAITING = 500  # scans ahead of the odometry
MAX_COORDINATE = 1e12  # m, m/s or s
_SYMMETRIC = np.maximum.outer(range(3), range(3)), np.minimum.outer(range(3), range(3))


class Estimator:
    """Landmark SLAM, localization or mapping, as the parameters say. Use it from one thread."""

    def __init__(
        self,
        parameters: Parameters | Mapping[str, object] | None = None,
        start: Sequence[Landmark] | SavedState | None = None,
        tally: Tally | None = None,
    ) -> None:
        if not isinstance(parameters, Parameters):
            parameters = Parameters.of(parameters or {})
        self.parameters = parameters
        self.tally = Tally() if tally is None else tally
        self.on_update: Listener | None = None
        self.resets = 0
        self._start = start
        self._waiting: list[Scan] = []
        self._too_old: deque[Scan] = deque(maxlen=100)
        """Kept in case they turn out to be the first scans after a rewind."""
        self._ahead: tuple[float, list[float], Array] | None = None
        """The forecast up to the last whole piece of odometry."""
        self._begin()

    def add(self, event: Event) -> None:
        """Take odometry or a scan. What cannot be used is dropped, and counted in `tally`."""
        if isinstance(event, Scan):
            if (scan := sensor.checked(event, self.parameters, self.tally)) is not None:
                self._queue(scan)
        else:
            self._add_motion(event)
        if self._waiting:
            self._apply_due_scans()

    def finish(self) -> None:
        """Use or count what still waits, at the end of the input."""
        if self._live:
            for event in self._stamps.release(self._track.times[-1]):
                self._track.append(event)
            self._apply_due_scans()
        if self._waiting:
            message = "The input ended before the odometry reached a scan's stamp."
            self.tally.drop("scan_without_odometry", message, len(self._waiting))
            self._waiting = []

    def pose(self) -> PoseEstimate | None:
        """Return the pose at the newest odometry, or None while there is none to support."""
        if not (self._live and self._filter.located):
            return None
        (x, y, yaw, *_), covariance = self._forecast()
        return PoseEstimate(self._track.times[-1], x, y, yaw, covariance[_SYMMETRIC])

    def odometry(self) -> Odometry | None:
        """Return the newest pose by dead reckoning alone, with any jumps taken out."""
        if not self._live:
            return None
        return Odometry(self._track.times[-1], *self._track.at(math.inf))

    def map_from_odom(self) -> Pose | None:
        """Return the correction that carries the newest odometry onto `pose`."""
        pose, odometry = self.pose(), self._track.newest
        if pose is None or odometry is None:
            return None
        return compose(Pose(*pose[1:4]), inverse(Pose(*odometry[1:])))

    def landmarks(self) -> list[Landmark]:
        """Return the confirmed landmarks, up to date."""
        return self._filter.landmarks()

    def landmark_count(self) -> int:
        """Return the number of confirmed landmarks."""
        return self._filter.landmark_count()

    def map_covariance(self) -> Array:
        """Return the joint covariance of all `landmarks`, x and y of each in turn."""
        return self._filter.map_covariance()

    def robot_covariance(self) -> tuple[list[str], Array]:
        """Return the names of the robot's states, and their covariance."""
        return ["x", "y", "yaw", *self._filter.motion.calibration], self._forecast()[1]

    def calibration(self) -> dict[str, tuple[float, float]]:
        """Return the estimate and standard deviation of each systematic odometry error."""
        mean, covariance = self._filter.robot()
        names = enumerate(self._filter.motion.calibration, start=3)
        return {name: (mean[k], math.sqrt(max(covariance[k, k], 0.0))) for k, name in names}

    def best_path(self) -> Array | None:
        """Return FastSLAM's most likely path as rows of (t, x, y, yaw)."""
        return self._filter.best_path()

    def set_pose(self, pose: Sequence[float], covariance: Array | None = None) -> None:
        """Say that the robot is now at (x, y, yaw). This cuts its ties to the map."""
        block = np.zeros((3, 3)) if covariance is None else np.array(covariance, float)
        block = (block + block.T) / 2
        bounded = all(abs(value) < MAX_COORDINATE for value in (*pose, *block.flat))
        if not bounded or np.linalg.eigvalsh(block)[0] < -1e-9:
            message = "A given pose is not finite, or its covariance is not positive."
            self.tally.drop("bad_initial_pose", message)
            return
        if self._track.times:
            self._advance(self._now())
        self._filter.place(Pose(*map(float, pose)), block)
        self._placed, self._ahead = True, None

    def reset(self) -> None:
        """Start again as at start-up."""
        self.resets += 1
        self._waiting = []
        self._begin()

    def snapshot(self) -> SavedState:
        """Return all that is needed to resume. Another thread may write it out."""
        start = astuple(self.parameters.initial_pose)
        timing = {"time": self._time, "track": self._track.snapshot(), "initial_pose": start}
        return saving.snapshot(self._filter, timing, self._waiting)

    def _begin(self) -> None:
        self._filter: Filter
        self._filter, timing, waiting = saving.start_filter(
            self.parameters, self._start, self.tally
        )
        self._stamps = StampGuard(self.tally)
        self._new_track()
        self._live = self._placed = False
        start = self.parameters.initial_pose
        if timing is not None:
            with saving.refusing_damage():
                self._time, self._waiting = float(timing["time"]), waiting
                self._track.restore(timing["track"])
                if tuple(timing["initial_pose"]) == astuple(start):
                    return  # That is where the saved run began, and the robot has moved on.
        stds = start.position_std, start.position_std, start.yaw_std
        if any((start.x, start.y, start.yaw, *stds)):
            self.set_pose((start.x, start.y, start.yaw), np.diag(np.square(stds)))
            self._placed = False
            self._new_track()

    def _new_track(self) -> None:
        self._track = Track(self._filter.motion, self.tally, self.parameters.mode == "mapping")
        self._time = 0.0
        """The filter's time, on the odometry's clock."""
        self._ahead = None

    def _add_motion(self, event: Motion) -> None:
        if not sum(map(abs, event)) < MAX_COORDINATE:
            self.tally.drop("bad_odometry", "Odometry holds NaN or an infinite number.")
            return
        if isinstance(event, Steering) and self.parameters.motion.model in ("arc", "euler"):
            message = "The odometry is speed and steering: set motion.model to car or guided."
            self.tally.drop("bad_odometry", message)
            return
        if not self._live:
            self._first_motion(event)
            return
        track = self._track
        admitted = self._stamps.admit(event, track.times[-1], track.gap)
        if admitted and admitted[0].t < track.times[-1]:
            self._rewind(admitted)
            return
        for motion in admitted:
            track.append(motion)
        if len(admitted) > 1:
            self._apply_due_scans()
        elif admitted and self._waiting and not self._stamps.holding:
            self._drop_scans_far_ahead()
        self._retire_old_odometry()

    def _first_motion(self, event: Motion) -> None:
        """Start the track, or carry on that of a saved state if this follows it closely."""
        times = self._track.times
        if times and not 0 <= event.t - times[-1] < LONGEST_UNCONFIRMED:
            self._advance(self._now())
            self._new_track()
        track, self._live = self._track, True
        if not track.times:
            self._time = event.t - self.parameters.motion.delay
        if not track.times or event.t > track.times[-1]:
            track.append(event)
        if self.parameters.mode == "mapping" and len(track.times) == 1 and not self._placed:
            start = self.parameters.initial_pose
            given = compose(Pose(start.x, start.y, start.yaw), track.at(event.t))
            self._filter.place(given, np.zeros((3, 3)))

    def _rewind(self, motions: list[Motion]) -> None:
        old, new = self._track.times[-1], motions[0].t
        self.tally.note(
            "time_rewound", f"Time went back from {old:.3f} s to {new:.3f} s: starting again."
        )
        scans = [scan for scan in self._too_old if 0 <= scan.t - new < LONGEST_UNCONFIRMED]
        self._too_old.clear()
        self.reset()
        for scan in scans:
            self._queue(scan)
        for motion in motions:
            self.add(motion)

    def _queue(self, scan: Scan) -> None:
        if scan.delays is not None and len(scan.delays):  # A sweep is applied at its end.
            last = float(np.max(scan.delays))
            scan = scan._replace(t=scan.t + last, delays=np.subtract(scan.delays, last))
        bisect.insort(self._waiting, scan, key=lambda waiting: waiting.t)
        if len(self._waiting) > MAX_WAITING:
            del self._waiting[0]
            message = "Scans keep coming without odometry. Check the odometry topic."
            self.tally.drop("scan_without_odometry", message)

    def _apply_due_scans(self) -> None:
        waiting = self._waiting
        while self._live and waiting and waiting[0].t <= self._track.times[-1]:
            self._apply(waiting.pop(0))

    def _apply(self, scan: Scan) -> None:
        track, parameters = self._track, self.parameters
        t = scan.t - parameters.motion.delay
        if t < min(self._time, self._now() - parameters.history):
            self._too_old.append(scan)
            self.tally.drop(
                "scan_too_old",
                f"A scan is {track.times[-1] - scan.t:.3g} s older than the newest odometry, and "
                "before all that is kept. If this goes on, check use_sim_time or raise history.",
            )
            return
        if scan.t < track.times[0]:
            self.tally.drop("scan_before_odometry", "A scan was made before the odometry began.")
            return
        if track.is_guess(t):
            self.tally.drop("scan_in_odometry_gap", "A scan fell into a gap of the odometry.")
            return
        self._advance(t)
        mounts = [scan.mount or Pose()]
        if scan.delays is not None or t < self._time:
            # Seen from where the filter is, the sensor was mounted wherever it stood back then.
            base = track.at(self._time)
            times = [t] if scan.delays is None else np.add(t, scan.delays).tolist() or [t]
            mounts = [compose(between(base, track.at(when)), mounts[0]) for when in times]
        self._filter.observe(sensor.sightings(scan, mounts, parameters), self.on_update)
        self._ahead = None

    def _drop_scans_far_ahead(self) -> None:
        newest = self._track.times[-1]
        while self._waiting and self._waiting[-1].t > newest + self.parameters.history:
            self.tally.drop(
                "scan_wrong_clock",
                f"A scan is stamped {self._waiting.pop().t - newest:.3g} s ahead of the odometry. "
                "Check that use_sim_time is the same on every node, or raise history.",
            )

    def _retire_old_odometry(self) -> None:
        """Move the filter on through what no scan can reach any more, and forget that."""
        track = self._track
        horizon = self._now() - self.parameters.history
        if self._waiting:
            horizon = min(horizon, self._waiting[0].t - self.parameters.motion.delay)
        while self._time < horizon and (end := track.piece_end(self._time)) <= horizon:
            self._advance(end)
        if self._ahead is not None and self._ahead[0] < self._time:
            self._ahead = None
        track.forget_before(min(horizon, self._time))

    def _now(self) -> float:
        """Return the time on the odometry's clock that the robot has physically reached."""
        return self._track.times[-1] - self.parameters.motion.delay

    def _advance(self, t: float) -> None:
        while self._time < t:
            end = min(self._track.piece_end(self._time), t)
            self._filter.predict(self._track.step(self._time, end))
            self._time = end

    def _forecast(self) -> tuple[list[float], Array]:
        t, mean, covariance = self._ahead or (self._time, *self._filter.robot())
        now = self._now() if self._track.times else t
        while t < now:
            whole = self._track.piece_end(t)
            step = self._track.step(t, min(whole, now))
            mean, jacobian, noise = self._filter.motion.transition(mean, step)
            t, covariance = min(whole, now), jacobian @ covariance @ jacobian.T + noise
            if whole <= now:
                self._ahead = t, mean, covariance
        return mean, covariance
