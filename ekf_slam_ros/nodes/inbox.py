"""Hands over the messages of several topics in step with each other, even after a stall.

An executor takes one message from each topic in turn. In a backlog, a 10 Hz detector would so run
seconds ahead of 50 Hz odometry, and its scans would look as if they were on another clock.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription, SubscriptionEventCallbacks

TURN = 0.02  # s of work, before the timers get their turn


class _Queue(NamedTuple):
    messages: deque[Any]
    callback: Callable[[Any], None]
    stamp: Callable[[Any], tuple[int, int]]


class _Unwatched(MutuallyExclusiveCallbackGroup):
    """Keeps a subscription from waking the executor, which costs more than most messages do."""

    def can_execute(self, entity: Any) -> bool:
        return False


class Inbox:
    """Each topic keeps its own order. Between topics, the earliest stamp goes first."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self._queues: dict[Subscription, _Queue] = {}
        self._behind = False
        self._unwatched = _Unwatched()
        self._unfinished = node.create_guard_condition(self._work)

    def subscribe(
        self,
        kind: type,
        topic: str,
        qos: QoSProfile,
        callback: Callable[[Any], None],
        raw_stamp: Callable[[bytes], tuple[int, int]] | None = None,
        wakes: bool = True,
    ) -> Subscription:
        """Subscribe, as a node would. With ``raw_stamp``, the messages stay serialised.

        Unless a topic ``wakes`` the node, its messages wait for another topic's, or for `work`.
        """
        queue = _Queue(deque(maxlen=qos.depth), callback, raw_stamp or _stamp)

        def arrived(message: Any) -> None:
            queue.messages.append(message)
            self.work()

        # Handlers for a QoS mismatch are polled at every message, and best effort has none.
        choosy = qos.reliability != ReliabilityPolicy.BEST_EFFORT
        events = SubscriptionEventCallbacks(use_default_callbacks=choosy)
        subscription = self.node.create_subscription(
            kind,
            topic,
            arrived,
            qos,
            callback_group=None if wakes else self._unwatched,
            event_callbacks=events,
            raw=raw_stamp is not None,
        )
        self._queues[subscription] = queue
        return subscription

    def unsubscribe(self, subscription: Subscription) -> None:
        """End a subscription, and forget its messages."""
        del self._queues[subscription]
        self.node.destroy_subscription(subscription)

    def work(self) -> None:
        """Hand over what has come."""
        if not self._behind:  # Else each topic would get a turn, and the timers wait for all.
            self._work()

    def _work(self) -> None:
        self._behind, deadline = False, time.monotonic() + TURN
        asked = list(self._queues)
        while time.monotonic() < deadline:
            for subscription in asked:
                if not (messages := self._queues[subscription].messages):
                    messages.extend(_take(subscription))
            waiting = [item for item in self._queues.items() if item[1].messages]
            if not waiting:
                return
            subscription, queue = min(waiting, key=lambda item: item[1].stamp(item[1].messages[0]))
            queue.callback(queue.messages.popleft())
            if not queue.messages:
                queue.messages.extend(_take(subscription))
            # Asking is costly, and the others need it again only if this one might run ahead.
            has_backlog = queue.messages and subscription.callback_group is not self._unwatched
            asked = list(self._queues) if has_backlog else []
        self._behind = True
        self._unfinished.trigger()


def _take(subscription: Subscription) -> list[Any]:
    """Return the next message, if the middleware has one. The executor takes it in this way too."""
    with subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    return [] if taken is None else [taken[0]]


def _stamp(message: Any) -> tuple[int, int]:
    """Return a message's stamp, or its last transform's or marker's; without one, the earliest."""
    parts = getattr(message, "transforms", getattr(message, "markers", None))
    for part in (message, *(parts[-1:] if isinstance(parts, list) else ())):
        if stamp := getattr(getattr(part, "header", None), "stamp", None):
            return stamp.sec, stamp.nanosec
    return 0, 0
