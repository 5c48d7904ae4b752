"""ROS 2 and ROS 1 bags, without ROS. Only this package imports ``rosbags``."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from ekf_slam_ros.core.errors import SlamError


@contextlib.contextmanager
def needing_rosbags() -> Iterator[None]:
    """Wrap an import that needs ``rosbags``, which a robot may well be without."""
    try:
        yield
    except ImportError as error:
        fix = "pip install --upgrade rosbags"
        raise SlamError(f"Bags need the Python package rosbags ({error}): {fix}") from None
