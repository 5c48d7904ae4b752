"""Stamps and frame names."""

from __future__ import annotations

from typing import Any

NANOSECONDS = 10**9


def seconds(stamp: Any) -> float:
    """Return a ``builtin_interfaces/Time`` as the nearest float."""
    return float((stamp.sec * NANOSECONDS + stamp.nanosec) / NANOSECONDS)


def frame_name(text: str) -> str:
    """Return a frame's name without the leading slash of ROS 1."""
    return text.strip().lstrip("/")
