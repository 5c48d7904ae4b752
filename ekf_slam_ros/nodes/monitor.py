"""Tells the user what is wrong, through ``/diagnostics`` and throttled log lines."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from ekf_slam_ros.core.estimates import Innovations
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Event, Odometry, Scan
from ekf_slam_ros.core.health import consistency
from ekf_slam_ros.core.health.findings import DOUBTFUL, FAILED, GOOD, Health
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.nodes.saving import Saver
from ekf_slam_ros.nodes.topics import Input, publisher

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
SILENCE = 5.0  # s without a message, before an input counts as silent
START_UP = 10.0  # s in which the other nodes may still be starting, so that waiting is no warning
FIRST_DRIVE = 50.0  # m in which it is no warning that the robot has not driven far enough
CLOCK_TOLERANCE = 5.0  # s between the node's clock and the odometry's stamps
RECENT = 10.0  # s for which a drop keeps its warning
LOG_PERIOD = 15.0  # s between log lines on one subject
WINDOW = 1000  # scans over which times and innovations are judged
ROUTINE = {
    *("ambiguous", "outlier", "not_in_map", "out_of_range", "scan_before_odometry"),
    *("found", "loop_closed", "landmark_removed", "landmarks_merged"),
    *("fields_read", "sweep_found", "fix_jump", "stale_fix", "ignored_id"),
}
"""What a healthy run counts too. It is logged as information, and raises no warning."""
AWAITED = {
    "unused_input": "The detections cannot be used yet.",
    "no_landmarks": "No landmark is mapped yet.",
    "waiting": "No landmark is placed yet.",
    "lost": "The robot is seeking its place.",
    "no_fixes": "No GNSS fix has come yet.",
    "no_heading": "The fixes have not shown the heading yet.",
}
"""The findings that driving on may mend, and what is said of them at start-up."""
NEED_DRIVING = {"waiting", "no_heading"}
"""Those that no start can avoid, and that last for a distance and not for a time."""


class Status(NamedTuple):
    """One status of the diagnostics."""

    level: bytes
    message: str
    values: Mapping[str, object]
    awaits: bool = False
    """Whether a healthy start passes through this too."""
    remark: str = ""
    """What is logged as information in place of the warning, if anything."""


@dataclass
class _Stream:
    """When an input was last heard, on the monotonic clock and on the odometry's."""

    at: float = -math.inf
    t: float | None = None
    count: int = 0
    reported: int = 0


class ThrottledLog:
    """Logs each subject now and then. ROS throttles by call site, so one would hide the others."""

    def __init__(self, node: Node) -> None:
        self._logger = node.get_logger()
        self._written_at: dict[str, float] = {}
        self.tally = Tally(self._tell)
        """What it counts is logged."""
        self.warned_at: dict[str, float] = {}
        """When the tally last counted each reason for a warning, on the monotonic clock."""

    def write(self, subject: str, level: bytes, message: str) -> None:
        """Log a line, unless its subject has just had one."""
        now = time.monotonic()
        if now - self._written_at.get(subject, -math.inf) < LOG_PERIOD:
            return
        self._written_at[subject] = now
        if level == ERROR:
            self._logger.error(message)
        elif level == WARN:
            self._logger.warning(message)
        else:
            self._logger.info(message)

    def _tell(self, reason: str, message: str) -> None:
        level, count = OK if reason in ROUTINE else WARN, self.tally.dropped[reason]
        if level == WARN:
            self.warned_at[reason] = time.monotonic()
        self.write(reason, level, f"{message} [{reason}: {count} dropped]" if count else message)


