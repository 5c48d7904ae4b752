"""Writing any recording as a ROS 2 bag of standard messages, which replays to the same result."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import interfaces
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import Event, Fix, Motion, Odometry, Scan, Steering, Velocity
from ekf_slam_ros.core.geometry import Pose, arc_lengths, between, compose
from ekf_slam_ros.core.models.motion import motion_model
from ekf_slam_ros.core.parameters import TABLE, Parameters
from ekf_slam_ros.core.recording import Recording
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.atomic import staged
from ekf_slam_ros.files.bags.reading import CONVERTED, FORMAT
from ekf_slam_ros.files.csv_log import write_truth
from ekf_slam_ros.files.parameter_files import write_parameters
from ekf_slam_ros.messages import rotations
from ekf_slam_ros.messages.clouds import pack_cloud
from ekf_slam_ros.messages.fixes import HAS_FIX, covariance_of
from ekf_slam_ros.messages.headers import NANOSECONDS
from ekf_slam_ros.messages.odometry import USUAL_BASE, wheel_speed_per_rate

LAST_STAMP = 2**31 - 1  # s
LONGEST_PAUSE = 3600 * NANOSECONDS  # A stamp further ahead is a fault, which playback skips.
FIX_TOPIC, ANTENNA = "/fix", "antenna"
_UNSET = interfaces.QosTime(0, 0)
_LATCHED = interfaces.Qos(
    interfaces.QosHistory.KEEP_LAST,
    1,
    interfaces.QosReliability.RELIABLE,
    interfaces.QosDurability.TRANSIENT_LOCAL,
    *(_UNSET, _UNSET, interfaces.QosLiveliness.AUTOMATIC, _UNSET, False),
)


def write_bag(
    folder: Path, recording: Recording, events: Iterable[Event], parameters: Parameters
) -> dict[str, int]:
    """Write a pass of a recording's events, its parameters and its truth. Count by topic."""
    survey = _Survey.of(recording.events(parameters, Tally()), parameters)
    with staged(folder) as draft:
        # Version 8 in SQLite is the form whose metadata is closest to Humble's.
        writer = Writer(draft / "converted_0", version=8)
        writer.set_custom_data(CONVERTED, str(FORMAT))
        with writer:
            bag = _Messages(writer, survey, parameters)
            for event in events:
                bag.write(event)
        for path in writer.path.iterdir():
            path.rename(draft / path.name)
        writer.path.rmdir()
        write_truth(draft, recording.truth)
        comment = "The parameters that suit this bag."
        write_parameters(draft / "params.yaml", survey.settings(parameters), comment)
    return {topic.topic: writer.counts[topic.id] for topic in writer.connections}


@dataclass
class _Survey:
    """What must be known before the first message is written."""

    kinds: set[type] = field(default_factory=set)
    mounts: dict[str, Pose | None] = field(default_factory=dict)
    """By sensor; None for one that moves on the base."""
    antenna: Pose | None = None

    @staticmethod
    def of(events: Iterable[Event], parameters: Parameters) -> _Survey:
        survey = _Survey()
        for event in events:
            if not 0 <= event.t <= LAST_STAMP:
                raise SlamError(
                    f"The input has the time {event.t:g} s, and ROS stamps run from 0 to "
                    f"{LAST_STAMP} s. Give times in seconds, and shift them into that range."
                )
            survey.kinds.add(type(event))
            if isinstance(event, Scan):
                mount = _mount(event, parameters)
                if survey.mounts.setdefault(event.sensor, mount) != mount:
                    survey.mounts[event.sensor] = None
            elif isinstance(event, Fix):
                survey.antenna = event.mount or Pose(*parameters.gnss.antenna)
        return survey

    def settings(self, parameters: Parameters) -> dict[str, object]:
        """Return the parameters that are not at their defaults, with the bag's own inputs."""
        inputs = ["odom_topic", "odom_source", "detection_topics", "base_frame", "sensor.mount"]
        inputs += ["gnss.topic", "gnss.antenna", "fields.range", "fields.bearing"]
        defaults = Parameters().values()
        values = parameters.values()
        chosen = {n: values[n] for n in TABLE if n not in inputs and values[n] != defaults[n]}
        chosen["base_frame"] = USUAL_BASE
        if Fix in self.kinds:
            chosen["gnss.topic"] = FIX_TOPIC.lstrip("/")
        if Steering in self.kinds:
            chosen["odom_topic"] = "joint_states"
        elif not self.kinds >= {Odometry, Velocity}:
            chosen["odom_source"] = "twist" if Velocity in self.kinds else "pose"
        return chosen


def _mount(scan: Scan, parameters: Parameters) -> Pose:
    return scan.mount or Pose(*parameters.sensor.mount)


