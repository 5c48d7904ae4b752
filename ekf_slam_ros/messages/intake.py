"""ROS messages in, events out: the one path for the live node and for bags."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import Event, Scan
from ekf_slam_ros.core.geometry import Pose
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.messages import detectors, odometry
from ekf_slam_ros.messages.apriltags import TagPositions
from ekf_slam_ros.messages.frames import FrameTree, Placement, flattened
from ekf_slam_ros.messages.headers import frame_name, seconds
from ekf_slam_ros.messages.mounts import Mounts, Report
from ekf_slam_ros.messages.repeats import Repeats
from ekf_slam_ros.messages.sightings import check_count

TRANSFORMS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
MOTION_TYPES = odometry.SUPPORTED
LONGEST_WAIT = 1.0  # seconds of odometry
MAX_WAITING = 200


@dataclass
class _Waiting:
    report: Report
    needs_tags: bool
    since: float | None
    """The odometry's stamp when it came."""


class Intake:
    """Reads odometry, detections and TF. A detection waits briefly for the transforms it needs."""

    def __init__(self, parameters: Parameters, tally: Tally) -> None:
        self._parameters, self._tally = parameters, tally
        self._frames, self._tags = FrameTree(), TagPositions()
        self._motion = odometry.MotionReader(parameters, self._frames, tally)
        self._mounts = Mounts(parameters, self._frames, tally)
        self._repeats: dict[str, Repeats] = defaultdict(Repeats)
        self._waiting: list[_Waiting] = []
        self._patience = min(LONGEST_WAIT, parameters.history / 2)

    @property
    def base_frame(self) -> str:
        """The robot's frame; empty until a parameter or the odometry has named it."""
        return self._motion.base_frame

    @property
    def odom_frame(self) -> str:
        """The frame that the odometry names; until it has, the parameter's."""
        return self._motion.odom_frame

    @property
    def has_motion(self) -> bool:
        """Whether any usable odometry has come."""
        return self._motion.latest is not None

    def odom_from_base(self, t: float) -> Pose | None:
        """Return the base as the robot's own TF has it: at a time, or else at its newest."""
        odom, base = self.odom_frame, self.base_frame
        found = self._frames.lookup(odom, base, min(t, self._frames.newest(base)), final=True)
        return None if found is None else flattened(found)

    def add(self, topic: str, type_name: str, message: Any) -> list[Event]:
        """Return the events that a message gives or releases. A bad one is dropped and counted."""
        events: list[Event] = []
        if type_name in TRANSFORMS:
            events += self._add_transforms(message.transforms, topic.endswith("_static"))
        elif type_name in MOTION_TYPES:
            if self._parameters.odom_source != "tf":
                motion = self._motion.from_message(type_name, message)
                events += [motion] if motion else []
        elif type_name in detectors.SUPPORTED:
            self._add_detections(topic, type_name, message)
        else:
            self._tally.drop("unsupported_type", detectors.unsupported(topic, type_name))
        if self._waiting:
            events += self._release(everything=False)
        return events

    def flush(self) -> list[Event]:
        """Return what can be made of the waiting detections, at the end of the input."""
        return [*self._release(everything=True)]

    def _add_transforms(self, transforms: Any, static: bool) -> list[Event]:
        events: list[Event] = []
        for stamped in transforms:
            parent, child = frame_name(stamped.header.frame_id), frame_name(stamped.child_frame_id)
            if child == self.odom_frame:
                continue  # A localiser's correction, ours or a recorded one, is no input.
            placement = Placement.of(stamped.transform.translation, stamped.transform.rotation)
            if placement is None or not parent or child in ("", parent):
                message = f"The transform from '{parent}' to '{child}' is not valid."
                self._tally.drop("bad_transform", message)
                continue
            t = seconds(stamped.header.stamp)
            self._frames.add(parent, child, placement, None if static else t)
            if static:
                continue
            if parent != self.odom_frame:
                self._tags.add(parent, t, child, placement.position)
            elif self._parameters.odom_source == "tf":
                motion = self._motion.from_transform(t, child, placement)
                events += [motion] if motion else []
        return events

    def _add_detections(self, topic: str, type_name: str, message: Any) -> None:
        detector = detectors.SUPPORTED[type_name]
        try:
            t, frame = seconds(message.header.stamp), frame_name(message.header.frame_id)
            seen = detector.read(message, self._parameters)
            check_count(len(seen.rows))
        except (SlamError, AttributeError) as error:  # The second: a namesake with other fields.
            self._tally.drop("bad_message", f"{topic}: {error}")
            return
        needs_tags = type_name == detectors.APRILTAGS
        # Clouds and laser scans may hold coarse values, which repeat by chance.
        if type_name not in (detectors.POINT_CLOUD, detectors.LASER_SCAN, detectors.APRILTAGS):
            fresh = self._repeats[topic].fresh(seen, self._motion.travel)
            if stale := len(seen.rows) - len(fresh):
                text = f"{topic} repeats a position unchanged while the robot moves, so it is old."
                self._tally.drop("stale_detection", text, stale)
                if not fresh:
                    return  # An empty scan would say that nothing is there.
                seen = seen.only(fresh)
        latest = self._motion.latest
        report = Report(topic, t, frame, seen, detector.camera)
        self._waiting.append(_Waiting(report, needs_tags, latest and latest.t))

    def _release(self, everything: bool) -> list[Scan]:
        latest, scans, still_waiting = self._motion.latest, [], []
        for index, waiting in enumerate(self._waiting):
            final = everything or index < len(self._waiting) - MAX_WAITING
            if latest is not None:
                waiting.since = latest.t if waiting.since is None else waiting.since
                final = final or abs(latest.t - waiting.since) > self._patience
                final = final or not waiting.report.frame
            if scan := self._scan(waiting, final):
                scans.append(scan)
            elif not final:
                still_waiting.append(waiting)
        self._waiting = still_waiting
        return scans

    def _scan(self, waiting: _Waiting, final: bool) -> Scan | None:
        """Return a waiting report's scan. If it has none and this is ``final``, count the loss."""
        if waiting.needs_tags and not self._find_tags(waiting, final):
            return None
        report, base = waiting.report, self.base_frame
        scan = self._mounts.place(report, base, self.odom_frame, final) if base else None
        if scan is None and final and len(report.seen.rows):
            early = "no_odometry", f"{report.topic} has come, but no odometry. Check odom_topic."
            reason, message = self._mounts.why_not(report, base) if base else early
            self._tally.drop(reason, message, len(report.seen.rows))
        return scan

    def _find_tags(self, waiting: _Waiting, final: bool) -> bool:
        report = waiting.report
        found = self._tags.take(report.frame, report.t, report.seen, final)
        if found is None:
            return False
        waiting.report, waiting.needs_tags = report._replace(seen=found), False
        if lost := len(report.seen.rows) - len(found.rows):
            self._tally.drop(
                "missing_tag_pose",
                f"{report.topic} names tags whose poses did not come on /tf from '{report.frame}'. "
                "Calibrate the camera, turn on the detector's pose estimation, and record /tf.",
                lost,
            )
        return not lost or len(found.rows) > 0
