"""Settings that must hold before any test imports NumPy or starts a node, and one skip."""

import os
import sys
from pathlib import Path

import pytest

from ekf_slam_ros import _hold_blas_threads

_hold_blas_threads()

# No test may reach a robot on the network. Humble knows only the second name.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
    os.environ.pop(name, None)
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"

# Humble's pytest has no `pythonpath` setting. The benchmarks import each other by their bare names.
sys.path += [str(Path(__file__).parent), str(Path(__file__).resolve().parents[1] / "benchmarks")]


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report(collector):
    """Skip a module that needs rosbags where that is absent, since rosdep cannot install it."""
    report = (yield).get_result()
    if report.failed and "No module named 'rosbags'" in str(report.longrepr):
        report.outcome = "skipped"
        reason = "offline bags need rosbags: docs/robot.md has its install line, under Build"
        report.longrepr = (collector.nodeid, 0, reason)
