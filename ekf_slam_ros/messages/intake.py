"""ROS messages in, events out: the one path for the live node and for bags."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import OBSERVATIONS, Event, Scan
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.messages import odometry
from ekf_slam_ros.messages.apriltags import TagPositions
from ekf_slam_ros.messages.arrivals import Arrivals
from ekf_slam_ros.messages.fixes import NAV_SAT_FIX, FixReader
from ekf_slam_ros.messages.forms import Form, form_of
from ekf_slam_ros.messages.frames import FrameTree, Placement
from ekf_slam_ros.messages.headers import frame_name, seconds
from ekf_slam_ros.messages.mounts import Mounts, Report
from ekf_slam_ros.messages.readers import DetectionReader
from ekf_slam_ros.messages.reckoning import Reckoning
from ekf_slam_ros.messages.repeats import Repeats
from ekf_slam_ros.messages.sightings import Sensed
from ekf_slam_ros.messages.sweeps import SweepOrder, in_order

TRANSFORMS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
MOTION_TYPES = odometry.SUPPORTED
LONGEST_WAIT = 1.0  # seconds of odometry
MAX_WAITING = 200


@dataclass
class _Waiting:
    report: Report
    tag_stamp: float | None
    """The stamp under which its positions are awaited on ``/tf``, if they are."""
    since: float | None
    """The odometry's stamp when it came."""