class _Messages:
    """Builds the messages of each event, and records them in the events' order."""

    def __init__(self, writer: Writer, survey: _Survey, parameters: Parameters) -> None:
        self._writer, self._survey, self._parameters = writer, survey, parameters
        self._store = get_typestore(Stores.ROS2_HUMBLE)
        self._model = motion_model(parameters)
        self._topics: dict[str, Any] = {}
        self._frames = {
            sensor: f"sensor_{number}" if number > 1 else "sensor"
            for number, sensor in enumerate(survey.mounts, start=1)
        }
        self._clock: int | None = None
        self._last: Odometry | None = None

    def write(self, event: Event) -> None:
        if self._clock is None:
            fixed = [
                self._transform(event.t, USUAL_BASE, self._frames[sensor], mount)
                for sensor, mount in self._survey.mounts.items()
                if mount is not None
            ]
            if self._survey.antenna is not None:
                fixed.append(self._transform(event.t, USUAL_BASE, ANTENNA, self._survey.antenna))
            self._record("/tf_static", event.t, self._new("tf2_msgs/TFMessage", fixed))
        if isinstance(event, Scan):
            self._write_scan(event)
        elif isinstance(event, Fix):
            self._write_fix(event)
        else:
            self._write_motion(event)

    def _write_fix(self, fix: Fix) -> None:
        status, (covariance, kind) = (
            self._new("sensor_msgs/NavSatStatus", HAS_FIX, 1),
            covariance_of(fix),
        )
        place = fix.latitude, fix.longitude, math.nan
        parts = self._header(fix.t, ANTENNA), status, *place, np.array(covariance), kind
        self._record(FIX_TOPIC, fix.t, self._new("sensor_msgs/NavSatFix", *parts))

    def _write_scan(self, scan: Scan) -> None:
        frame, new = self._frames[scan.sensor], self._new
        if self._survey.mounts[scan.sensor] is None:
            self._write_transform(scan.t, USUAL_BASE, frame, _mount(scan, self._parameters))
        fields, width, step, data = pack_cloud(scan)
        layout = [new("sensor_msgs/PointField", **entry) for entry in fields]
        points = np.frombuffer(data, np.uint8)
        parts = self._header(scan.t, frame), 1, width, layout, False, step, len(data), points, False
        self._record("/detections", scan.t, new("sensor_msgs/PointCloud2", *parts))

    def _write_motion(self, motion: Motion) -> None:
        t, new, odom = motion.t, self._new, self._parameters.odom_frame
        pose, (forward, left, turn) = self._reckon(motion)
        self._write_transform(t, odom, USUAL_BASE, pose)
        if isinstance(motion, Velocity) and Odometry in self._survey.kinds:
            pose = Pose()  # As it came: the twist alone, until the pose is filled in.
        position = new("geometry_msgs/Point", pose.x, pose.y, 0.0)
        placed = new("geometry_msgs/Pose", position, self._rotation(pose))
        linear = new("geometry_msgs/Vector3", forward, left, 0.0)
        twist = new("geometry_msgs/Twist", linear, new("geometry_msgs/Vector3", 0.0, 0.0, turn))
        parts = (
            new("geometry_msgs/PoseWithCovariance", placed, np.zeros(36)),
            new("geometry_msgs/TwistWithCovariance", twist, np.zeros(36)),
        )
        self._record(
            "/odom", t, new("nav_msgs/Odometry", self._header(t, odom), USUAL_BASE, *parts)
        )
        if isinstance(motion, Steering):
            names = [self._parameters.guided.wheel_joint, self._parameters.guided.steering_joint]
            rate = motion.speed / wheel_speed_per_rate(self._parameters)
            columns = np.array([0.0, motion.steering]), np.array([rate, 0.0]), np.empty(0)
            joints = new("sensor_msgs/JointState", self._header(t, USUAL_BASE), names, *columns)
            self._record("/joint_states", t, joints)

    def _reckon(self, motion: Motion) -> tuple[Pose, tuple[float, float, float]]:
        """Return the pose and the velocity, of which the event gives one."""
        last = self._last
        dt, before = (motion.t - last.t, Pose(*last[1:])) if last else (0.0, Pose())
        valid = math.isfinite(sum(motion))
        if isinstance(motion, Odometry):
            pose = Pose(*motion[1:]) if valid else Pose(math.nan, math.nan, 0.0)
        else:
            pose = compose(before, self._model.reckon(motion, dt)) if valid and dt > 0 else before
        if valid:
            self._last = Odometry(motion.t, *pose)
        if isinstance(motion, Velocity):
            return pose, (motion.v, motion.lateral, motion.omega)
        forward, left, turn = arc_lengths(between(before, pose))
        return pose, (forward / dt, left / dt, turn / dt) if dt > 0 else (0.0, 0.0, 0.0)

    def _write_transform(self, t: float, parent: str, child: str, pose: Pose) -> None:
        if math.isfinite(sum(pose)):
            transforms = [self._transform(t, parent, child, pose)]
            self._record("/tf", t, self._new("tf2_msgs/TFMessage", transforms))

    def _transform(self, t: float, parent: str, child: str, pose: Pose) -> Any:
        shift = self._new("geometry_msgs/Vector3", pose.x, pose.y, 0.0)
        transform = self._new("geometry_msgs/Transform", shift, self._rotation(pose))
        return self._new(
            "geometry_msgs/TransformStamped", self._header(t, parent), child, transform
        )

    def _rotation(self, pose: Pose) -> Any:
        return self._new("geometry_msgs/Quaternion", *rotations.from_yaw(pose.yaw))

    def _header(self, t: float, frame: str) -> Any:
        stamp = self._new("builtin_interfaces/Time", *divmod(_nanoseconds(t), NANOSECONDS))
        return self._new("std_msgs/Header", stamp, frame)

    def _new(self, kind: str, *values: Any, **named: Any) -> Any:
        return self._store.types[kind.replace("/", "/msg/")](*values, **named)

    def _record(self, topic: str, t: float, message: Any) -> None:
        kind, time = message.__msgtype__, _nanoseconds(t)
        if topic not in self._topics:
            offered = [_LATCHED] if topic == "/tf_static" else []
            self._topics[topic] = self._writer.add_connection(
                topic, kind, typestore=self._store, offered_qos_profiles=offered
            )
        if self._clock is not None and not self._clock < time < self._clock + LONGEST_PAUSE:
            time = self._clock + 1  # A late scan is recorded when it came.
        self._clock = time
        self._writer.write(self._topics[topic], time, self._store.serialize_cdr(message, kind))


def _nanoseconds(t: float) -> int:
    return int(t) * NANOSECONDS + round(t % 1 * NANOSECONDS)
