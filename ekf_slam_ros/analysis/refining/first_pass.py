"""The filter's run over a recording, kept whole as the smoother's start."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.analysis.history import MOST_FIXES
from ekf_slam_ros.analysis.run import Run
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Innovations, Landmark, pose_row
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Event, Fix, Label, Scan
from ekf_slam_ros.core.geometry import Pose, between, compose, inverse
from ekf_slam_ros.core.models.fixes import Receiver
from ekf_slam_ros.core.models.partial import is_partial
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording
from ekf_slam_ros.core.replay import run
from ekf_slam_ros.core.smoother.drive import Odometer

LOST = 1.0  # rad² of heading, from which the filter no longer knows where it is
RECEIVER = " receiver"
"""The sensor of the empty scans that keep the pose at each fix."""


class Heard(NamedTuple):
    """A scan, and what the filter made of it."""

    scan: Scan
    mount: Pose
    matches: list[Label | None]
    """The landmark that each detection updated."""
    t: float
    """The filter's time, on the odometry's clock."""
    pose: Pose
    """In the frame in which the filter began."""
    lost: bool


class Witness(Engine):
    """An estimator that keeps all the odometry and every scan that it accepts."""

    def __init__(self, parameters: Parameters, start: Sequence[Landmark] | None) -> None:
        self.heard: list[Heard] = []
        self.fixes: list[Fix] = []
        """Each at the filter's time, with the antenna's place as seen from the base then."""
        self.map_from_start = Pose()
        """How the fixes have moved the whole map, to put it on the Earth."""
        self._track = array("d")
        self._updated: dict[float, Label] = {}
        super().__init__(parameters, start)
        self.on_update = self._note

    def on_scan(self, scan: Scan | Fix, mounts: list[Pose]) -> None:
        self._updated, t = {}, self._timeline.time
        loose = isinstance(scan, Fix) and self.datum() is None
        before = between(self.map_from_start, Pose(*self._filter.robot()[0][:3])) if loose else None
        super().on_scan(scan, mounts)
        mean, covariance = self._filter.robot()
        if before is not None:
            self.map_from_start = compose(Pose(*mean[:3]), inverse(before))
        if isinstance(scan, Fix):
            self.fixes.append(scan._replace(t=t, mount=mounts[0]))
            scan = Scan(t, [], [], sensor=RECEIVER)
        elif is_partial(scan):  # A sensor of one value is another sensor.
            kind = "bearings" if scan.ranges is None else "ranges"
            scan = scan._replace(sensor=f"{scan.sensor} {kind}".strip())
        values = scan.bearings if scan.ranges is None else scan.ranges
        lost = not self._filter.located or covariance[2, 2] > LOST
        matches = [self._updated.get(value) for value in np.asarray(values).tolist()]
        pose = between(self.map_from_start, Pose(*mean[:3]))
        self.heard.append(Heard(scan, scan.mount or Pose(), matches, t, pose, lost))

    def receiver(self) -> Receiver | None:
        """Return what the filter has learnt of the satellite receiver."""
        return self._filter.receiver()

    def on_odometry(self, fresh: bool) -> None:
        super().on_odometry(fresh)
        track = self._timeline.track
        if fresh:
            self.heard, self.fixes, self._track = [], [], array("d")
            self.map_from_start = Pose()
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
            fixes=self.fixes[:: len(self.fixes) // MOST_FIXES + 1],
        )
        return result, Odometer(rows[:, 0], rows[:, 1:4], rows[:, 4:].cumsum(axis=0))

    def _note(self, innovations: Innovations) -> None:
        """A detection is known by its first value, since the filter tells only of matched ones."""
        ranges, bearings = innovations.measured.T
        values = np.where(np.isnan(ranges), bearings, ranges).tolist()
        rows = zip(values, innovations.ids, innovations.used, strict=True)
        self._updated.update({value: name for value, name, used in rows if used})
