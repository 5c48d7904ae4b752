"""Quality of service, and subscriptions that take their type from the graph."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable, Collection
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.publisher import Publisher, PublisherEventCallbacks
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from rclpy.timer import Timer

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.messages.odometry import ODOMETRY
from ekf_slam_ros.nodes import serialised
from ekf_slam_ros.nodes.inbox import Inbox

# Best effort matches publishers of either kind. The depth bridges a slow step.
INPUT = QoSProfile(depth=500, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
STATIC_TF = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
TF_DEPTH = 100


def publisher(node: Node, kind: type, topic: str, qos: QoSProfile | int) -> Publisher:
    """Return a publisher without event handlers, which the executor would poll at every message."""
    quiet = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, qos, event_callbacks=quiet)


def steady_timer(node: Node, period: float, callback: Callable[[], None]) -> Timer:
    """Return a timer that also runs while simulated time stands still."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


class Input:
    """A topic that may have one of several types: the expected one, until a publisher differs.

    Call `follow_graph` now and then. ``callback`` gets the topic, the type's name and the message,
    which for ``nav_msgs/Odometry`` is still serialised.
    With ``why_unreadable``, which gets the topic and the message class, any other type may do too.
    """

    def __init__(
        self,
        inbox: Inbox,
        topic: str,
        expected: str,
        supported: Collection[str],
        callback: Callable[[str, str, Any], None],
        why_unreadable: Callable[[str, type], str] | None = None,
    ) -> None:
        self._why_unreadable = why_unreadable
        self._inbox, self._supported, self._callback = inbox, supported, callback
        self._subscription: Subscription | None = None
        self.topic = topic
        self.type_name = ""
        self.problem = ""
        """Why the topic cannot be used; empty if it can."""
        self.has_publisher = False
        try:
            self.name = inbox.node.resolve_topic_name(topic)
            """The full name, after remapping."""
            self._subscribe(expected)
        except (InvalidTopicNameException, RuntimeError, ValueError):
            raise SlamError(
                f"'{topic}' is no topic name: use letters, digits, '_' and '/', and start each "
                "part with a letter."
            ) from None

    def follow_graph(self) -> None:
        """Change to the publishers' type, if none of them has the present one."""
        publishers = self._inbox.node.get_publishers_info_by_topic(self.topic)
        offered = {info.topic_type for info in publishers}
        self.has_publisher = bool(offered)
        if offered and (self.type_name not in offered or self.problem):
            best = min(offered, key=lambda name: (name not in self._supported, name))
            if best != self.type_name:
                self._subscribe(best)

    def _subscribe(self, type_name: str) -> None:
        if self._subscription is not None:
            self._inbox.unsubscribe(self._subscription)
        self._subscription, self.type_name, self.problem = None, type_name, ""
        if type_name not in self._supported and not self._why_unreadable:
            self.problem = (
                f"{self.name} has the unsupported type {type_name}. "
                f"Supported: {', '.join(self._supported)}."
            )
            return
        package, _, name = type_name.split("/")
        try:
            message_class = getattr(importlib.import_module(f"{package}.msg"), name)
        except (ImportError, AttributeError):
            self.problem = (
                f"{self.name} has the type {type_name}, which is not installed here. "
                f"Install {package}, source its workspace, and start again."
            )
            return
        if self._why_unreadable and (problem := self._why_unreadable(self.name, message_class)):
            self.problem = problem
            return
        callback = functools.partial(self._callback, self.topic, type_name)
        is_odometry = type_name == ODOMETRY and type_name in self._supported
        raw = serialised.header_stamp if is_odometry else None
        self._subscription = self._inbox.subscribe(message_class, self.topic, INPUT, callback, raw)
