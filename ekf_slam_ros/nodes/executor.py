"""An executor that spends less on each wait."""

from __future__ import annotations

import time
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.service import Service
from rclpy.waitable import Waitable

GLANCE = 0.1  # s between looks at the services


class LeanExecutor(SingleThreadedExecutor):
    """Leaves the services and QoS events out of most waits.

    rclpy builds its wait set anew for each message, and they are over half of what is in it.
    """

    def __init__(self) -> None:
        super().__init__()
        self._due_at = 0.0
        self._has_glanced = self._glances = False

    def spin_once(self, timeout_sec: Any = None) -> None:
        """Run one callback."""
        now = time.monotonic()
        if self._has_glanced:
            self._due_at, self._has_glanced = now + GLANCE, False
        self._glances = now >= self._due_at
        super().spin_once(timeout_sec)

    def can_execute(self, entity: Any) -> bool:
        """Tell whether the next wait takes in an entity."""
        if isinstance(entity, (Service, Waitable)):
            if not self._glances:
                return False
            self._has_glanced = True
        return bool(super().can_execute(entity))
