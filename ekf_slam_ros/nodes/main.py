"""The nodes' entry points: start, spin until a signal, and stop cleanly."""

from __future__ import annotations

import gc
import itertools
import os
import signal
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from ekf_slam_ros.core.errors import SlamError

REFUSED = 2
LAUNCHED = "EKF_SLAM_ENDS_WITH_PARENT"
"""A variable that our launch files set. Launch leaves its nodes running if it gets SIGTERM."""


def slam_node() -> int:
    """Run ``slam_node``."""
    return run("slam_node", lambda: import_module(f"{__package__}.slam_node").SlamNode())


def simulator_node() -> int:
    """Run ``simulator_node``."""
    module = f"{__package__}.simulator_node"
    return run("simulator_node", lambda: import_module(module).SimulatorNode())


def run(name: str, make_node: Callable[[], Any]) -> int:
    """Run a node and return the exit status. Only a bug shows a traceback.

    The node is made, and may be imported, only once ROS is known to be there.
    """
    # A signal is only noted, so that it can neither tear an update nor cut a save short.
    # Under `ros2 launch`, one Ctrl-C arrives twice.
    signals: list[int] = []
    stops = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        stops.append(signal.SIGHUP)  # The SSH session to the robot has ended, and without nohup.
    for number in stops:
        signal.signal(number, lambda received, _: signals.append(received))
    parent, launched = os.getppid(), LAUNCHED in os.environ
    try:
        _start_ros()
        _spin(make_node, lambda: bool(signals) or (launched and os.getppid() != parent))
    except SlamError as error:
        print(f"{name}: error: {error}", file=sys.stderr)
        return REFUSED
    finally:
        for number in stops:
            signal.signal(number, signal.SIG_IGN)  # Python drops its handlers while it exits.
    return 0


def _start_ros() -> None:
    try:
        import rclpy
        from rclpy.signals import SignalHandlerOptions
    except ImportError as error:
        raise SlamError(
            f"ROS 2 is not available ({error}). Source its setup.bash, or work without it "
            "through 'ekf-slam replay'."
        ) from None
    files = [name for flag, name in itertools.pairwise(sys.argv) if flag == "--params-file"]
    for name in files:
        if not Path(name).is_file():  # ROS would only log this, and run on the defaults.
            raise SlamError(f"There is no parameter file {name}. Check the path.")
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        hint = " '-p params_file:=FILE' reads more forms of a parameter file." if files else ""
        reason = " ".join(str(error).split())
        raise SlamError(f"ROS cannot start: {reason}.{hint}") from None


def _spin(make_node: Callable[[], Any], should_stop: Callable[[], bool]) -> None:
    import rclpy

    from ekf_slam_ros.nodes.executor import LeanExecutor

    try:
        node = make_node()
        executor = LeanExecutor()
        executor.add_node(node)
        gc.freeze()  # Spares every later collection a walk through the imported modules.
        try:
            while not should_stop():
                executor.spin_once()  # Each node has a timer on the steady clock, which wakes it.
            node.finish()
        finally:
            node.destroy_node()
    finally:
        rclpy.try_shutdown()
