"""Hands over the messages of several topics in step with each other, even after a stall.

An executor takes one message from each topic in turn. In a backlog, a 10 Hz detector would so run
seconds ahead of 50 Hz odometry, and its scans would look as if they were on another clock.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription, SubscriptionEventCallbacks

TURN = 0.02  # s of work, before the timers get their turn


class _Queue(NamedTuple):
    messages: deque[Any]
    callback: Callable[[Any], None]


class Inbox:
    """Each topic keeps its own order. Between topics, the earliest stamp goes first."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self._queues: dict[Subscription, _Queue] = {}
        self._behind = False
        self._unfinished = node.create_guard_condition(self._work)

    def subscribe(
        self, kind: type, topic: str, qos: QoSProfile, callback: Callable[[Any], None]
    ) -> Subscription:
        """Subscribe, as a node would."""
        queue = _Queue(deque(maxlen=qos.depth), callback)

        def arrived(message: Any) -> None:
            queue.messages.append(message)
            if not self._behind:  # Else each topic would get a turn, and the timers wait for all.
                self._work()

        # Handlers for a QoS mismatch are polled at every message, and best effort has none.
        choosy = qos.reliability != ReliabilityPolicy.BEST_EFFORT
        events = SubscriptionEventCallbacks(use_default_callbacks=choosy)
        subscription = self.node.create_subscription(
            kind, topic, arrived, qos, event_callbacks=events
        )
        self._queues[subscription] = queue
        return subscription

    def unsubscribe(self, subscription: Subscription) -> None:
        """End a subscription, and forget its messages."""
        del self._queues[subscription]
        self.node.destroy_subscription(subscription)

    def _work(self) -> None:
        self._behind, deadline = False, time.monotonic() + TURN
        while time.monotonic() < deadline:
            for subscription, queue in self._queues.items():
                if not queue.messages:
                    queue.messages.extend(_take(subscription))
            waiting = [queue for queue in self._queues.values() if queue.messages]
            if not waiting:
                return
            queue = min(waiting, key=lambda queue: _stamp(queue.messages[0]))
            queue.callback(queue.messages.popleft())
        self._behind = True
        self._unfinished.trigger()


def _take(subscription: Subscription) -> list[Any]:
    """Return the next message, if the middleware has one. The executor takes it in this way too."""
    with subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, False)
    return [] if taken is None else [taken[0]]


def _stamp(message: Any) -> tuple[int, int]:
    """Return a message's stamp, or that of its first transform; without one, the earliest."""
    stamped = next(iter(getattr(message, "transforms", ())), message)
    if not hasattr(stamped, "header"):
        return 0, 0
    return stamped.header.stamp.sec, stamped.header.stamp.nanosec
