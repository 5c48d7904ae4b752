"""``slam_node``: messages in, one `Engine`, messages out."""

from __future__ import annotations

import functools
import time
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.node import Node
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from ekf_slam_ros.core.estimates import Innovations
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Event, Fix, Odometry, Scan
from ekf_slam_ros.core.geometry import Pose
from ekf_slam_ros.files.maps import read_start
from ekf_slam_ros.messages.correction import Correction
from ekf_slam_ros.messages.detectors import APRILTAGS, SUPPORTED
from ekf_slam_ros.messages.fixes import NAV_SAT_FIX
from ekf_slam_ros.messages.forms import form_of
from ekf_slam_ros.messages.headers import frame_name
from ekf_slam_ros.messages.intake import MOTION_TYPES, Intake
from ekf_slam_ros.messages.readers import why_unreadable
from ekf_slam_ros.nodes import configuration, conversions, serialised, topics
from ekf_slam_ros.nodes.inbox import Inbox
from ekf_slam_ros.nodes.map_publisher import MapPublisher
from ekf_slam_ros.nodes.monitor import Monitor, ThrottledLog
from ekf_slam_ros.nodes.saving import Saver
from ekf_slam_ros.nodes.tf_sieve import TfSieve

TRANSFORMS = "tf2_msgs/msg/TFMessage"
HOUSEKEEPING = 0.25  # s
REPORT_PERIOD = 1.0  # s


