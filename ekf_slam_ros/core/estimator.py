"""The estimator: events in any order go in, and the pose and the map come out.

It never reads a clock. The `Timeline` orders the events, and calls back with each step and scan.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ekf_slam_ros.core.earth import Datum
from ekf_slam_ros.core.estimates import Landmark, PoseEstimate, SavedState
from ekf_slam_ros.core.events import OBSERVATIONS, Event, Fix, Odometry, Scan
from ekf_slam_ros.core.filter import Listener
from ekf_slam_ros.core.geometry import Array, Pose, compose, inverse
from ekf_slam_ros.core.health.findings import Health
from ekf_slam_ros.core.health.verdict import diagnose
from ekf_slam_ros.core.health.watch import Watch
from ekf_slam_ros.core.models import fixes, scans
from ekf_slam_ros.core.models.motion import Step
from ekf_slam_ros.core.models.partial import partial_model
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.storage import saving
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.core.timing.timeline import MAX_COORDINATE, Timeline

_SYMMETRIC = np.maximum.outer(range(3), range(3)), np.minimum.outer(range(3), range(3))


class Engine:
    """Landmark SLAM, localization or mapping, behind the node, the commands and the public API."""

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
        self._ahead: tuple[float, list[float], Array] | None
        """The forecast up to the last whole piece of odometry."""
        self._begin()

    # The way of an event.

    def add(self, event: Event) -> None:
        """Take odometry, a scan or a fix. What cannot be used is counted in `tally`."""
        if not isinstance(event, OBSERVATIONS):
            self._timeline.add_motion(event)
        elif isinstance(event, Scan):
            if (scan := scans.checked(event, self.parameters, self.tally)) is not None:
                self._timeline.add_scan(scan)
        elif (fix := fixes.checked(event, self.parameters, self.tally)) is not None:
            # The timeline adds what the detector's stamps lack, which is not the receiver's fault.
            self._timeline.add_scan(fix._replace(t=fix.t - self._timeline.offset))

    def on_step(self, step: Step) -> None:
        """Predict."""
        self._filter.predict(step)
        if self._ahead is not None and self._ahead[0] < self._timeline.time:
            self._ahead = None

    def on_scan(self, scan: Scan | Fix, mounts: list[Pose]) -> None:
        """Associate, update and keep the map; then judge the result and the stamps."""
        self._ahead = None
        if isinstance(scan, Fix):
            self._filter.observe_fix(scan._replace(mount=mounts[0]))
            return
        model = partial_model(scan, self.parameters.sensor) or self._filter.motion.sensor
        seen = Sightings.of(scan, mounts, model)
        self._watch.observe(scan, seen, self.on_update)
        if self._offset.applied != self._timeline.offset:
            self._correct_stamps()

    def on_odometry(self, fresh: bool) -> None:
        """On a new track, the pose is what was given or saved, which the first scans test."""
        track = self._timeline.track
        if fresh:
            self._ahead = None
            self._offset.glimpses.forget()
            self._filter.doubt()
            fixes.keep_the_last_before(track.times[0], self._timeline.waiting)
            if self.parameters.mode == "mapping" and not self._placed:
                start = self.parameters.initial_pose
                given = compose(Pose(start.x, start.y, start.yaw), track.at(math.inf))
                self._filter.place(given, np.zeros((3, 3)))
        self._offset.glimpses.drive(track.times[-1], track.at(math.inf))

    def on_rewind(self, events: list[Event]) -> None:
        """Start again."""
        self.reset()
        for event in events:
            if isinstance(event, OBSERVATIONS):
                self._timeline.add_scan(event)
            else:
                self._timeline.add_motion(event)

    def finish(self) -> None:
        """Use or count what still waits, at the end of the input."""
        self._timeline.finish()

    # What is known.

    def pose(self) -> PoseEstimate | None:
        """Return the pose at the newest odometry, or None while there is none to support."""
        if not (self._timeline.live and self._filter.located):
            return None
        (x, y, yaw, *_), covariance = self._forecast()
        return PoseEstimate(self._timeline.track.times[-1], x, y, yaw, covariance.take(self._lower))

    def odometry(self) -> Odometry | None:
        """Return the newest pose by dead reckoning alone, with any jumps taken out."""
        track = self._timeline.track
        return Odometry(track.times[-1], *track.at(math.inf)) if self._timeline.live else None

    def map_from_odom(self) -> Pose | None:
        """Return the correction that carries the newest odometry onto `pose`."""
        pose, odometry = self.pose(), self._timeline.track.newest
        if pose is None or odometry is None:
            return None
        return compose(Pose(*pose[1:4]), inverse(Pose(*odometry[1:])))

    def landmarks(self) -> list[Landmark]:
        """Return the confirmed landmarks, up to date."""
        return self._filter.landmarks()

    def landmark_count(self) -> int:
        """Return the number of confirmed landmarks."""
        return self._filter.landmark_count()

    def datum(self) -> Datum | None:
        """Return the map's origin, once the map is on the Earth."""
        return self._filter.datum

    def map_covariance(self) -> Array:
        """Return the joint covariance of all `landmarks`, x and y of each in turn."""
        return self._filter.map_covariance()

    def robot_covariance(self) -> tuple[list[str], Array]:
        """Return the names of the robot's states, and their covariance."""
        return ["x", "y", "yaw", *self._filter.motion.calibration], self._forecast()[1]

    def calibration(self) -> dict[str, tuple[float, float]]:
        """Return the estimate and standard deviation of each systematic error."""
        mean, covariance = self._filter.robot()
        names = enumerate(self._filter.motion.calibration, start=3)
        found = {name: (mean[k], math.sqrt(max(covariance[k, k], 0.0))) for k, name in names}
        if offset := self._offset.applied:
            found["time_offset"] = self.parameters.sensor.time_offset + offset, self._offset.std
        return found

    def learnt_noise(self) -> dict[str, float]:
        """Return the noise parameters that were raised, at the values now in use."""
        return self._filter.learnt_noise()

    def health(self) -> Health:
        """Return whether the map and the pose can be trusted, and the likely cause if not."""
        return diagnose(self._watch.facts(self.calibration()))

    def best_path(self) -> Array | None:
        """Return FastSLAM's most likely path as rows of (t, x, y, yaw)."""
        return self._filter.best_path()

    # Starting, and starting again.

    def set_pose(self, pose: Sequence[float], covariance: Array | None = None) -> None:
        """Say that the robot is now at (x, y, yaw). This cuts its ties to the map."""
        block = np.zeros((3, 3)) if covariance is None else np.array(covariance, float)
        block = (block + block.T) / 2
        bounded = all(abs(value) < MAX_COORDINATE for value in (*pose, *block.flat))
        if not bounded or np.linalg.eigvalsh(block)[0] < -1e-9:
            message = "A given pose is not finite, or its covariance is not positive."
            self.tally.drop("bad_initial_pose", message)
            return
        self._timeline.advance(self._timeline.now())
        self._filter.place(Pose(*map(float, pose)), block)
        self._placed, self._ahead = True, None

    def reset(self) -> None:
        """Start again as at start-up."""
        self.resets += 1
        self._begin()

    def snapshot(self) -> SavedState:
        """Return all that is needed to resume. Another thread may write it out."""
        return saving.snapshot(self._filter, self._timeline, self._watch)

    def _begin(self) -> None:
        parameters = self.parameters
        self._filter = saving.new_filter(parameters, self.tally)
        self._timeline = Timeline(parameters, self._filter.motion, self.tally, self)
        self._lower = _SYMMETRIC[0] * (3 + len(self._filter.motion.calibration)) + _SYMMETRIC[1]
        self._watch = Watch(self._filter)
        self._offset = self._watch.offset
        self._ahead, self._placed = None, False
        if saving.start(self._filter, self._timeline, self._watch, self._start):
            return  # The saved run began at the initial pose, and the robot has moved on.
        start = parameters.initial_pose
        stds = start.position_std, start.position_std, start.yaw_std
        if any((start.x, start.y, start.yaw, *stds)):
            self.set_pose((start.x, start.y, start.yaw), np.diag(np.square(stds)))
            self._placed = False
            self._timeline.start_afresh()

    def _correct_stamps(self) -> None:
        if not self._timeline.offset:
            total = self.parameters.sensor.time_offset + self._offset.value
            self.tally.note(
                "time_offset",
                f"The detections fit the odometry best with sensor.time_offset near {total:.2f} s, "
                "which is now applied.",
            )
        self._timeline.shift(self._offset.value)

    def _forecast(self) -> tuple[list[float], Array]:
        timeline = self._timeline
        t, mean, covariance = self._ahead or (timeline.time, *self._filter.robot())
        for step, end, whole in timeline.steps(t, timeline.now()):
            mean, jacobian, noise = self._filter.motion.transition(mean, step)
            covariance = jacobian @ covariance @ jacobian.T + noise
            if whole:
                self._ahead = end, mean, covariance
        return mean, covariance