class Intake:
    """Reads odometry, detections, fixes and TF. Each waits briefly for the transforms it needs."""

    def __init__(self, parameters: Parameters, tally: Tally) -> None:
        self._parameters, self._tally = parameters, tally
        self.frames, self._tags = FrameTree(), TagPositions()
        self._motion = odometry.MotionReader(parameters, self.frames, tally)
        self._path = Reckoning(parameters)
        self._mounts = Mounts(parameters, self.frames, self._path, tally)
        self._sources: dict[tuple[str, str], tuple[DetectionReader, Arrivals]] = {}
        self._sweeps: dict[str, SweepOrder] = {}
        self._repeats: dict[str, Repeats] = defaultdict(Repeats)
        self._waiting: list[_Waiting] = []
        self._patience = min(LONGEST_WAIT, parameters.history / 2)
        self._fixes = FixReader(parameters, self.frames, tally, self._patience)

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

    def add(
        self, topic: str, type_name: str, message: Any, form: Form | None = None
    ) -> list[Event]:
        """Return the events that a message gives or releases. A bad one is dropped and counted.

        A message that is not rclpy's cannot describe itself, so it comes with its ``form``.
        """
        events: list[Event] = []
        if type_name in TRANSFORMS:
            events += self._add_transforms(message.transforms, topic.endswith("_static"))
        elif type_name in MOTION_TYPES:
            if self._parameters.odom_source != "tf":
                motion = self._motion.from_message(type_name, message)
                events += [motion] if motion else []
        elif type_name == NAV_SAT_FIX:
            self._fixes.add(topic, message, self._now())
        else:
            self._add_detections(topic, type_name, message, form)
        for event in events:
            if not isinstance(event, OBSERVATIONS):
                self._path.add(event)
        return events + self._release(everything=False)

    def flush(self) -> list[Event]:
        """Return what can be made of the waiting detections, at the end of the input."""
        events = self._release(everything=True)
        self._mounts.finish()
        return events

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
            self.frames.add(parent, child, placement, None if static else t)
            if static:
                continue
            if parent != self.odom_frame:
                self._tags.add(parent, t, child, placement.position)
            elif self._parameters.odom_source == "tf":
                motion = self._motion.from_transform(t, child, placement)
                events += [motion] if motion else []
        return events

    def _add_detections(self, topic: str, type_name: str, message: Any, form: Form | None) -> None:
        if (topic, type_name) not in self._sources:
            try:
                self._sources[topic, type_name] = self._open(topic, form or form_of(type(message)))
            except SlamError as error:
                self._tally.drop("unsupported_type", str(error))
                return
        reader, arrivals = self._sources[topic, type_name]
        try:
            parts = reader.read(message)
        except SlamError as error:
            self._tally.drop("bad_message", f"{topic}: {error}")
            return
        now = self._now()
        for header, seen in parts:
            fresh = self._fresh(topic, seen) if reader.may_be_stale and not seen.alone else seen
            if fresh is not None and (report := arrivals.report(header, fresh, now)):
                tag_stamp = seconds(header.stamp) if reader.needs_tags else None
                self._waiting.append(_Waiting(report, tag_stamp, now))

    def _now(self) -> float | None:
        return None if self._motion.latest is None else self._motion.latest.t

    def _open(self, topic: str, form: Form) -> tuple[DetectionReader, Arrivals]:
        reader = DetectionReader(topic, form, self._parameters)
        if reader.reading is not None:
            text = f"{topic} ({form.name}) is read as: {reader.reading}."
            self._tally.note("fields_read", f"{text} The parameters under fields change that.")
        return reader, Arrivals(topic, reader.camera, self._parameters.history, self._tally)

    def _fresh(self, topic: str, seen: Sensed) -> Sensed | None:
        """Return the detections that are not stale. None is not the same as nothing seen."""
        fresh = self._repeats[topic].fresh(seen, self._motion.travel)
        if not (stale := len(seen.rows) - len(fresh)):
            return seen
        text = f"{topic} repeats a position unchanged while the robot moves, so it is old."
        self._tally.drop("stale_detection", text, stale)
        return seen.only(fresh) if fresh else None

    def _release(self, everything: bool) -> list[Event]:
        scans: list[Event] = []
        latest, still_waiting = self._motion.latest, []
        for index, waiting in enumerate(self._waiting):
            final = everything or index < len(self._waiting) - MAX_WAITING
            if latest is not None:
                if waiting.since is None and self._is_out_of_reach(waiting.report, latest.t):
                    self._tally.drop("scan_before_odometry", "A scan came before the odometry.")
                    continue
                waiting.since = latest.t if waiting.since is None else waiting.since
                final = final or abs(latest.t - waiting.since) > self._patience
                final = final or not waiting.report.frame
            if scan := self._scan(waiting, final):
                scans += self._timed(scan, waiting.report.seen.span)
            elif not final:
                still_waiting.append(waiting)
        self._waiting = still_waiting
        for sweep in self._sweeps.values():
            scans += sweep.release(everything)
        if self._fixes.waiting:
            scans += self._fixes.release(self.base_frame, self._now(), everything)
        return scans

    def _is_out_of_reach(self, report: Report, first: float) -> bool:
        """Tell whether the first odometry came too late for a report. No clock is to blame."""
        return report.t + self._parameters.sensor.time_offset < first - self._parameters.history

    def _timed(self, scan: Scan, span: float) -> list[Scan]:
        """Return a scan, unless it is a lidar's whose order of beams must be looked into."""
        order = self._parameters.scan.sweep
        if not span or order != "auto":
            return [in_order(scan, span, order) if span else scan]
        if scan.sensor not in self._sweeps:
            self._sweeps[scan.sensor] = SweepOrder(self._parameters, self._path, self._tally)
        self._sweeps[scan.sensor].add(scan, span)
        return []

    def _scan(self, waiting: _Waiting, final: bool) -> Scan | None:
        """Return a waiting report's scan. If it has none and this is ``final``, count the loss."""
        if not self._find_tags(waiting, final):
            return None
        report, base = waiting.report, self.base_frame
        scan = self._mounts.place(report, base, self.odom_frame, final) if base else None
        if scan is None and final and len(report.seen.rows):
            early = "no_odometry", f"{report.topic} has come, but no odometry. Check odom_topic."
            reason, message = self._mounts.why_not(report, base) if base else early
            self._tally.drop(reason, message, len(report.seen.rows))
        return scan

    def _find_tags(self, waiting: _Waiting, final: bool) -> bool:
        """Give a report the positions that it awaits. Tell whether it can be used now."""
        report = waiting.report
        if waiting.tag_stamp is None:
            return True
        found = self._tags.take(report.frame, waiting.tag_stamp, report.seen, final)
        if found is None:
            return False
        waiting.report, waiting.tag_stamp = report._replace(seen=found), None
        if lost := len(report.seen.rows) - len(found.rows):
            self._tally.drop(
                "missing_tag_pose",
                f"{report.topic} names tags whose poses did not come on /tf from '{report.frame}'. "
                "Calibrate the camera, turn on the detector's pose estimation, and record /tf.",
                lost,
            )
        return not lost or len(found.rows) > 0