class Monitor:
    """Watches the inputs, the clock, the filter and the saves."""

    def __init__(
        self,
        node: Node,
        log: ThrottledLog,
        estimator: Engine,
        saver: Saver,
        odometry: Input | None,
        detectors: Sequence[Input],
    ) -> None:
        self._node, self._log, self._estimator, self._saver = node, log, estimator, saver
        self._odometry, self._detectors = odometry, detectors
        self._publisher = publisher(node, DiagnosticArray, "/diagnostics", 10)
        self._motion = _Stream()
        self._streams = {detector.topic: _Stream() for detector in detectors}
        self._steps: deque[float] = deque(maxlen=WINDOW)
        self._has_updated = False
        self._started_at = self._reported_at = time.monotonic()
        self.restart()

    def restart(self) -> None:
        """Forget the innovations of a map that is gone."""
        self._judge = consistency.Judge(self._estimator.parameters, memory=WINDOW)
        self._driven = 0.0
        self._last: Odometry | None = None

    def moved(self, odometry: Odometry) -> None:
        """Note new odometry."""
        last, self._last = self._last or odometry, odometry
        self._driven += math.hypot(odometry.x - last.x, odometry.y - last.y)
        self._motion.at, self._motion.t = time.monotonic(), odometry.t
        self._motion.count += 1

    def heard(self, topic: str) -> None:
        """Note a message, if it is a detector's."""
        if stream := self._streams.get(topic):
            stream.at, stream.t = time.monotonic(), self._motion.t
            stream.count += 1

    def handled(self, events: Sequence[Event], seconds: float) -> None:
        """Note how long a message took, if it brought a scan or released one that waited."""
        if self._has_updated or any(isinstance(event, Scan) for event in events):
            self._steps.append(seconds)
        self._has_updated = False

    def updated(self, innovations: Innovations) -> None:
        """Note a scan that is being applied."""
        self._has_updated = True
        self._judge.add(innovations)

    def report(self) -> None:
        """Publish the diagnostics, and log what is wrong."""
        report = DiagnosticArray()
        report.header.stamp = self._node.get_clock().now().to_msg()
        prefix = f"{self._node.get_namespace()}/{self._node.get_name()}".lstrip("/")
        for subject, (level, message, values, awaits, remark) in self._statuses():
            status = DiagnosticStatus(
                level=level, name=f"{prefix}: {subject}", message=message, hardware_id=prefix
            )
            status.values = [KeyValue(key=key, value=_text(v)) for key, v in values.items()]
            report.status.append(status)
            if level != OK and subject not in ("drops", "saving"):  # Those log as they happen.
                logged = OK if remark or (awaits and self._is_starting()) else level
                text = remark or message
                # The first word tells a subject's problems apart, so a new one is logged at once.
                self._log.write(f"{subject}: {text.split()[0]} {logged!r}", logged, text)
        self._publisher.publish(report)
        self._reported_at = time.monotonic()

    def _statuses(self) -> Iterator[tuple[str, Status]]:
        yield "odometry", self._input("odometry", self._odometry, self._motion)
        for detector in self._detectors:
            stream = self._streams[detector.topic]
            yield f"detections {detector.name}", self._input("detections", detector, stream)
        yield "clock", self._clock()
        yield "filter", self._filter()
        health = self._estimator.health()
        yield "health", _health(health, self._is_starting(), self._driven)
        yield "noise", self._noise(health)
        yield "drops", self._drops()
        yield "saving", Status(OK if self._saver.success else ERROR, self._saver.message, {})

    def _input(self, what: str, source: Input | None, stream: _Stream) -> Status:
        now, parameters = time.monotonic(), self._estimator.parameters
        rate = (stream.count - stream.reported) / (now - self._reported_at)
        stream.reported = stream.count
        age = now - stream.at
        if stream.t is not None and self._motion.t is not None:
            age = max(age, self._motion.t - stream.t)  # A bag can play faster than real time.
        values: dict[str, object] = {"rate (Hz)": rate, "age (s)": age, "messages": stream.count}
        if source is None:
            base = parameters.base_frame or "the base"
            tf = self._node.resolve_topic_name("/tf")
            where = f"{tf}, from {parameters.odom_frame} to {base}"
        elif source.problem:
            return Status(ERROR, source.problem, values)
        else:
            where = source.name if source.has_publisher else f"{source.name} (no publisher)"
            values = {"type": source.type_name, **values}
        if not stream.count:
            return Status(WARN, f"Waiting for {what} on {where}.", values, awaits=True)
        if age > SILENCE:
            return Status(WARN, f"No {what} on {where}: silent for {age:.0f} s.", values)
        return Status(OK, f"{rate:.1f} Hz on {where}.", values)

    def _clock(self) -> Status:
        now, simulated = self._now(), self._node.get_parameter("use_sim_time").value
        if simulated and not now:
            advice = "Play the bag with --clock, or set use_sim_time to false."
            message = f"Waiting for /clock, since use_sim_time is true. {advice}"
            return Status(WARN, message, {}, awaits=True)
        if self._motion.t is None or time.monotonic() - self._motion.at > 1:
            return Status(OK, "There is no fresh stamp to compare the clock with.", {})
        lag = now - self._motion.t
        values = {"clock minus odometry stamp (s)": lag}
        if abs(lag) <= CLOCK_TOLERANCE:
            return Status(OK, "The stamps agree with the clock.", values)
        advice = (
            "Set use_sim_time to false for a real robot"
            if simulated
            else "Set use_sim_time to true for a bag or a simulator"
        )
        message = (
            f"The odometry's stamps are {abs(lag):.6g} s {'behind' if lag > 0 else 'ahead of'}"
        )
        return Status(WARN, f"{message} the clock. {advice}, or synchronise the clocks.", values)

    def _filter(self) -> Status:
        estimator = self._estimator
        pose, count = estimator.pose(), estimator.landmark_count()
        values: dict[str, object] = {"landmarks": count, "resets": estimator.resets}
        if pose is not None:
            xx, yy, yaw = np.maximum(pose.covariance.diagonal(), 0).tolist()
            values |= {"position std (m)": math.sqrt(xx + yy), "yaw std (rad)": math.sqrt(yaw)}
        for name, (value, std) in estimator.calibration().items():
            values |= {name: value, f"{name} std": std}
        values |= _step_times(self._steps)
        values |= estimator.tally.noted
        if pose is None and self._motion.count:
            advice = "Drive where landmarks are in view, or give a pose on initialpose."
            message = f"The robot has not found itself in the map. {advice}"
            return Status(WARN, message, values, awaits=True)
        return Status(OK, f"{count} landmarks.", values)

    def _noise(self, health: Health) -> Status:
        verdict, learnt = self._judge.verdict(), self._estimator.learnt_noise()
        values: dict[str, object] = {**learnt}
        if verdict.state == consistency.UNKNOWN:
            return Status(OK, "Too few detections to judge the noise.", values)
        values |= {"NIS per degree of freedom": verdict.nis, "share rejected": verdict.rejected}
        if not health.noise_matters:
            return Status(OK, "The noise cannot be judged until health is good.", values)
        # A robot that was never tuned is usually too cautious, and works well so.
        level = WARN if verdict.state == consistency.OVERCONFIDENT else OK
        sentences = [f"The filter is {verdict.state}.", verdict.advice]
        if raised := ", ".join(f"{name} to {value:.2g}" for name, value in learnt.items()):
            sentences.append(f"Meanwhile adapt_noise has raised {raised}.")
        return Status(level, " ".join(filter(None, sentences)), values)

    def _drops(self) -> Status:
        tally, since = self._log.tally, time.monotonic() - RECENT
        recent = [
            tally.messages[reason] for reason, at in self._log.warned_at.items() if at > since
        ]
        message = " ".join(recent) or "Nothing unusual was dropped lately."
        return Status(WARN if recent else OK, message, tally.dropped)

    def _is_starting(self) -> bool:
        return time.monotonic() - self._started_at < START_UP

    def _now(self) -> float:
        return self._node.get_clock().now().nanoseconds / 1e9