class SlamNode(Node):
    """Every callback runs on one thread, so the estimator needs no lock."""

    def __init__(self) -> None:
        super().__init__("ekf_slam")
        self._table = table = configuration.slam_parameters(self)
        log = ThrottledLog(self)
        self._estimator = Engine(table, read_start(table.map_file), log.tally)
        self._intake = Intake(table, log.tally)
        self._correction = Correction(self._estimator, self._intake.frames)
        self._inbox, self._sieve = Inbox(self), TfSieve(self._intake.frames)
        self._saver = Saver(self, self._estimator)
        self._pose = topics.publisher(self, PoseWithCovarianceStamped, "pose", 10)
        self._tf = None
        if table.publish_tf:
            self._tf = topics.publisher(self, TFMessage, "/tf", topics.TF_DEPTH)
        self._map = MapPublisher(self, self._estimator)
        odometry, detectors = self._subscribe()
        self._inputs = [odometry, *detectors] if odometry else detectors
        self._receiver = None
        if table.gnss.topic:
            fixes = table.gnss.topic, NAV_SAT_FIX, [NAV_SAT_FIX], self._on_message
            self._receiver = topics.Input(self._inbox, *fixes)
        self._monitor = Monitor(self, log, self._estimator, self._saver, odometry, detectors)
        self._estimator.on_update = self._on_update

        self._resets = self._estimator.resets
        self._odometry: Odometry | None = None
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.create_timer(1 / table.predict_rate, self._publish_pose)
        topics.steady_timer(self, HOUSEKEEPING, self._housekeep)
        topics.steady_timer(self, REPORT_PERIOD, self._monitor.report)
        self.get_logger().info(
            f"Running {table.filter} in mode {table.mode}, "
            f"from {self._estimator.landmark_count()} landmarks."
        )

    def finish(self) -> None:
        """Apply what still waits, and save."""
        self._inbox.work()
        self._feed(self._intake.flush())
        self._estimator.finish()
        self._saver.finish()

    def _subscribe(self) -> tuple[topics.Input | None, list[topics.Input]]:
        """Return the odometry's input, unless TF stands for it, and the detectors'."""
        table, inbox = self._table, self._inbox
        on_static = functools.partial(self._on_message, "/tf_static", TRANSFORMS)
        inbox.subscribe(TFMessage, "/tf_static", topics.STATIC_TF, on_static)
        # Transforms serve the odometry and the detections, so they can wait for the next of those.
        is_odometry = table.odom_source == "tf"
        stamp = serialised.transform_stamp
        inbox.subscribe(TFMessage, "/tf", topics.INPUT, self._on_tf, stamp, wakes=is_odometry)
        if is_odometry:
            self._sieve.parents.add(self._intake.odom_frame)
        self.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_pose, 10)

        odometry = None
        if table.odom_source != "tf":
            guided = table.motion.model == "guided"
            expected = "sensor_msgs/msg/JointState" if guided else "nav_msgs/msg/Odometry"
            odometry = topics.Input(
                inbox, table.odom_topic, expected, MOTION_TYPES, self._on_motion
            )
        cloud = "sensor_msgs/msg/PointCloud2"
        detectors = [
            topics.Input(inbox, topic, cloud, SUPPORTED, self._on_message, self._why_unreadable)
            for topic in dict.fromkeys(table.detection_topics)
        ]
        return odometry, detectors

    def _on_tf(self, data: bytes) -> None:
        try:
            transforms = self._sieve.sift(serialised.little_endian(data, TFMessage))
        except serialised.DAMAGED:
            self._estimator.tally.drop("bad_transform", "A message on /tf is damaged.")
        else:
            odom = self._intake.odom_frame  # Our own correction comes back here.
            self._add_transforms([each for each in transforms if each.child_frame_id != odom])

    def _on_motion(self, topic: str, type_name: str, message: Any) -> None:
        if isinstance(message, bytes):
            try:
                data = serialised.little_endian(message, OdometryMessage)
                message = serialised.read_odometry(data)
            except serialised.DAMAGED:
                self._estimator.tally.drop("bad_odometry", f"A message on {topic} is damaged.")
                return
        self._on_message(topic, type_name, message)

    def _add_transforms(self, transforms: list[Any]) -> None:
        if transforms:
            self._on_message("/tf", TRANSFORMS, SimpleNamespace(transforms=transforms))

    def _why_unreadable(self, topic: str, message_class: type) -> str:
        return why_unreadable(topic, form_of(message_class), self._table)

    def _on_message(self, topic: str, type_name: str, message: Any) -> None:
        started = time.perf_counter()
        self._monitor.heard(topic)
        if type_name == APRILTAGS and hasattr(message, "header"):
            self._sieve.parents.add(frame_name(message.header.frame_id))
        events = self._intake.add(topic, type_name, message)
        self._feed(events)
        self._monitor.handled(events, time.perf_counter() - started)
        self._add_transforms(self._sieve.missed())

    def _feed(self, events: Iterable[Event]) -> None:
        for event in events:
            self._estimator.add(event)
            self._saver.unsaved = self._map.is_stale = True
            if self._estimator.resets != self._resets:
                self._start_afresh()
            if isinstance(event, Scan):
                self._map.publish_if_due()
            elif isinstance(event, Fix):
                self._map.add_fix(event)
            elif (odometry := self._estimator.odometry()) and odometry != self._odometry:
                self._monitor.moved(odometry)
                self._publish_transform(odometry)
                self._odometry = odometry

    def _on_update(self, innovations: Innovations) -> None:
        self._monitor.updated(innovations)
        self._map.rays.add(innovations)

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        frame, wanted = message.header.frame_id.lstrip("/"), self._table.map_frame
        given = conversions.read_pose(message)
        if frame not in ("", wanted):
            problem = f"initialpose is in the frame '{frame}': give it in '{wanted}'."
            self._estimator.tally.drop("bad_initial_pose", problem)
        elif given is None:
            problem = "initialpose has a zero quaternion, or a number that is not finite."
            self._estimator.tally.drop("bad_initial_pose", problem)
        else:
            self.get_logger().info("Got initialpose: x {:g}, y {:g}, yaw {:g}.".format(*given[0]))
            self._estimator.set_pose(*given)
            self._map.path.clear()

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._estimator.reset()
        self._start_afresh()
        response.success, response.message = True, "Started again. Saved maps are kept."
        self.get_logger().info(response.message)
        return response

    def _start_afresh(self) -> None:
        self._resets, self._odometry = self._estimator.resets, None
        self._correction.restart()
        self._monitor.restart()
        self._map.restart()

    def _publish_pose(self) -> None:
        estimate = self._estimator.pose()
        if estimate:
            self._pose.publish(conversions.pose_with_covariance(estimate, self._table.map_frame))
            self._map.path.add(estimate.t, Pose(estimate.x, estimate.y, estimate.yaw))
        self._map.rays.publish(estimate)

    def _publish_transform(self, odometry: Odometry) -> None:
        if self._tf is None:
            return
        table, intake = self._table, self._intake
        if found := self._correction.after(odometry, intake.odom_frame, intake.base_frame):
            t = odometry.t + table.transform_tolerance
            self._tf.publish(serialised.write_transform(t, table.map_frame, *found))

    def _housekeep(self) -> None:
        self._inbox.work()
        for source in self._inputs:
            source.follow_graph()
        if self._receiver is not None:
            self._receiver.follow_graph()
            if self._receiver.problem:
                self.get_logger().error(self._receiver.problem, throttle_duration_sec=10.0)
        self._saver.autosave()
