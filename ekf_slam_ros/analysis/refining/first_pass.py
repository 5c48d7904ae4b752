"""The filter's run over a recording, kept whole as the smoother's start."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.analysis.run import Run
from ekf_slam_ros.analysis.scoring.errors import pose_row
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Innovations, Landmark
from ekf_slam_ros.core.estimator import Estimator
from ekf_slam_ros.core.events import Event, Label, Scan
from ekf_slam_ros.core.geometry import Pose
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording
from ekf_slam_ros.core.replay import run
from ekf_slam_ros.core.smoother.drive import Odometer

LOST = 1.0  # rad² of heading, from which the filter no longer knows where it is


class Heard(NamedTuple):
    """A scan, and what the filter made of it."""

    scan: Scan
    mount: Pose
    matches: list[Label | None]
    """The landmark that each detection updated."""
    t: float
    """The filter's time, on the odometry's clock."""
    pose: Pose
    lost: bool


class Witness(Estimator):
    """An estimator that keeps all the odometry and every scan that it accepts."""

    def __init__(self, parameters: Parameters, start: Sequence[Landmark] | None) -> None:
        self.heard: list[Heard] = []
        self._track = array("d")
        self._updated: dict[float, Label] = {}
        super().__init__(parameters, start)
        self.on_update = self._note

    def on_scan(self, scan: Scan, mounts: list[Pose]) -> None:
        self._updated, t = {}, self._timeline.time
        super().on_scan(scan, mounts)
        mean, covariance = self._filter.robot()
        lost = not self._filter.located or covariance[2, 2] > LOST
        matches = [self._updated.get(value) for value in np.asarray(scan.ranges).tolist()]
        self.heard.append(Heard(scan, scan.mount or Pose(), matches, t, Pose(*mean[:3]), lost))

    def on_odometry(self, fresh: bool) -> None:
        super().on_odometry(fresh)
        track = self._timeline.track
        if fresh:
            self.heard, self._track = [], array("d")
        if self._track and track.times[-1] <= self._track[-6]:
            return
        step = track.step(self._track[-6] if self._track else track.times[-1], track.times[-1])
        self._track.extend((track.times[-1], *track.at(math.inf), *step[2:]))

    def hear(self, recording: Recording, events: Iterable[Event]) -> tuple[Run, Odometer]:
        """Filter a recording's events. After a reset the results hold what came since."""
        poses, resets = array("d"), 0
        for pose in run(self, events):
            if self.resets != resets:
                poses, resets = array("d"), self.resets
            poses.extend(pose_row(pose))
        rows = np.asarray(self._track).reshape(-1, 6)
        if len(rows) < 2:
            reasons = " ".join(self.tally.messages[reason] for reason in self.tally.dropped)
            raise SlamError(f"{recording.name} has no usable odometry. {reasons}".strip())
        given = recording.name, self.parameters, recording.truth
        path, seconds = np.asarray(poses).reshape(-1, 10), float(np.ptp(rows[:, 0]))
        result = Run(
            *given,
            path,
            rows[:, :4],
            self.landmarks(),
            self.tally,
            recorded=seconds,
            health=self.health(),
        )
        return result, Odometer(rows[:, 0], rows[:, 1:4], rows[:, 4:].cumsum(axis=0))

    def _note(self, innovations: Innovations) -> None:
        """A detection is known by its range, since the filter tells only of matched ones."""
        rows = zip(
            innovations.measured[:, 0].tolist(), innovations.ids, innovations.used, strict=True
        )
        self._updated.update({value: name for value, name, used in rows if used})