def _health(health: Health, starting: bool, driven: float) -> Status:
    values = {"state": health.state} | {found.name: found.message for found in health.findings}
    message = ": ".join([health.state, *(found.message for found in health.findings[:1])])
    broken = any(found.state == FAILED and found.name not in AWAITED for found in health.findings)
    if health.state != GOOD and not broken and (awaited := AWAITED.get(health.findings[0].name)):
        if starting:
            return Status(WARN, awaited, values, awaits=True)
        troubles = {found.name for found in health.findings if found.state != GOOD}
        early = driven < FIRST_DRIVE and troubles <= {*NEED_DRIVING, "no_landmarks"}
        remarks = [f.message for f in health.findings if early and f.name in NEED_DRIVING]
        return Status(WARN, message, values, remark=" ".join(remarks))
    return Status({GOOD: OK, DOUBTFUL: WARN, FAILED: ERROR}[health.state], message, values)


def _step_times(seconds: Sequence[float]) -> dict[str, object]:
    if not seconds:
        return {}
    ms = 1e3 * np.sort(np.fromiter(seconds, float))
    p99 = ms[math.ceil(0.99 * len(ms)) - 1]
    return {"step mean (ms)": ms.mean(), "step p99 (ms)": p99, "step max (ms)": ms[-1]}


def _text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
