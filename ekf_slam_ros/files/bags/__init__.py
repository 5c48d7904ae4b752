"""ROS 2 and ROS 1 bags, without ROS. Only this package imports ``rosbags``."""

from __future__ import annotations

import contextlib
import shlex
import sys
from collections.abc import Iterator

import numpy as np

from ekf_slam_ros.core.errors import SlamError


@contextlib.contextmanager
def needing_rosbags() -> Iterator[None]:
    """Wrap an import that needs ``rosbags``, which a robot may well be without."""
    try:
        yield
    except ImportError as error:
        raise SlamError(
            f"Bags need the Python package rosbags ({error}). Install it with: {_install_line()}"
        ) from None


def _install_line() -> str:
    """Return the command for this Python. It pins NumPy, since apt's SciPy needs apt's NumPy."""
    wanted = ["rosbags>=0.11.9", f"numpy=={np.__version__}"]
    pip = [sys.executable, "-m", "pip", "install"]
    if sys.prefix != sys.base_prefix:  # a virtual environment
        return shlex.join([*pip, *wanted])
    # PEP 668 demands this consent. As a flag, Ubuntu 22.04's older pip would refuse it.
    return f"PIP_BREAK_SYSTEM_PACKAGES=1 {shlex.join([*pip, '--user', *wanted])}"
